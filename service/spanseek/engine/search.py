"""A search, from its request to its hits."""

import math
import operator
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spanseek.engine.backend import Reader
from spanseek.engine.compare import Comparer, stored_bases
from spanseek.engine.meter import Meter
from spanseek.engine.ranking import Finalists, Scored, closest, in_order, lowest
from spanseek.engine.shortlist import Source, fixed_shortlist, rerank_adaptively, sketch
from spanseek.engine.subspaces import basis_of
from spanseek.features.gaps import Bytes
from spanseek.features.maps import FeatureMap
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.geometry.votes import SAME
from spanseek.store.filters import LABELLED, And, Filter, parse_filter
from spanseek_client import InvalidRequestError, NotFoundError, QueryResult
from spanseek_client._requests import CreateCollection, Search
from spanseek_client._values import Mode
from spanseek_client._wording import quoted

_RANK = operator.attrgetter("rank")
_result = QueryResult.__pydantic_validator__.validate_python


def no_such_item(id: str, collection: str, place: str = "") -> NotFoundError:
    """The error for an id that is not stored."""
    message = f"{place}no item with id {quoted(id)} in collection {collection!r}"
    return NotFoundError(message, code="item_not_found")


def no_bases(what: str, collection: str) -> InvalidRequestError:
    """The error for a request that needs the bases of a collection that has none."""
    return InvalidRequestError(
        f"{what} needs the bases, but collection {collection!r} was made with keep_bases false and "
        "stores features only",
        code="bases_not_kept",
    )


@dataclass(slots=True)
class Searcher:
    """Searches one view of one collection."""

    reader: Reader
    settings: CreateCollection
    feature_map: FeatureMap
    meter: Meter

    def search(
        self, request: Search, limit: int, place: str = "", *, labelled_only: bool = False
    ) -> tuple[QueryResult, list[float]]:
        """The result, and each hit's separation, or in a sketch its code's gap."""
        reader, settings, meter = self.reader, self.settings, self.meter
        mode = self._mode(request, place)
        start = time.perf_counter()
        selection = reader.select(_filter(request, place, labelled_only))
        start = meter.lap("filter", start)
        basis, rank, code = self._subspace(request, place, mode)
        meter.lap("encode", start)
        recall = request.target_recall or settings.target_recall
        source = Source(reader, selection, code, settings.features, recall, meter)
        measure = Measure(request.metric or settings.metric, settings.omega or 1.0)
        wanted = limit + (request.id is not None)  # a stored query finds itself
        if basis is None:
            finalists, compared = lowest(sketch(source, wanted), wanted), 0
        else:
            comparer = Comparer(reader, basis, measure, meter)
            finalists, compared = _rerank(request, mode, source, comparer, wanted)

        start = time.perf_counter()
        best, records = in_order(reader, meter, finalists, limit, without=request.id)
        reader.verify(best.rows)
        distances: Sequence[float | None] = [None] * len(records)
        estimates = distances
        if mode != "sketch":
            distances = best.scores
            if measure.metric == "binet_cauchy":
                distances = measure.distances(np.array(distances)).tolist()
        if mode != "exact":
            ranks = map(_RANK, records)
            estimates = self.feature_map.estimates(code, rank, reader.codes(best.rows), ranks)
        hits = [
            {
                "id": id,
                "distance": distance,
                "estimate": estimate,
                "label": label,
                "metadata": metadata,
                "angles": angles,
            }
            for (id, _, label, metadata), distance, estimate, angles in zip(
                records, distances, estimates, best.angles, strict=True
            )
        ]
        result = _result({"hits": hits, "rank": rank, "mode": mode, "candidates": compared})
        meter.lap("records", start)
        meter.candidates.append(compared)
        return result, best.scores

    def _mode(self, request: Search, place: str) -> Mode:
        mode = request.mode or ("rerank" if self.settings.keep_bases else "sketch")
        if mode != "sketch" and not self.settings.keep_bases:
            raise no_bases(f"{place}mode: {mode!r}", self.settings.name)
        if mode == "sketch" and (request.angles or request.max_distance is not None):
            raise InvalidRequestError(
                f"{place}{'angles' if request.angles else 'max_distance'}: mode 'sketch' compares "
                "features only, so it has no angles or distances; use 'rerank' or 'exact'"
            )
        return mode

    def _subspace(
        self, request: Search, place: str, mode: Mode
    ) -> tuple[Doubles | None, int, Bytes]:
        """The query's basis, unless it is a sketch, with its rank and its code."""
        if request.id is None:
            basis = basis_of(request, self.settings, self.meter.limits, place)
            code = self.feature_map.code(basis)
            return None if mode == "sketch" else basis, len(basis), code
        rows = self.reader.find([request.id])
        if not len(rows):
            raise no_such_item(request.id, self.settings.name, place and f"{place}id: ")
        self.reader.verify(rows)
        rank, code = self.reader.records(rows)[0].rank, self.reader.codes(rows)[0]
        if mode == "sketch":
            return None, rank, code
        return stored_bases(self.reader, rows, rank, self.settings.dim)[0], rank, code


def _filter(request: Search, place: str, labelled_only: bool) -> Filter | None:
    test = parse_filter(request.filter, f"{place}filter") if request.filter else None
    if not labelled_only:
        return test
    return LABELLED if test is None else And((test, LABELLED))


def _rerank(
    request: Search, mode: Mode, source: Source, comparer: Comparer, limit: int
) -> tuple[Finalists, int]:
    """The nearest rows, and how many were compared."""
    measure, farthest, ceiling = comparer.measure, request.max_distance, math.inf
    if farthest is not None and (farthest := max(farthest, SAME)) < 1e100:
        ceiling = measure.separation(farthest)
    if mode == "exact":
        by_rank = ((rank, source.selection.rows(rank)) for rank in source.selection.counts)
        groups = [Scored(rank, rows, comparer.separations(rows, rank)) for rank, rows in by_rank]
    elif request.candidates is not None:
        groups = fixed_shortlist(source, comparer, max(request.candidates, limit))
    else:
        groups = rerank_adaptively(source, comparer, limit, ceiling)
    finalists = closest(groups, comparer, limit, ceiling, request.angles)
    if farthest is not None:
        distances = measure.distances(np.array(finalists.scores))
        finalists = finalists.at(np.flatnonzero(distances <= farthest).tolist())
    compared = 0
    for group in groups:
        compared += len(group.rows)
    return finalists, compared
