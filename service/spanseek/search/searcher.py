"""Searches, from their requests to their hits."""

import functools
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spanseek.features.codes import Bytes
from spanseek.features.probes import Stack
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.votes import SAME
from spanseek.geometry.weights import scaled
from spanseek.index.codes.walk import sketch
from spanseek.model.backend import Reader
from spanseek.model.errors import no_bases, no_such_item
from spanseek.model.filters import LABELLED, And, Filter
from spanseek.model.manifest import Manifest
from spanseek.model.meter import PER_HIT, Meter
from spanseek.model.records import Record
from spanseek.model.rows import Integers
from spanseek.model.search import Queries
from spanseek.model.summaries import Span
from spanseek.search.compare import Comparer, stored_span
from spanseek.search.grouping import grouped
from spanseek.search.loop import find_nearest
from spanseek.search.planner import Planner
from spanseek.search.ranking import Finalists, closest, in_order, lowest
from spanseek.search.subspaces import span_for
from spanseek.search.survey import survey
from spanseek_client import InvalidRequestError, QueryResult
from spanseek_client.protocol.requests import Classify, CreateCollection, Query
from spanseek_client.protocol.values import Metric, Mode

RECORDS_AT_ONCE = 256


class Answer(NamedTuple):
    result: QueryResult
    scores: list[float]
    """Each hit's surrogate distance, or in a sketch the distance between the codes.

    A grouped search has none.
    """
    metric: Metric
    span: Span | None = None
    """The query's. A stored sketch has none."""
    code: Bytes | None = None
    """The query's. It is empty where the search needed none."""


class _Options(NamedTuple):
    """What searches must have in common to run as one batch."""

    mode: Mode
    rank: int
    limit: int
    by_id: bool
    filter: Filter | None
    metric: Metric
    recall: float
    candidates: int | None
    max_distance: float | None
    angles: bool
    group_by: str | None


class _Outcome(NamedTuple):
    finalists: Finalists
    compared: int
    proven: bool


