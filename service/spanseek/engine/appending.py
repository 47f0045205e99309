"""Growing stored items by more samples, in a way that is safe to repeat."""

import base64
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spanseek.features.series import sample_count
from spanseek.geometry.bases import widened
from spanseek.model.backend import ItemBatch
from spanseek.model.kept import joined_samples, pack, unpack
from spanseek.model.manifest import Manifest
from spanseek.model.meter import Meter
from spanseek.model.records import Record
from spanseek.model.rows import Rows, joined
from spanseek.model.summaries import CENTRED, Span, Spans
from spanseek.native.pool import spread
from spanseek.search.subspaces import check_samples, matrix_of, span_for, to_keep
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.requests import Add, CreateCollection, Keepable, NewItem
from spanseek_client.protocol.values import FINGERPRINT_LENGTH, REMEMBERED_APPENDS
from spanseek_client.protocol.wording import quoted

_ITEMS_PER_TASK = 64


class _Earlier(NamedTuple):
    """A stored item."""

    record: Record
    span: Span
    kept: Keepable | None


def record_of(item: NewItem, id: str, rank: int, old: Record | None = None) -> Record:
    """What an item gives comes first, then what the stored one has, and last its defaults."""
    label, metadata = item.label, item.metadata
    if old:
        label = old.label if label is None else label
        metadata = old.metadata if metadata is None else metadata
    if defaults := item.defaults:
        label = defaults.label if label is None else label
        metadata = {**(defaults.metadata or {}), **(metadata or {})}
    return Record(id, rank, label, metadata or {}, old.appends if old else item.appends or "")


def _fingerprint(item: NewItem, key: str | None) -> str:
    """The same for the same numbers, whatever their type."""
    samples = widened(matrix_of(item)[1])
    digest = hashlib.sha256(f"{key!a}{samples.shape[-1]}".encode())
    digest.update(samples.data)
    if item.moments:
        digest.update(widened(item.moments.mean).data)
    return base64.b64encode(digest.digest()).decode()[:FINGERPRINT_LENGTH]


def _check_growable(
    item: NewItem, earlier: _Earlier | None, settings: CreateCollection, position: int
) -> None:
    name, again = f"item {quoted(item.id)}", "add all its samples again, without append"
    summary = earlier.span.summary if earlier else None
    if earlier and summary is None:
        fault = f"{name} has no singular values, as it was given as a basis or stored in format 1"
    elif earlier and earlier.kept:
        fault = "" if item.basis is None else f"{name} keeps its samples, and this is a basis"
    elif earlier and settings.reshapes_steps:
        fault = f"{name} is a series that does not keep its steps"
    elif summary is not None and summary[CENTRED]:
        fault = f"{name} was centred, and keeps no samples from which to find its mean"
    elif item.summary and item.summary.centred:
        fault = "it was centred, and its mean is not known"
    elif item.center and (earlier or not settings.keep_samples):
        fault = f"to append, center cannot be used, as {name} keeps no samples"
    else:
        fault = ""
    if fault:
        raise InvalidRequestError(f"items[{position}]: {fault}; {again}", code="cannot_append")


class Appending:
    """One request to append. It is the `change` of `Backend.revise`."""

    def __init__(self, request: Add, manifest: Manifest, meter: Meter) -> None:
        self._items, self._manifest, self._meter = request.items, manifest, meter
        self._settings = manifest.settings
        self._fingerprints = [_fingerprint(item, request.append_key) for item in request.items]
        self.ids = [str(item.id) for item in request.items]
        self.repeated: list[str] = []
        self.records: dict[str, Record] = {}
        """Each item as it is afterwards."""

    def __call__(self, stored: ItemBatch) -> ItemBatch | None:
        kept = (unpack(piece, self._settings.dim) for piece in stored[1].each_kept())
        every = map(_Earlier, stored[0], stored[1].spans(), kept)
        known = {each.record.id: each for each in every}
        self.repeated, due = [], list[tuple[int, _Earlier | None]]()
        for position, (id, item) in enumerate(zip(self.ids, self._items, strict=True)):
            earlier = known.get(id)
            if earlier and self._fingerprints[position] in earlier.record.appends.split():
                if id not in self._meter.written:
                    self.repeated.append(id)
                continue
            _check_growable(item, earlier, self._settings, position)
            if earlier:
                self._charge(item, earlier)
            due.append((position, earlier))
        parts = spread(lambda part: self._grown(due[part]), len(due), _ITEMS_PER_TASK)
        records = [record for some, _ in parts for record in some]
        self.records = {record.id: record for record in (*stored[0], *records)}
        self._meter.written.update(record.id for record in records)
        return (records, joined([rows for _, rows in parts])) if due else None

    def _charge(self, item: NewItem, earlier: _Earlier) -> None:
        old = earlier.span.basis
        if earlier.kept:
            old = earlier.kept.moments.root if earlier.kept.moments else matrix_of(earlier.kept)[1]
        rows = len(old) + len(np.atleast_2d(matrix_of(item)[1]))
        if series := self._settings.series:
            rows = sample_count(series, rows)
        self._meter.charge_decomposition(rows, self._settings.stored_dim)

    def _grow(self, item: NewItem, earlier: _Earlier | None, place: str) -> tuple[Span, bytes]:
        settings, limits = self._settings, self._meter.limits
        if earlier is None:
            span = span_for(item, settings, limits, place)
            return span, to_keep(item, settings) if settings.keep_samples else b""
        if earlier.kept is None:
            rank = len(earlier.span.basis) // settings.doubling
            at_most = settings.rank and max(settings.rank, rank)  # a higher one is the item's own
            return span_for(
                item, settings, limits, place, earlier=earlier.span, at_most=at_most
            ), b""
        check_samples(item, settings, place)
        whole = joined_samples(earlier.kept, item, is_series := settings.series is not None)
        asked = whole.model_copy(update={"rank": item.rank})
        return span_for(asked, settings, limits, place, at_most=whole.rank), pack(whole, is_series)

    def _grown(self, due: Sequence[tuple[int, _Earlier | None]]) -> tuple[list[Record], Rows]:
        records, spans, kept = [], [], []
        for position, earlier in due:
            item, place = self._items[position], f"items[{position}]."
            span, piece = self._grow(item, earlier, place)
            record = record_of(item, str(item.id), len(span.basis), earlier and earlier.record)
            if item.defaults:
                self._meter.check_metadata(record.metadata, place)
            appends = [*record.appends.split(), self._fingerprints[position]]
            records.append(record._replace(appends=" ".join(appends[-REMEMBERED_APPENDS:])))
            spans.append(span)
            kept.append(piece)
        return records, self._manifest.encode(Spans.of(spans), kept)
