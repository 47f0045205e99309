"""A collection's items under new settings."""

import math
from collections.abc import Iterator, Sequence

from spanseek.geometry.bases import decompose
from spanseek.geometry.transform import by_matrix, nothing_left, transformed_basis
from spanseek.model.backend import Dump, ItemBatch
from spanseek.model.manifest import Manifest
from spanseek.model.records import Record
from spanseek.model.rows import Rows, joined
from spanseek.model.summaries import CENTRED, HEAD, LENGTH, SAMPLES, Span, Spans, summary_of
from spanseek.native.pool import spread
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.requests import CopyCollection, CreateCollection, Transform
from spanseek_client.protocol.wording import quoted

_ITEMS_PER_TASK = 64
_TUNED = {"rank", "metric", "weighting", "transform", "neighbors", "reject_distance"}


def copy_settings(source: Dump, request: CopyCollection) -> CreateCollection:
    """The source's settings, with those that the request changes."""
    old = source.manifest.settings
    changes = {name: getattr(request, name) for name in request.model_fields_set}
    if "omega" in changes and request.omega is None and request.rank is None:
        raise InvalidRequestError("omega: a copy needs a number, or a rank to derive it from")
    fields = {name: getattr(old, name) for name in CreateCollection.model_fields}
    if request.rank:
        del fields["omega"]
    if request.weighting and not old.weighting:
        del fields["metric"]
    if any(changes[name] != getattr(old, name) for name in _TUNED & changes.keys()):
        del fields["tuning_report"]
    new = CreateCollection.parse(fields | changes)
    if new.transform != old.transform and any(source.counts.values()):
        if old.transform:
            fault = "the items are stored as the old transform left them"
        elif new.transform and new.transform.offset is not None:
            fault = "an offset needs the samples, which are not stored"
        else:
            return new
        raise InvalidRequestError(f"transform: {fault}; add the data to a new collection instead")
    return new


def _transformed(span: Span, transform: Transform, tolerance: float) -> Span:
    """As if the samples had been transformed, but for any directions that were cut from them."""
    if span.summary is None:
        return Span(transformed_basis(span.basis, transform, tolerance), None)
    if not (rows := by_matrix(span.basis * span.values[:, None], transform)).any():
        raise nothing_left()
    basis, values, length = decompose(rows, tolerance=tolerance)
    length *= span.summary[LENGTH] / math.hypot(*span.values)  # what was cut keeps its share
    return Span(basis, summary_of(values, span.summary[SAMPLES], length, span.summary[CENTRED]))


class Copy:
    """The items with new codes, and with at most the request's rank if it gives one.

    The first stored vectors are the ones to keep: the leading directions of samples, and the span
    of the first columns of a basis.
    """

    def __init__(self, source: Dump, manifest: Manifest, request: CopyCollection) -> None:
        self._source, self._manifest, self._request = source, manifest, request
        self._old, self._new = source.manifest.settings, manifest.settings
        self._transform = None if self._old.transform else self._new.transform
        self._without_values = 0

    def _changed(self, record: Record, span: Span) -> Span:
        span = span.as_given(self._old.field)
        if self._transform:
            try:
                span = _transformed(span, self._transform, self._new.tolerance)
            except InvalidRequestError as error:
                message = f"item {quoted(record.id)}: {error}"
                raise InvalidRequestError(message, code=error.code) from None
        basis, summary = span.basis[: self._request.rank], span.summary
        cut = Span(basis, None if summary is None else summary[: HEAD + len(basis)])
        return cut.as_stored(self._new.field)

    def _encoded(self, records: Sequence[Record], rows: Rows) -> Rows:
        spans = rows.spans()
        self._without_values += sum(summary is None for _, summary in spans)

        def task(part: slice) -> Rows:
            changed = list(map(self._changed, records[part], spans[part]))
            return self._manifest.encode(Spans.of(changed))

        return joined(spread(task, len(rows), _ITEMS_PER_TASK))

    def parts(self) -> Iterator[ItemBatch]:
        for records, old in self._source.parts:
            rows = self._encoded(records, old)
            ranked = zip(records, rows.ranks.tolist(), strict=True)
            yield [record._replace(rank=rank) for record, rank in ranked], rows

    def notes(self) -> list[str]:
        """What the new settings could not do for the items, once those have been copied."""
        old, new = self._old, self._new
        counts = {rank // old.doubling: count for rank, count in self._source.counts.items()}

        def changed(*names: str) -> list[str]:
            return [name for name in names if getattr(old, name) != getattr(new, name)]

        notes = [
            f"the new {name} applies to later items and to queries; the copied items were made "
            "with the old one"
            for name in changed("tolerance", "preparation")
            if any(counts.values())
        ]
        if old.rank and (new.rank or new.dim) > old.rank and (count := counts.get(old.rank)):
            notes.append(
                f"items of rank {old.rank} ({count:,}) stay at that rank, as no more directions "
                "were stored; add their samples again to raise it"
            )
        if old.rank and self._transform and (count := counts.get(old.rank)):
            notes.append(
                f"items of rank {old.rank} ({count:,}) were cut to that rank before the transform, "
                "and queries will be after it; add their samples again to treat both alike"
            )
        if new.weighting and not old.weighting and self._without_values:
            notes.append(
                f"items with no singular values ({self._without_values:,}) have equal weights, as "
                "they were given as bases or stored in format 1"
            )
        inherited = "reject_distance" not in self._request.model_fields_set
        if inherited and new.reject_distance is not None:
            notes += [
                f"reject_distance stays {new.reject_distance:g}, which was set for another {name}"
                for name in changed("metric", "weighting", "rank", "transform")[:1]
            ]
        return notes
