"""From the matrices or ids in searches to stacks of bases, one for each rank."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.features.codes import Bytes
from spanseek.geometry.bases import orthonormalise_each
from spanseek.geometry.lapack import Doubles
from spanseek.model.backend import Reader
from spanseek.model.errors import no_such_item
from spanseek.model.summaries import Span
from spanseek.search.compare import stored_span
from spanseek.search.options import Search
from spanseek.search.subspaces import span_for
from spanseek_client.protocol.limits import Limits
from spanseek_client.protocol.requests import CreateCollection, Subspace

Place = Callable[[int], str]
"""Gives what starts an error about a query, such as "queries[3].", from its number."""


@dataclass(slots=True)
class QueryStack:
    """Some queries of one rank."""

    numbers: Sequence[int]
    bases: Doubles
    """(count, rank, dim). A stored sketch has a dim of 0."""
    summaries: Sequence[Doubles | None] | None = None
    ids: list[str] | None = None
    """Of stored items, which also bring their codes."""
    codes: Bytes | None = None

    def span(self, at: int) -> Span:
        return Span(self.bases[at], self.summaries[at] if self.summaries else None)

    def only(self, at: int) -> "QueryStack":
        one = slice(at, at + 1)
        summaries, ids = self.summaries and self.summaries[one], self.ids and self.ids[one]
        codes = None if self.codes is None else self.codes[one]
        return QueryStack(self.numbers[one], self.bases[one], summaries, ids, codes)


def ready_bases(
    columns: NDArray[Any], like: Subspace, settings: CreateCollection, limits: Limits
) -> Doubles | None:
    """What `span_for` makes of each of a (count, dim, k) stack of bases, in the usual case.

    None if any needs more than being made orthonormal, or is at fault.
    """
    if like.rank or like.summary or like.transformed or settings.changes_bases:
        return None
    if columns.ndim != 3 or columns.dtype.kind == "c":
        return None
    _, dim, rank = columns.shape
    if dim != settings.dim or rank > dim or rank > limits.max_rank:
        return None
    bases = columns.mT.astype(np.float64, order="C")
    tolerance = settings.tolerance if like.tolerance is None else like.tolerance
    return bases if orthonormalise_each(bases, tolerance) else None


def _stack_of(requests: Sequence[Subspace]) -> NDArray[Any] | None:
    """Their bases, if they have the same shape and are all to be read in the same way."""
    first = requests[0]
    if first.basis is None or len(requests) == 1:
        return None if first.basis is None else first.basis[None]
    for each in requests:
        is_like = each.basis is not None and each.basis.shape == first.basis.shape
        if not is_like or each.rank or each.summary or each.transformed:
            return None
        if each.tolerance != first.tolerance:
            return None
    return np.array([each.basis for each in requests])


def _by_rank(spans: list[Span]) -> list[list[int]]:
    places: dict[int, list[int]] = {}
    for at, span in enumerate(spans):
        places.setdefault(len(span.basis), []).append(at)
    return list(places.values())


def _stacked(spans: list[Span], numbers: Sequence[int], places: list[int]) -> QueryStack:
    bases, summaries = zip(*(spans[at] for at in places), strict=True)
    return QueryStack([numbers[at] for at in places], np.array(bases), summaries)


def given(
    requests: Sequence[Subspace],
    numbers: Sequence[int],
    place: Place,
    settings: CreateCollection,
    limits: Limits,
) -> list[QueryStack]:
    """Those that bring a matrix."""
    stack = _stack_of(requests)
    bases = None if stack is None else ready_bases(stack, requests[0], settings, limits)
    if bases is not None:
        return [QueryStack(numbers, bases)]
    pairs = zip(requests, numbers, strict=True)
    spans = [span_for(request, settings, limits, place(number)) for request, number in pairs]
    return [_stacked(spans, numbers, places) for places in _by_rank(spans)]


def stored(
    requests: Sequence[Search], numbers: Sequence[int], place: Place, reader: Reader, sketch: bool
) -> list[QueryStack]:
    """Those that name an item. A `sketch` needs only its code."""
    settings, ids, spans, codes = reader.manifest.settings, [], [], []
    for request, number in zip(requests, numbers, strict=True):
        ids.append(id := str(request.id))
        if not len(row := reader.find([id])):
            raise no_such_item(id, settings.name, place(number) and f"{place(number)}id: ")
        reader.verify(row)
        rank = reader.records(row)[0].rank
        codes.append(reader.codes(row)[0])
        empty = Span(np.empty((rank, 0)), None)
        spans.append(empty if sketch else stored_span(reader, row, rank, settings.stored_dim))
    found = []
    for places in _by_rank(spans):
        found.append(asked := _stacked(spans, numbers, places))
        asked.ids, asked.codes = [ids[at] for at in places], np.array([codes[at] for at in places])
    return found
