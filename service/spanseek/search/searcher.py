"""Searches, from their requests to their hits."""

import functools
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanseek.features.codes import Bytes
from spanseek.features.probes import Stack
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.weights import scales_at
from spanseek.model.backend import Reader
from spanseek.model.filters import Filter
from spanseek.model.meter import PER_HIT, Meter
from spanseek.model.records import Record
from spanseek.model.rows import Integers
from spanseek.model.search import Queries
from spanseek.model.summaries import Span
from spanseek.search.asking import Place, QueryStack, given, ready_bases, stored
from spanseek.search.finding import Found, find
from spanseek.search.grouping import grouped
from spanseek.search.options import Options, Search, options_of
from spanseek.search.plan import SearchPlan, plan_for
from spanseek_client import QueryResult, SpanseekError
from spanseek_client.protocol.requests import Nearest

RECORDS_AT_ONCE = 256


class Answer(NamedTuple):
    """One query's result, and how it came about."""

    result: QueryResult
    scores: list[float]
    """Each hit's surrogate distance, or in a sketch the distance between the codes.

    A grouped search has none.
    """
    plan: SearchPlan
    asked: QueryStack
    at: int
    """Its place among those that were asked."""

    @property
    def span(self) -> Span | None:
        """The query's. A stored sketch has none."""
        return self.asked.span(self.at) if self.asked.bases.size else None

    @property
    def code(self) -> Bytes | None:
        """The query's. It is empty where the search needed none."""
        return None if self.asked.codes is None else self.asked.codes[self.at]


def _scales(asked: QueryStack, weighting: float) -> Doubles:
    """√w, as (count, rank, 1)."""
    count, rank, _ = asked.bases.shape
    values = np.concatenate([asked.span(at).values for at in range(count)])
    starts, ranks = np.arange(0, count * rank, rank), np.array([rank] * count)
    return scales_at(values, starts, ranks, weighting).reshape(count, rank, 1)


