"""A search, from its request to its hits."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spanseek.features.gaps import Bytes
from spanseek.features.maps import FeatureMap
from spanseek.features.probes import Stack
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.geometry.votes import SAME
from spanseek.model.backend import Reader
from spanseek.model.errors import no_bases, no_such_item
from spanseek.model.filters import LABELLED, And, Filter, parse_filter
from spanseek.model.meter import Meter
from spanseek.model.records import Record
from spanseek.search.compare import Comparer, stored_bases
from spanseek.search.ranking import Finalists, Scored, closest, in_order, lowest
from spanseek.search.shortcut import Answer, take_shortcut
from spanseek.search.shortlist import (
    NO_OPENING,
    Opening,
    Source,
    fixed_shortlist,
    rerank_adaptively,
    sketch,
)
from spanseek.search.subspaces import basis_of
from spanseek_client import InvalidRequestError, QueryResult
from spanseek_client.protocol.requests import CreateCollection, Search
from spanseek_client.protocol.values import Mode

Numbers = Sequence[float | None]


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
        basis, code = self._subspace(request, place, mode)
        start = meter.lap("encode", start)
        recall = request.target_recall or settings.target_recall
        measure = Measure(request.metric or settings.metric, settings.omega or 1.0)
        comparer, opening = Comparer(reader, basis, measure, meter), NO_OPENING

        diagonals = self.feature_map.diagonals
        if (
            diagonals is not None
            and mode == "rerank"
            and not request.angles
            and (request.id, request.candidates, request.max_distance) == (None, None, None)
            and (found := take_shortcut(comparer, selection, diagonals, limit, recall, meter))
        ):
            start = meter.lap("search", start)
            if isinstance(found, Answer):
                best, records = in_order(reader, meter, found.finalists, limit, without=None)
                hits = _hits(records, best.scores, found.estimates, best.angles)
                return self._result(hits, len(basis), mode, found.compared, start), best.scores
            code, opening = found

        if code is None:
            code = self.feature_map.codes(Stack.of([basis]))[0]
            meter.lap("encode", start)
        source = Source(reader, selection, code, settings.features, recall, meter)
        wanted = limit + (request.id is not None)  # a stored query finds itself
        if mode == "sketch":
            finalists, compared = lowest(sketch(source, wanted), wanted), 0
        else:
            finalists, compared = _rerank(request, mode, source, comparer, wanted, opening)

        start = time.perf_counter()
        best, records = in_order(reader, meter, finalists, limit, without=request.id)
        reader.verify(best.rows)
        distances: Numbers = [None] * len(records)
        estimates = distances
        if mode != "sketch":
            distances = measure.distances(np.array(best.scores)).tolist()
        if mode != "exact":
            codes, ranks = reader.codes(best.rows), (record.rank for record in records)
            estimates = self.feature_map.estimates(code, len(basis), codes, ranks)
        hits = _hits(records, distances, estimates, best.angles)
        return self._result(hits, len(basis), mode, compared, start), best.scores

    def _result(
        self, hits: list[dict[str, Any]], rank: int, mode: Mode, compared: int, start: float
    ) -> QueryResult:
        fields = {"hits": hits, "rank": rank, "mode": mode, "candidates": compared}
        result: QueryResult = QueryResult.__pydantic_validator__.validate_python(fields)
        self.meter.lap("records", start)
        self.meter.candidates.append(compared)
        return result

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

    def _subspace(self, request: Search, place: str, mode: Mode) -> tuple[Doubles, Bytes | None]:
        """The query's basis, and its code if it is stored. A stored sketch has just its rank."""
        if request.id is None:
            return basis_of(request, self.settings, self.meter.limits, place), None
        rows = self.reader.find([request.id])
        if not len(rows):
            raise no_such_item(request.id, self.settings.name, place and f"{place}id: ")
        self.reader.verify(rows)
        rank, code = self.reader.records(rows)[0].rank, self.reader.codes(rows)[0]
        if mode == "sketch":
            return np.empty((rank, 0)), code
        return stored_bases(self.reader, rows, rank, self.settings.dim)[0], code


def _hits(
    records: list[Record], distances: Numbers, estimates: Numbers, angles: Sequence[Numbers | None]
) -> list[dict[str, Any]]:
    return [
        {
            "id": id,
            "distance": distance,
            "estimate": estimate,
            "label": label,
            "metadata": metadata,
            "angles": own,
        }
        for (id, _, label, metadata), distance, estimate, own in zip(
            records, distances, estimates, angles, strict=True
        )
    ]


def _filter(request: Search, place: str, labelled_only: bool) -> Filter | None:
    test = parse_filter(request.filter, f"{place}filter") if request.filter else None
    if not labelled_only:
        return test
    return LABELLED if test is None else And((test, LABELLED))


def _rerank(
    request: Search, mode: Mode, source: Source, comparer: Comparer, limit: int, opening: Opening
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
        groups = rerank_adaptively(source, comparer, limit, ceiling, opening)
    finalists = closest(groups, comparer, limit, ceiling, request.angles)
    if farthest is not None:
        distances = measure.distances(np.array(finalists.scores))
        finalists = finalists.at(np.flatnonzero(distances <= farthest).tolist())
    return finalists, sum(len(group.rows) for group in groups)
