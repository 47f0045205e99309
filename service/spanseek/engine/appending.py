"""Growing stored items by more samples, in a way that is safe to repeat."""

import base64
import hashlib
from collections.abc import Sequence

import numpy as np

from spanseek.geometry.bases import widened
from spanseek.model.backend import ItemBatch
from spanseek.model.manifest import Manifest
from spanseek.model.meter import Meter
from spanseek.model.records import Record
from spanseek.model.rows import Rows, joined
from spanseek.model.summaries import CENTRED, Span, Spans
from spanseek.native.pool import spread
from spanseek.search.subspaces import matrix_of, span_for
from spanseek_client import AddResult, InvalidRequestError
from spanseek_client.protocol.requests import Add, NewItem
from spanseek_client.protocol.wording import quoted

REMEMBERED_APPENDS = 256
FINGERPRINT_LENGTH = 12
_ITEMS_PER_TASK = 64


def _fingerprint(item: NewItem, key: str | None) -> str:
    """The same for the same numbers, whatever their type."""
    samples = widened(matrix_of(item)[1])
    digest = hashlib.sha256(f"{key!a}{samples.shape[-1]}".encode())
    digest.update(samples.data)
    return base64.b64encode(digest.digest()).decode()[:FINGERPRINT_LENGTH]


def _check_growable(record: Record, span: Span, position: int) -> None:
    if span.summary is None:
        fault = "has no singular values, as it was given as a basis or stored in format 1"
    elif span.summary[CENTRED]:
        fault = "was centred, and its mean is not stored"
    else:
        return
    raise InvalidRequestError(
        f"items[{position}]: item {quoted(record.id)} {fault}; add all its samples again, "
        "without append",
        code="cannot_append",
    )


class Appending:
    """One request to append. It is the `change` of `Backend.revise`."""

    def __init__(self, request: Add, manifest: Manifest, meter: Meter) -> None:
        self._items, self._manifest, self._meter = request.items, manifest, meter
        self._fingerprints = [_fingerprint(item, request.append_key) for item in request.items]
        self.ids = [str(item.id) for item in request.items]
        self.result = AddResult(ids=self.ids, ranks=[])

    def __call__(self, stored: ItemBatch) -> ItemBatch | None:
        spans = stored[1].spans()
        known = {record.id: (record, span) for record, span in zip(stored[0], spans, strict=True)}
        ranks, repeated = {id: record.rank for id, (record, _) in known.items()}, []
        due: list[tuple[int, Record, Span | None]] = []
        for position, id in enumerate(self.ids):
            record, span = known.get(id, (Record(id, 0, None, {}), None))
            if self._fingerprints[position] in record.appends.split():
                repeated.append(id)
                continue
            if span:
                _check_growable(record, span, position)
                rows = len(span.basis) + len(np.atleast_2d(matrix_of(self._items[position])[1]))
                self._meter.charge_decomposition(rows, span.basis.shape[1])
            due.append((position, record, span))
        parts = (
            spread(lambda part: self._grown(due[part]), len(due), _ITEMS_PER_TASK) if due else []
        )
        records = [record for some, _ in parts for record in some]
        ranks |= {record.id: record.rank for record in records}
        given = [ranks[id] // self._manifest.settings.doubling for id in self.ids]
        self.result = AddResult(ids=self.ids, ranks=given, repeated=repeated)
        return (records, joined([rows for _, rows in parts])) if due else None

    def _grown(self, due: Sequence[tuple[int, Record, Span | None]]) -> tuple[list[Record], Rows]:
        records, spans = [], []
        for position, old, earlier in due:
            item, place = self._items[position], f"items[{position}]."
            spans.append(
                span_for(item, self._manifest.settings, self._meter.limits, place, earlier)
            )
            appends = [*old.appends.split(), self._fingerprints[position]][-REMEMBERED_APPENDS:]
            label = old.label if item.label is None else item.label
            metadata = old.metadata if item.metadata is None else item.metadata
            records.append(Record(old.id, len(spans[-1].basis), label, metadata, " ".join(appends)))
        return records, self._manifest.encode(Spans.of(spans))