@dataclass(slots=True)
class Searcher:
    """Searches one view of one collection."""

    reader: Reader
    manifest: Manifest
    meter: Meter

    def search(self, requests: Sequence[Query | Classify], places: Sequence[str]) -> list[Answer]:
        """An answer to each request. Its place, such as "queries[3].", starts any error."""
        start, subspaces = time.perf_counter(), []
        batches: dict[_Options, list[int]] = {}
        for at, (request, place) in enumerate(zip(requests, places, strict=True)):
            mode, test = self._mode(request, place), self._filter(request, place)
            rank, span, code = self._subspace(request, place, mode)
            subspaces.append((span, code))
            batches.setdefault(self._options(request, mode, rank, test), []).append(at)
        self.meter.lap("encode", start)
        answers: list[Any] = [None] * len(requests)
        for options, members in batches.items():
            some, ids = [subspaces[at] for at in members], [requests[at].id for at in members]
            run = self._run_grouped if options.group_by else self._run
            for at, answer in zip(members, run(options, some, ids), strict=True):
                answers[at] = answer._replace(span=subspaces[at][0])
        return answers

    def _run(self, options: _Options, subspaces: list[Any], ids: list[str | None]) -> list[Answer]:
        queries = self._queries(options, subspaces)
        return self._answers(options, queries, self._outcomes(options, queries), ids)

    def _run_grouped(
        self, options: _Options, subspaces: list[Any], ids: list[str | None]
    ) -> list[Answer]:
        def search(at: int, test: Filter | None, limit: int) -> QueryResult:
            narrowed = options._replace(filter=test, limit=limit)
            result = self._run(narrowed, [subspaces[at]], [ids[at]])[0].result
            self.meter.charge(PER_HIT * len(result.hits))
            return result

        field, most = str(options.group_by), self.meter.limits.max_limit
        searches = (functools.partial(search, at) for at in range(len(ids)))
        return [
            Answer(grouped(each, field, options.limit, options.filter, most), [], options.metric)
            for each in searches
        ]

    def _mode(self, request: Query | Classify, place: str) -> Mode:
        settings = self.manifest.settings
        mode = request.mode or ("rerank" if settings.keep_bases else "sketch")
        if mode != "sketch" and not settings.keep_bases:
            raise no_bases(f"{place}mode: {mode!r}", settings.name)
        for name in ("angles", "max_distance", "reject_distance") if mode == "sketch" else ():
            if (value := getattr(request, name, None)) is not None and value is not False:
                raise InvalidRequestError(
                    f"{place}{name}: mode 'sketch' compares features only, so it has no angles or "
                    "distances; use 'rerank' or 'exact'"
                )
        return mode

    def _filter(self, request: Query | Classify, place: str) -> Filter | None:
        test = self.manifest.filter(request.filter, f"{place}filter") if request.filter else None
        if isinstance(request, Query):
            return test
        return LABELLED if test is None else And((test, LABELLED))

    def _subspace(
        self, request: Query | Classify, place: str, mode: Mode
    ) -> tuple[int, Span | None, Bytes | None]:
        """The query's rank; its span, but for a stored sketch; and its code, if it is stored."""
        reader, settings = self.reader, self.manifest.settings
        if request.id is None:
            span = span_for(request, settings, self.meter.limits, place)
            return len(span.basis), span, None
        if not len(rows := reader.find([request.id])):
            raise no_such_item(request.id, settings.name, place and f"{place}id: ")
        reader.verify(rows)
        rank, code = reader.records(rows)[0].rank, reader.codes(rows)[0]
        if mode == "sketch":
            return rank, None, code
        return rank, stored_span(reader, rows, rank, settings.stored_dim), code

    def favours_low_ranks(self, request: Classify, rank: int, *, far: bool = False) -> bool:
        """Whether the sizes of the stored sets would decide a vote, and nobody has chosen that.

        `projection` counts a difference in rank as distance. `containment` does not, and is fair
        to a query that is `far` smaller than some items, or else no larger than any.
        """
        settings = self.manifest.settings
        if settings.metric != "projection" or "metric" in (settings.chosen or ()):
            return False
        if request.samples is None and request.summary is None:
            return False
        ranks = self.reader.select(self._filter(request, "")).counts
        small = len(ranks) > 1 and (2 * rank <= max(ranks) or (rank <= min(ranks) and not far))
        return small and survey(self.reader).are_samples

    def _metric(self, request: Query | Classify, mode: Mode, rank: int) -> Metric:
        settings = self.manifest.settings
        if request.metric != "auto":
            return request.metric or settings.metric
        assert isinstance(request, Classify)
        radii = request.max_distance, request.reject_distance, settings.reject_distance
        is_free = mode != "sketch" and radii == (None, None, None)
        return (
            "containment" if is_free and self.favours_low_ranks(request, rank) else settings.metric
        )

    def _options(
        self, request: Query | Classify, mode: Mode, rank: int, test: Filter | None
    ) -> _Options:
        settings = self.manifest.settings
        return _Options(
            mode,
            rank,
            hits_wanted(request, settings),
            request.id is not None,
            test,
            self._metric(request, mode, rank),
            request.target_recall or settings.target_recall,
            request.candidates,
            request.max_distance,
            request.angles,
            request.group_by if isinstance(request, Query) else None,
        )

    def _queries(self, options: _Options, subspaces: list[tuple[Any, Any]]) -> Queries:
        start, meter, manifest = time.perf_counter(), self.meter, self.manifest
        selection = self.reader.select(options.filter)
        start = meter.lap("filter", start)
        measure, count = manifest.measure(options.metric), len(subspaces)
        if subspaces[0][0] is None:
            bases = coded = np.empty((count, options.rank, 0))
        else:
            bases = coded = _stacked([span.basis for span, _ in subspaces])
            if measure.weighted or measure.weighting:
                weighted = _stacked(
                    [scaled(span.basis, span.values, measure.weighting) for span, _ in subspaces]
                )
                bases = weighted if measure.weighted else bases
                coded = weighted * options.rank**0.25 if measure.weighting else coded
        if options.by_id:
            codes = np.array([code for _, code in subspaces])
        elif options.mode == "exact":
            codes = np.empty((count, 0), np.uint8)
        else:
            codes = manifest.feature_map.codes(Stack.of_equals(coded))
        meter.lap("encode", start)
        wanted = options.limit + options.by_id  # a stored query finds itself
        return Queries(bases, codes, selection, measure, wanted, options.recall, meter)

    def _outcomes(self, options: _Options, queries: Queries) -> list[_Outcome]:
        reader, measure, limit = self.reader, queries.measure, queries.limit
        if options.mode == "sketch":
            sketches = (sketch(reader, queries, code) for code in queries.codes)
            return [_Outcome(lowest(groups, limit), 0, False) for groups in sketches]
        farthest, ceiling = options.max_distance, math.inf
        if farthest is not None and (farthest := max(farthest, SAME)) < 1e100:
            ceiling = measure.surrogate(farthest)
        planner = Planner(
            reader,
            exact=options.mode == "exact",
            within_radius=ceiling < math.inf,
            candidates=options.candidates and max(options.candidates, limit),
        )
        comparer, outcomes = Comparer(reader, queries), []
        for found in find_nearest(queries, planner, comparer, ceiling):
            finalists = closest(found, comparer, limit, ceiling, options.angles)
            if farthest is not None:
                distances = measure.distances(np.array(finalists.scores))
                finalists = finalists.at(np.flatnonzero(distances <= farthest).tolist())
            outcomes.append(_Outcome(finalists, found.compared, found.proven))
        return outcomes

    def _records(self, rows: Integers) -> list[Record]:
        records = []
        for start in range(0, len(rows), RECORDS_AT_ONCE):
            some = self.reader.records(rows[start : start + RECORDS_AT_ONCE])
            self.meter.charge_records(some)
            records += some
        return records

    def _answers(
        self, options: _Options, queries: Queries, outcomes: list[_Outcome], ids: list[str | None]
    ) -> list[Answer]:
        """The hits of all the queries are fetched and checked together."""
        start, reader, meter, mode = time.perf_counter(), self.reader, self.meter, options.mode
        bests = [
            in_order(reader, meter, outcome.finalists, options.limit, id)
            for outcome, id in zip(outcomes, ids, strict=True)
        ]
        rows = bests[0].rows if len(bests) == 1 else np.concatenate([best.rows for best in bests])
        records, scores = self._records(rows), [score for best in bests for score in best.scores]
        reader.verify(rows)
        distances: list[Any] = [None] * len(rows)
        estimates = distances
        if mode != "sketch":
            distances = queries.measure.distances(np.array(scores)).tolist()
        if mode != "exact":
            own = queries.codes.repeat([len(best.rows) for best in bests], axis=0)
            ranks = (record.rank for record in records)
            features = self.manifest.feature_map
            estimates = features.estimates(own, options.rank, reader.codes(rows), ranks).tolist()
        doubling = self.manifest.settings.doubling
        columns, answers = zip(records, distances, estimates, strict=True), []
        for best, code, (_, compared, proven) in zip(bests, queries.codes, outcomes, strict=True):
            hits = [
                {
                    "id": id,
                    "distance": distance,
                    "estimate": estimate,
                    "label": label,
                    "metadata": metadata,
                    "angles": angles and angles[::doubling],
                }
                for angles, ((id, _, label, metadata, _), distance, estimate) in zip(
                    best.angles, columns, strict=False
                )
            ]
            rank = options.rank // doubling
            fields = {"rank": rank, "mode": mode, "candidates": compared, "proven": proven}
            result = QueryResult.__pydantic_validator__.validate_python({"hits": hits, **fields})
            answers.append(Answer(result, best.scores, options.metric, None, code))
            meter.candidates.append(compared)
        meter.lap("records", start)
        return answers


def hits_wanted(request: Query | Classify, settings: CreateCollection) -> int:
    return request.limit if isinstance(request, Query) else request.neighbors or settings.neighbors


def _stacked(bases: list[Doubles]) -> Doubles:
    return bases[0][None] if len(bases) == 1 else np.array(bases)
