"""One request's account: the limits that it is held to, the work it asks for, and its timings.

Work is counted in floating-point operations at the speed of the exact scan. Steps that run slower,
or that mostly cost memory, are weighted to match.
"""

import functools
import math
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import uint8
from pydantic_core import to_json

from spanseek.features.codes import Bytes
from spanseek.features.maps import code_width
from spanseek.features.probes import probe_bytes
from spanseek.features.series import lift_work, sample_count
from spanseek.model.records import Record
from spanseek.model.watching import WATCHER, Progress
from spanseek.native.jit import kernel, reads
from spanseek_client.protocol.limits import Limits, enforce
from spanseek_client.protocol.requests import CreateCollection, NewItem, Subspace
from spanseek_client.protocol.values import FeatureMapName, ProbesName

_PER_DECOMPOSITION = 30  # times rows x columns x the lesser of them
_PER_CODE_BYTE = 2000
_PER_METADATA_VALUE = 200_000
_PER_REPLY_BYTE, _PER_READ_BYTE = 4000, 500
PER_ANGLE = 8000  # where a comparison takes an eigendecomposition
_PER_COMPARISON = 5000
PER_HIT = 4_000_000
PER_EMBEDDED_VALUE = 60_000
_PER_FILTERED_ROW = 1000
_PER_FIELD_ROW = 8000
_PER_FILTER_BYTE = 5000
_PER_SCANNED_BYTE = 6
_PER_BOUND_BYTE = 0.5
_CONTAINER = 8
_RUN = 4096  # bytes, whose weight fits 16 bits


