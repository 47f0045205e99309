"""Snapshots: a collection's settings, probes and items, in a form that no backend owns."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError
from pydantic_core import from_json, to_json

from spanseek.engine.archive import ArchiveReader, not_a_snapshot, write_archive
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.realform import complex_form, real_form
from spanseek.model.backend import Dump, ItemBatch
from spanseek.model.errors import FORMAT, require_known_format
from spanseek.model.kept import MOST_BYTES, Bytes, Packed, count_of, is_intact, unpack
from spanseek.model.manifest import Manifest, restore_settings, settings_document
from spanseek.model.meter import Meter
from spanseek.model.records import Record
from spanseek.model.rows import Integers, describe
from spanseek.model.summaries import CENTRED, HEAD, LENGTH, SAMPLES, plain_summaries, summary_starts
from spanseek.search.subspaces import check_samples
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.values import Appends, Count, Id, JsonObject, Label
from spanseek_client.protocol.wording import invalid

_HEADER = "snapshot.json"
_RECORDS: dict[int, TypeAdapter[Any]] = {
    1: TypeAdapter(list[tuple[Id, Count, Label | None, JsonObject]]),
    2: TypeAdapter(list[tuple[Id, Count, Label | None, JsonObject, Appends]]),
}
"""By the format that brought them."""
_ORTHONORMAL = 1e-4


def _member_of(array: str) -> str:
    return f"{'transform' if array in ('offset', 'matrix') else 'probes'}.{array}"


def _plausible(summaries: Doubles, ranks: Integers) -> bool:
    """Whether samples could have given these summaries. Bounds rely on values that descend."""
    for summary in np.split(summaries, summary_starts(ranks)[1:]):
        values, samples = summary[HEAD:], summary[SAMPLES]
        if not (np.isfinite(summary[SAMPLES:]).all() and (np.diff([*values, 0]) <= 0).all()):
            return False
        if not (values[-1] > 0 and 0 <= samples < 2**53 and summary[CENTRED] in (0, 1)):
            return False
        if not (values[0] / 2 <= summary[LENGTH] if samples else (values == 1).all()):
            return False
    return True


def write_snapshot(dump: Dump) -> Iterator[bytes]:
    """The snapshot of a dump, in pieces."""

    def members() -> Iterator[tuple[str, bytes | memoryview]]:
        settings, count = settings_document(dump.manifest.settings), sum(dump.counts.values())
        yield _HEADER, to_json({"format": FORMAT, "settings": settings, "count": count})
        for name, array in dump.manifest.arrays().items():
            yield _member_of(name), array.reshape(-1).view(np.uint8).data
        for number, (records, rows) in enumerate(dump.parts()):
            yield f"{number:06}.json", to_json(records)
            yield f"{number:06}.codes", rows.codes.tobytes()
            yield f"{number:06}.bases", rows.floats.tobytes()
            yield f"{number:06}.summaries", rows.summaries.tobytes()
            if rows.kept:
                yield f"{number:06}.ends", rows.kept.ends.tobytes()
                yield f"{number:06}.samples", rows.kept.content.data

    return write_archive(members())


class SnapshotReader:
    """A snapshot is untrusted input: everything in it is checked as an upload would be."""

    def __init__(self, pieces: Iterable[bytes], name: str, meter: Meter) -> None:
        self._archive, self._meter = ArchiveReader(pieces), meter
        header = self._json(_HEADER, self._most_bytes)
        if not isinstance(header, dict) or "format" not in header:
            raise not_a_snapshot(f"{_HEADER} gives no format")
        require_known_format(header["format"], "the snapshot")
        count, stated = header.get("count"), header.get("settings")
        if type(count) is not int or count < 0 or not isinstance(stated, dict):
            raise not_a_snapshot(f"{_HEADER} lacks the settings or the count")
        self._count, self._format = count, header["format"]
        try:
            settings = restore_settings({**stated, "name": name}, self._load)
        except InvalidRequestError as error:
            if error.code in ("invalid_snapshot", "limit_exceeded"):
                raise
            raise not_a_snapshot(f"in {_HEADER}, {error}") from None
        if settings.seed is None or (count and settings.omega is None):
            raise not_a_snapshot(f"{_HEADER} lacks the seed or omega")
        meter.check_settings(settings)
        self.manifest = Manifest.restore(settings, self._load)

    def _json(self, name: str, most: int) -> Any:
        content = self._archive.member(name, 0, most)
        self._meter.check_json(content, name)
        try:
            return from_json(content)
        except ValueError:
            raise not_a_snapshot(f"{name} is not valid JSON") from None

    def _load(self, array: str, dtype: str, shape: tuple[int, ...]) -> NDArray[Any]:
        size = np.dtype(dtype).itemsize * math.prod(shape)
        self._meter.check("max_probe_bytes", size, f"the size in bytes of {_member_of(array)}")
        return self._floats(_member_of(array), shape, dtype)

    def _floats(self, name: str, shape: tuple[int, ...], dtype: str = "<f4") -> NDArray[Any]:
        """Those in float32 are probes or bases. The others have checks of their own."""
        size = np.dtype(dtype).itemsize * math.prod(shape)
        array = np.frombuffer(self._archive.member(name, size, size), dtype).reshape(shape)
        if dtype == "<f4" and not (np.abs(array) < 1e3).all():
            raise not_a_snapshot(f"{name} holds values that are not finite or are far too large")
        return array

    def _records(self, name: str) -> list[Record]:
        try:
            rows = _RECORDS[min(self._format, 2)].validate_python(
                self._json(name, self._most_bytes)
            )
        except ValidationError as error:
            raise not_a_snapshot(f"in {name}, {invalid(error)}") from None
        records, settings = [Record(*row) for row in rows], self.manifest.settings
        if len({record.id for record in records}) < max(1, len(records)):
            raise not_a_snapshot(f"{name} is empty, or repeats an id")
        for record in records:
            self._meter.check_metadata(record.metadata, f"{name}: ")
            self._meter.check("max_rank", record.rank // settings.doubling, f"{name}: a rank")
            if record.rank > settings.stored_dim or record.rank % settings.doubling:
                raise not_a_snapshot(f"{name} holds a rank above dim, or half a complex one")
        return records

    @property
    def _most_bytes(self) -> int:
        """One upload of bytes is three times its base64 as float32; parts are usually 8 MiB."""
        return max(64 << 20, 4 * self._meter.limits.max_body_bytes)

    def _part(self, stem: str) -> ItemBatch:
        layout, records = self.manifest.layout, self._records(f"{stem}.json")
        ranks = np.array([record.rank for record in records], np.int64)
        vectors, size = int(ranks.sum()), len(records) * layout.code_width
        if size + 4 * vectors * layout.dim > self._most_bytes:
            raise not_a_snapshot(f"part {stem} is too large for the limit max_body_bytes")
        codes = np.frombuffer(self._archive.member(f"{stem}.codes", size, size), np.uint8)
        floats = self._floats(f"{stem}.bases", (vectors, layout.dim))
        for basis in np.split(floats, ranks.cumsum()[:-1]) if layout.dim else ():
            if np.abs(basis @ basis.T - np.eye(len(basis))).max() > _ORTHONORMAL:
                raise not_a_snapshot(f"{stem}.bases holds a basis that is not orthonormal")
            paired = self.manifest.settings.field == "real" or np.allclose(
                real_form(complex_form(basis)), basis, atol=_ORTHONORMAL
            )
            if not paired:
                raise not_a_snapshot(f"{stem}.bases holds a basis that is not of a complex space")
        codes, summaries = codes.reshape(len(ranks), -1), self._summaries(stem, ranks)
        kept = (
            self._kept(stem, summaries[summary_starts(ranks) + SAMPLES])
            if layout.keeps_samples
            else None
        )
        return records, describe(ranks, codes, floats.ravel(), summaries, layout.dim, kept)

    def _check_kept(self, piece: Bytes, count: float) -> None:
        """ValueError unless an item with so many samples could have kept this."""
        settings = self.manifest.settings
        if not is_intact(piece):
            raise ValueError("a wrong checksum")
        if given := unpack(piece, settings.dim):
            check_samples(given, settings, "")
            is_plain = given.tolerance is None or 0 <= given.tolerance < 1
            if not is_plain or count != (count_of(given) if given.basis is None else 0):
                raise ValueError("another count or tolerance than its item can have")

    def _kept(self, stem: str, counts: Doubles) -> list[Bytes]:
        size = 8 * len(counts)
        ends = np.frombuffer(self._archive.member(f"{stem}.ends", size, size), "<i8")
        if (np.diff(ends, prepend=0) < 0).any() or ends[-1] > self._most_bytes + 4 * MOST_BYTES:
            raise not_a_snapshot(f"{stem}.ends falls, or is too large for the limit max_body_bytes")
        content = self._archive.member(f"{stem}.samples", int(ends[-1]), int(ends[-1]))
        pieces = Packed(ends, np.frombuffer(content, np.uint8)).pieces()
        try:
            for piece, count in zip(pieces, counts, strict=True):
                self._check_kept(piece, count)
        except ValueError as error:
            raise not_a_snapshot(f"{stem}.samples holds what no item could keep: {error}") from None
        return pieces

    def _summaries(self, stem: str, ranks: Integers) -> Doubles:
        if self._format == 1:
            return plain_summaries(ranks)
        size = int((ranks + HEAD).sum()) if self.manifest.layout.dim else 0
        summaries = self._floats(f"{stem}.summaries", (size,), "<f8").copy()
        if size and not _plausible(summaries, ranks):
            raise not_a_snapshot(f"{stem}.summaries holds values that no samples could have")
        return summaries

    def parts(self) -> Iterator[ItemBatch]:
        """The items. They can be trusted only once this has run to its end."""
        left = self._count
        for number in itertools.count():
            if left <= 0:
                break
            part = self._part(f"{number:06}")
            left -= len(part[0])
            yield part
        self._archive.finish()
