"""A search, from its request to its hits."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from spanseek.engine.backend import Reader, Selection
from spanseek.engine.compare import Comparer, stored_bases
from spanseek.engine.meter import Meter
from spanseek.engine.ranking import Finalist, Scored, closest, in_order, kth_smallest, within
from spanseek.engine.shortlist import Source, fixed_shortlist, rerank_adaptively, sketch
from spanseek.engine.subspaces import basis_of
from spanseek.features.gaps import Bytes
from spanseek.features.maps import FeatureMap
from spanseek.features.probes import Stack
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.geometry.votes import SAME
from spanseek.store.filters import LABELLED, And, Filter, parse_filter
from spanseek.store.records import Record
from spanseek.store.rows import Integers
from spanseek_client import InvalidRequestError, NotFoundError, QueryResult
from spanseek_client._requests import CreateCollection, Search
from spanseek_client._values import Mode
from spanseek_client._wording import quoted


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
        mode = self._mode(request, place)
        start = time.perf_counter()
        selection = self.reader.select(_filter(request, place, labelled_only))
        start = self.meter.lap("filter", start)
        basis, rank, code = self._subspace(request, place, mode)
        self.meter.lap("encode", start)
        recall = request.target_recall or self.settings.target_recall
        source = Source(self.reader, selection, code, self.settings.features, recall, self.meter)
        measure = Measure(request.metric or self.settings.metric, self.settings.omega or 1.0)
        wanted = limit + (request.id is not None)  # a stored query finds itself

        if basis is None:
            groups = sketch(source, wanted)
            finalists = within(groups, kth_smallest([group.scores for group in groups], wanted))
        else:
            comparer = Comparer(self.reader, basis, measure, self.meter)
            farthest = math.inf if request.max_distance is None else max(request.max_distance, SAME)
            ceiling = measure.separation(farthest) if farthest < 1e100 else math.inf
            if mode == "exact":
                groups = _compare_all(comparer, selection)
            elif request.candidates is not None:
                groups = fixed_shortlist(source, comparer, max(request.candidates, wanted))
            else:
                groups = rerank_adaptively(source, comparer, wanted, ceiling)
            finalists = closest(groups, comparer, wanted, ceiling, request.angles)
            while finalists and measure.distance(finalists[-1].score) > farthest:
                finalists.pop()

        start = time.perf_counter()
        best = in_order(self.reader, self.meter, finalists, limit, without=request.id)
        hits = self._hits(best, request, mode, measure, code, rank)
        compared = 0 if basis is None else sum(len(group.rows) for group in groups)
        result = QueryResult.model_validate(
            {"hits": hits, "rank": rank, "mode": mode, "candidates": compared}
        )
        self.meter.lap("records", start)
        self.meter.candidates.append(compared)
        return result, [finalist.score for finalist, _ in best]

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
            code = self.feature_map.codes(Stack.of([basis]))[0]
            return None if mode == "sketch" else basis, len(basis), code
        rows = self.reader.find([request.id])
        if not len(rows):
            raise no_such_item(request.id, self.settings.name, place and f"{place}id: ")
        self.reader.verify(rows)
        rank, code = self.reader.records(rows)[0].rank, self.reader.codes(rows)[0]
        if mode == "sketch":
            return None, rank, code
        return stored_bases(self.reader, rows, rank, self.settings.dim)[0], rank, code

    def _hits(
        self,
        best: list[tuple[Finalist, Record]],
        request: Search,
        mode: Mode,
        measure: Measure,
        code: Bytes,
        rank: int,
    ) -> list[dict[str, Any]]:
        rows: Integers = np.array([finalist.row for finalist, _ in best], np.int64)
        self.reader.verify(rows)
        estimates = [None] * len(best)
        if mode != "exact":
            ranks = np.array([record.rank for _, record in best], np.int64)
            codes = self.reader.codes(rows)
            estimates = self.feature_map.estimates(code, rank, codes, ranks).tolist()
        return [
            {
                "id": record.id,
                "distance": None if mode == "sketch" else measure.distance(finalist.score),
                "estimate": estimate,
                "label": record.label,
                "metadata": record.metadata,
                "angles": finalist.angles if request.angles else None,
            }
            for (finalist, record), estimate in zip(best, estimates, strict=True)
        ]


def _filter(request: Search, place: str, labelled_only: bool) -> Filter | None:
    test = parse_filter(request.filter, f"{place}filter") if request.filter else None
    if not labelled_only:
        return test
    return LABELLED if test is None else And((test, LABELLED))


def _compare_all(comparer: Comparer, selection: Selection) -> list[Scored]:
    groups = ((rank, selection.rows(rank)) for rank in selection.counts)
    return [Scored(rank, rows, comparer.separations(rows, rank)) for rank, rows in groups]