@kernel(reads(uint8))
def _json_weight(text: Bytes) -> int:
    """Commas, with keys and containers weighted by the memory that they take once parsed."""
    weight = 0
    for start in range(0, len(text), _RUN):
        run, part = text[start : start + _RUN], np.uint16(0)  # narrow sums make wide vectors
        for at in range(len(run)):
            own = np.uint8(run[at] == ord(","))
            own = np.uint8(_CONTAINER // 2) if run[at] == ord(":") else own
            own = np.uint8(_CONTAINER) if np.uint8(run[at] | 0x20) == ord("{") else own  # or "["
            part = np.uint16(part + own)
        weight += int(part)
    return weight


def json_values(text: bytes) -> int:
    """The count of values in some JSON, as the limit max_json_values weighs them."""
    return _json_weight(np.frombuffer(text, np.uint8))


def _shape_of(document: Any) -> tuple[int, int, int]:
    """A JSON document's depth, and its numbers of keys and of values."""
    depth = keys = count = 0
    level = [document]
    while level:
        depth += 1
        keys += sum(len(each) for each in level if isinstance(each, dict))
        count += sum(len(each) for each in level)
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    return depth, keys, count


def carry_on() -> None:
    """The checkpoint of a request that nothing interrupts."""


class Meter:
    """The threads of a batch share one. A lost update only undercounts a little."""

    __slots__ = (
        "_watcher",
        "candidates",
        "checkpoint",
        "limits",
        "may_write",
        "progress",
        "stages",
        "work",
        "written",
    )

    def __init__(self, limits: Limits, *, may_write: bool = True) -> None:
        self.limits, self.may_write = limits, may_write
        self.checkpoint: Callable[[], None] = carry_on
        """Called between steps of the work. It may pause the request, or end it by raising."""
        self.stages: dict[str, float] = {}
        """Seconds spent in each stage."""
        self.candidates: list[int] = []
        """How many bases each search compared."""
        self.work = 0.0
        """What has been charged."""
        self.written: set[str] = set()
        """Ids that it has appended to or deleted. It may start again, and find its own work."""
        self.progress: Progress | None = None
        """For a client that follows the request."""
        self._watcher = WATCHER.get()

    @property
    def work_left(self) -> float:
        return self.limits.max_work - self.work

    def without_max_work(self) -> "Meter":
        """For a step that grows with the collection by design. It stops when this one does."""
        meter = Meter(self.limits.model_copy(update={"max_work": sys.maxsize}))
        meter.checkpoint = self.checkpoint
        return meter

    def report(self, done: int, total: int) -> None:
        """A checkpoint that also says how far a long step has come."""
        self.checkpoint()
        if self._watcher:
            self._watcher(done, total)

    def lap(self, stage: str, start: float) -> float:
        """Book the time since `start` to a stage, and return the time now."""
        now = time.perf_counter()
        self.stages[stage] = self.stages.get(stage, 0.0) + now - start
        return now

    def check(self, name: str, value: float, what: str) -> None:
        if value > getattr(self.limits, name):
            enforce(self.limits, name, value, what)

    def foresee(self, work: float) -> None:
        """Refuse now what would pass the limit later."""
        self.check("max_work", self.work + work, "the work that this request asks for")

    def charge(self, work: float) -> None:
        """Account for work before it is done."""
        self.checkpoint()
        if self.work + work > self.limits.max_work:
            self.foresee(work)
        self.work += work

    def check_settings(self, settings: CreateCollection) -> None:
        self.check("max_dim", settings.dim, "dim")
        self.check("max_dim", settings.sample_dim, "the length of the samples that series gives")
        self.check("max_dim", settings.transformed_dim, "the transform's number of columns")
        self.check("max_rank", settings.rank or 0, "rank")
        self.check("max_features", settings.features, "features")
        size = probe_bytes(settings.probes, settings.stored_dim, settings.features)
        self.check("max_probe_bytes", size, f"the size in bytes of these {settings.probes} probes")
        if settings.transform:
            size += sum(array.nbytes for array in settings.transform.arrays().values())
            self.check("max_probe_bytes", size, "the size in bytes of the probes and the transform")

    def check_json(self, text: bytes, what: str) -> None:
        """Bound the memory that parsing takes, which a text's length alone does not."""
        if len(text) * _CONTAINER > self.limits.max_json_values:
            weight = json_values(text)
            enforce(
                self.limits, "max_json_values", weight, f"the count of JSON values in {what}", 413
            )

    def check_metadata(self, metadata: dict[str, Any] | None, place: str) -> None:
        if metadata:
            self.check("max_metadata_bytes", len(to_json(metadata)), f"{place}metadata: its size")
            self.check("max_metadata_depth", _shape_of(metadata)[0], f"{place}metadata: its depth")

    def charge_filter(self, document: dict[str, Any], items: int, place: str) -> None:
        """Account for parsing a filter, and for testing `items` where no rows will be charged."""
        depth, keys, values = _shape_of(document)
        # Each value takes a byte or more, and writing out millions would hold the GIL for long.
        self.check("max_filter_bytes", values, f"{place}filter: its number of values")
        self.check("max_filter_bytes", size := len(to_json(document)), f"{place}filter: its size")
        self.check("max_filter_depth", depth, f"{place}filter: its depth")
        self.check("max_filter_terms", keys, f"{place}filter: its number of keys")
        self.charge(size * _PER_FILTER_BYTE + keys * items * _PER_FILTERED_ROW)

    def charge_field_rows(self, count: int) -> None:
        """Account for rows that a filter reads from the index of labels and metadata."""
        self.charge(count * _PER_FIELD_ROW)

    def charge_codes(self, size: int) -> None:
        """Account for bytes of stored codes that a search compares."""
        self.charge(size * _PER_SCANNED_BYTE)

    def charge_bounds(self, size: int) -> None:
        """Account for bytes of bounds, counted once for each query vector that meets them."""
        self.charge(size * _PER_BOUND_BYTE)

    def charge_records(self, records: Sequence[Record], *, in_reply: bool = True) -> None:
        """Account for metadata on its way into a reply, or that is only read."""
        if filled := [record.metadata for record in records if record.metadata]:
            self.charge((_PER_REPLY_BYTE if in_reply else _PER_READ_BYTE) * len(to_json(filled)))

    def charge_items(self, items: Sequence[NewItem], settings: CreateCollection) -> None:
        self.charge_subspaces(items, settings)
        for position, item in enumerate(items):
            for metadata in (item.metadata, item.defaults and item.defaults.metadata):
                if metadata:
                    self.check_metadata(metadata, f"items[{position}].")
                    self.charge(_PER_METADATA_VALUE * to_json(metadata).count(b","))

    def charge_decomposition(self, rows: int, columns: int) -> None:
        self.charge(_PER_DECOMPOSITION * rows * columns * min(rows, columns))

    def charge_subspaces(
        self, subspaces: Sequence[Subspace], settings: CreateCollection, times: int = 1
    ) -> None:
        """Account for making bases and codes, so many `times`, from the matrices' shapes alone."""
        self.check("max_batch", len(subspaces), "the length of the batch")
        per_vector, per_code = _encoding_work(
            settings.probes, settings.feature_map, settings.features, settings.stored_dim
        )
        per_number, growth = 0.0, 1.0
        if settings.transform and settings.transform.matrix is not None:
            per_number = 4.0 * settings.stored_dim  # a product in float64
            growth = max(1.0, settings.transformed_dim / settings.sample_dim)
        work = 0.0
        for subspace in subspaces:
            matrix = subspace.samples if subspace.basis is None else subspace.basis
            if subspace.moments:
                matrix = subspace.moments.root
            if matrix is not None:
                if subspace.rank:
                    self.check("max_rank", subspace.rank, "rank")
                size, lesser = matrix.size, min(matrix.shape) if matrix.ndim == 2 else 1
                if settings.series and subspace.basis is None:
                    count = sample_count(settings.series, size // settings.dim)
                    size, lesser = count * settings.sample_dim, min(count, settings.sample_dim)
                    work += lift_work(settings.series, settings.dim)
                if growth > 1:  # the longer vectors may span more
                    lesser = min(size // settings.sample_dim + 1, settings.transformed_dim)
                work += lesser * (_PER_DECOMPOSITION * growth * size + per_vector) + per_code
                work += per_number * size
        self.charge(times * work * settings.doubling**2)


@functools.lru_cache(maxsize=256)
def _encoding_work(
    probes: ProbesName, feature_map: FeatureMapName, features: int, dim: int
) -> tuple[float, float]:
    """For each vector of a basis, and for its code."""
    structured = 12.0 * max(features, dim) * math.log2(max(64, dim))
    per_vector = 4.0 * features * dim if probes == "gaussian" else structured
    return per_vector, _PER_CODE_BYTE * code_width(feature_map, features)


def unlimited() -> Meter:
    """A meter for work that grows with the collection by design."""
    return Meter(Limits(max_work=sys.maxsize))


def comparison_work(count: int, dim: int, rank: int, other: int) -> float:
    """The work of comparing one basis exactly with `count` others."""
    return count * (2.0 * dim * rank * other + _PER_COMPARISON)