@dataclass(slots=True)
class Searcher:
    """Searches one view of one collection."""

    reader: Reader
    meter: Meter

    def search(self, requests: Sequence[Search], place: Place) -> list[Answer]:
        """An answer to each request."""
        try:
            batches = self._batches(requests, range(len(requests)), place)
        except SpanseekError:
            for number, request in enumerate(requests[:-1]):  # the first fault is the one to report
                self._batches([request], [number], place)
            raise
        answers: list[Any] = [None] * len(requests)
        for options, asked in batches:
            answer = self._grouped_answers if options.group_by else self._answers
            for number, each in zip(asked.numbers, answer(options, asked), strict=True):
                answers[number] = each
        return answers

    def _batches(
        self, requests: Sequence[Search], numbers: Sequence[int], place: Place
    ) -> list[tuple[Options, QueryStack]]:
        """Those that have the same options and rank, together."""
        manifest, max_work = self.reader.manifest, self.meter.limits.max_work
        groups: dict[Options, dict[int, Search]] = {}
        for number, request in zip(numbers, requests, strict=True):
            options = options_of(request, manifest, max_work, place(number))
            groups.setdefault(options, {})[number] = request
        return [
            (options, asked)
            for options, group in groups.items()
            for asked in self._asked(list(group.values()), list(group), place, options)
        ]

    def nearest(
        self, request: Nearest, options: Options, part: slice, ids: NDArray[Any], distances: Doubles
    ) -> None:
        """Write the hits of some of a request's queries into their rows of two arrays."""
        reader, limits, numbers = self.reader, self.meter.limits, range(part.start, part.stop)
        bases = None
        if isinstance(request.bases, np.ndarray):
            bases = ready_bases(request.bases[part], request.like, reader.manifest.settings, limits)
        if bases is None:
            subspaces = [request.subspace(number) for number in numbers]
            batches = self._asked(subspaces, numbers, "queries[{}].".format, options)
        else:
            batches = [QueryStack(numbers, bases)]
        for asked in batches:
            plan, found = self._find(options, asked)
            start, sizes = time.perf_counter(), np.array(found.sizes)
            lines, columns = (np.arange(sizes.max()) < sizes[:, None]).nonzero()
            places = np.array(asked.numbers)[lines], columns
            ids[places] = reader.checked_ids(found.rows)
            distances[places] = plan.measure.distances(found.scores)
            self.meter.lap("records", start)

    def _asked(
        self, requests: Sequence[Any], numbers: Sequence[int], place: Place, options: Options
    ) -> list[QueryStack]:
        start, reader, meter = time.perf_counter(), self.reader, self.meter
        if options.by_id:
            found = stored(requests, numbers, place, reader, options.mode == "sketch")
        else:
            found = given(requests, numbers, place, reader.manifest.settings, meter.limits)
        meter.lap("encode", start)
        return found

    def _find(self, options: Options, asked: QueryStack) -> tuple[SearchPlan, Found]:
        """It also fills in the queries' codes. The hits are checked against their checksums."""
        start, reader, meter = time.perf_counter(), self.reader, self.meter
        bases = coded = asked.bases
        plan = plan_for(reader, options, bases.shape[1])
        start, measure = meter.lap("filter", start), plan.measure
        if (measure.weighted or measure.weighting) and bases.size:
            weighted = bases * _scales(asked, measure.weighting)
            bases = weighted if measure.weighted else bases
            coded = weighted * plan.rank**0.25 if measure.weighting else coded
        if asked.codes is None and options.mode == "exact":
            asked.codes = np.empty((len(bases), 0), np.uint8)
        elif asked.codes is None:
            asked.codes = reader.manifest.feature_map.codes(Stack.of_equals(coded))
        meter.lap("encode", start)
        queries = Queries(
            bases, asked.codes, plan.selection, measure, plan.wanted, options.recall, meter, reader
        )
        found = find(plan, reader, queries, asked.ids)
        reader.verify(found.rows)
        meter.candidates += found.compared
        return plan, found

    def _records(self, rows: Integers) -> list[Record]:
        records = []
        for start in range(0, len(rows), RECORDS_AT_ONCE):
            some = self.reader.records(rows[start : start + RECORDS_AT_ONCE])
            self.meter.charge_records(some)
            records += some
        return records

    def _answers(self, options: Options, asked: QueryStack) -> list[Answer]:
        plan, found = self._find(options, asked)
        start, reader, mode = time.perf_counter(), self.reader, options.mode
        records, doubling = self._records(found.rows), reader.manifest.settings.doubling
        blanks: list[Any] = [None] * len(records)
        distances = blanks if mode == "sketch" else plan.measure.distances(found.scores).tolist()
        estimates, angles = blanks, blanks
        if mode != "exact":
            assert asked.codes is not None
            ours, theirs = asked.codes.repeat(found.sizes, axis=0), reader.codes(found.rows)
            ranks = (record.rank for record in records)
            estimates = reader.manifest.feature_map.estimates(
                ours, plan.rank, theirs, ranks
            ).tolist()
        if found.angles:
            angles = [each[::doubling] for each in found.angles]
        each_hit = zip(records, distances, estimates, angles, strict=True)
        answers, scores, end = [], found.scores.tolist(), 0
        for at, size in enumerate(found.sizes):
            hits = [
                {
                    "id": id,
                    "distance": distance,
                    "estimate": estimate,
                    "label": label,
                    "metadata": metadata,
                    "angles": own,
                }
                for (id, _, label, metadata, _), distance, estimate, own in islice(each_hit, size)
            ]
            fields = {
                "hits": hits,
                "rank": plan.rank // doubling,
                "mode": mode,
                "candidates": found.compared[at],
                "proven": found.proven[at],
            }
            result = QueryResult.__pydantic_validator__.validate_python(fields)
            answers.append(Answer(result, scores[end : (end := end + size)], plan, asked, at))
        self.meter.lap("records", start)
        return answers

    def _grouped_answers(self, options: Options, asked: QueryStack) -> Iterator[Answer]:
        def search(one: QueryStack, test: Filter | None, limit: int) -> QueryResult:
            (answer,) = self._answers(options._replace(filter=test, limit=limit), one)
            self.meter.charge(PER_HIT * len(answer.result.hits))
            return answer.result

        field, most = str(options.group_by), self.meter.limits.max_limit
        plan = plan_for(self.reader, options, asked.bases.shape[1])
        for at in range(len(asked.bases)):
            each = functools.partial(search, asked.only(at))
            yield Answer(
                grouped(each, field, options.limit, options.filter, most), [], plan, asked, at
            )
