"""The searches of one collection. Each takes a request model and returns a reply model."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from spanseek.engine.cautions import ridge_behind, standing_cautions, unequal_ranks
from spanseek.engine.handle import Handle
from spanseek.engine.ridge.fits import Asked, Fit
from spanseek.engine.ridge.following import current_fit
from spanseek.model.backend import Reader
from spanseek.model.errors import no_bases
from spanseek.model.meter import PER_EMBEDDED_VALUE, PER_HIT
from spanseek.model.summaries import SAMPLES
from spanseek.native.cores import cores
from spanseek.native.pool import spread
from spanseek.search.asking import Place
from spanseek.search.compare import scan_work
from spanseek.search.options import Search, hits_wanted, options_of
from spanseek.search.recall import measure_recall, recall_queries
from spanseek.search.searcher import Answer, Searcher
from spanseek.search.vote import Totals, leading_outputs, own_reject_distance, verdict, votes_of
from spanseek_client.protocol import replies, requests

T = TypeVar("T")

_TASKS_PER_CORE, _LONGEST_TASK = 2, 64  # each task has a cost of its own, and the last holds all up


def _in_tasks(task: Callable[[slice], T], count: int) -> list[T]:
    """Spread a batch across the cores."""
    return spread(task, count, min(_LONGEST_TASK, count // (_TASKS_PER_CORE * cores()) + 1))


def _no_place(_: int) -> str:
    return ""


def _places_from(first: int) -> Place:
    return lambda number: f"queries[{first + number}]."


class Searching(Handle):
    def _charge_hits(self, limits: Sequence[int]) -> None:
        meter = self.meter
        # Counting is a round trip to Milvus, so it waits until the hits are a real share of work.
        if 100 * PER_HIT * sum(limits) > meter.work_left:
            count = self.backend.count()
            limits = [min(limit, count) for limit in limits]
        meter.charge(PER_HIT * sum(limits))

    def _admit_options(self, query: Search, place: str) -> int:
        """Gives the number of hits that it asks for."""
        field = "neighbors" if type(query) is requests.Classify else "limit"
        self.meter.check("max_limit", limit := hits_wanted(query, self.settings), place + field)
        if query.filter:  # its rows are charged as they are read
            self.meter.charge_filter(query.filter, 0, place)
        return limit

    def _admit(self, queries: Sequence[Search], place: Place) -> None:
        """Refuse searches that are past a limit before any of them starts."""
        self.meter.charge_subspaces(queries, self.settings)
        self._charge_hits([self._admit_options(each, place(at)) for at, each in enumerate(queries)])

    def _wants_ridge(self, query: Search) -> bool:
        """A fit is to all the items, under the collection's own metric."""
        is_plain = not query.filter and query.metric in (None, "auto", self.settings.metric)
        return type(query) is requests.Classify and is_plain

    def _by_ridge(
        self, fit: Fit, reader: Reader, queries: Sequence[Any], answers: Sequence[Answer]
    ) -> list[Totals | None]:
        asked = {}
        for at, (query, answer) in enumerate(zip(queries, answers, strict=True)):
            if self._wants_ridge(query) and answer.result.hits:
                mark = None if query.id is None else int(reader.marks(reader.find([query.id]))[0])
                asked[at] = Asked(query, answer.span, answer.code, mark)
        outputs = fit.outputs(list(asked.values()), self.meter) if asked else []
        found = {
            at: leading_outputs(fit.labels, each)
            for at, each in zip(asked, outputs, strict=True)
            if each is not None
        }
        return [found.get(at) for at in range(len(queries))]

    def _classified(
        self, request: requests.Classify, answer: Answer, by_ridge: Totals | None
    ) -> replies.Classification:
        settings, result, farthest = self.settings, answer.result, request.reject_distance
        pairs = zip(result.hits, answer.scores, strict=True)
        distances = [score if hit.distance is None else hit.distance for hit, score in pairs]
        is_own_metric = answer.plan.metric == settings.metric
        if farthest is None and is_own_metric:  # another metric's distances have another scale
            summary = answer.span.summary if answer.span else None
            farthest = own_reject_distance(settings, None if summary is None else summary[SAMPLES])
        totals = by_ridge or votes_of(result.hits, distances, request.weights)
        outcome = verdict(result.hits, totals, proven=result.proven, reject_distance=farthest)
        outcome.rank = result.rank
        if request.metric == "auto" and not is_own_metric:
            outcome.metric = answer.plan.metric
        if settings.classifier == "ridge":
            outcome.classifier = "ridge" if by_ridge else "vote"
        return outcome

    def _search(
        self, queries: Sequence[Search], batch: bool
    ) -> tuple[list[Any], list[replies.Caution]]:
        """A result or a classification for each, in groups across the cores.

        Each group sees one moment.
        """
        self._admit(queries, _places_from(0) if batch else _no_place)
        cautions, fit = dict[str, replies.Caution](), None
        if self.settings.classifier == "ridge" and any(map(self._wants_ridge, queries)):
            fit, is_behind = current_fit(self)
            if is_behind:
                cautions["ridge_behind"] = ridge_behind(self.settings)

        def task(part: slice) -> list[Any]:
            some, place = queries[part], _places_from(part.start) if batch else _no_place
            with self.read() as reader:
                answers = Searcher(reader, self.meter).search(some, place)
                found = standing_cautions(reader)
                totals = self._by_ridge(fit, reader, some, answers) if fit else [None] * len(some)
            results: list[Any] = []
            for query, answer, by_ridge in zip(some, answers, totals, strict=True):
                if answer.plan.is_misled and not found:
                    found = [unequal_ranks(self.settings)]
                if isinstance(query, requests.Query):
                    results.append(answer.result)
                else:
                    results.append(self._classified(query, answer, by_ridge))
            for each in found:
                cautions[each.code] = each
            return results

        parts = _in_tasks(task, len(queries)) if batch else [task(slice(0, 1))]
        results = [result for part in parts for result in part]
        return results, list(cautions.values())

    def _single(self, request: Search) -> Any:
        (result,), cautions = self._search([request], batch=False)
        result.warnings.extend(cautions)
        return result

    def query(self, request: requests.Query) -> replies.QueryResult:
        result: replies.QueryResult = self._single(request)
        return result

    def classify(self, request: requests.Classify) -> replies.Classification:
        result: replies.Classification = self._single(request)
        return result

    def query_batch(self, request: requests.QueryBatch) -> replies.QueryResults:
        results, cautions = self._search(request.queries, batch=True)
        return replies.QueryResults(results=results, warnings=cautions)

    def classify_batch(self, request: requests.ClassifyBatch) -> replies.Classifications:
        results, cautions = self._search(request.queries, batch=True)
        return replies.Classifications(results=results, warnings=cautions)

    def nearest(self, request: requests.Nearest) -> replies.Neighbours:
        meter, count, limit = self.meter, len(request.sources), request.limit
        if not self.settings.keep_bases:
            raise no_bases("nearest", self.settings.name)
        meter.check("max_batch", count, "the length of the batch")
        if isinstance(request.sources, np.ndarray):
            meter.charge_subspaces([request.subspace(0)], self.settings, times=count)
        else:
            meter.charge_subspaces([request.subspace(at) for at in range(count)], self.settings)
        self._charge_hits([self._admit_options(request.like, "")] * count)
        meter.charge(PER_EMBEDDED_VALUE * count * limit)  # the padding is sent too
        options = options_of(request.like, self.manifest, meter.limits.max_work, "")
        ids, distances = np.full((count, limit), None, object), np.full((count, limit), np.inf)

        def task(part: slice) -> list[replies.Caution]:
            with self.read() as reader:
                Searcher(reader, meter).nearest(request, options, part, ids, distances)
                return standing_cautions(reader)

        cautions = {each.code: each for found in _in_tasks(task, count) for each in found}
        return replies.Neighbours(ids=ids, distances=distances, warnings=list(cautions.values()))

    def recall(self, request: requests.Recall) -> replies.RecallReport:
        self.meter.check("max_batch", request.sample, "sample")
        with self.read() as reader:
            counts, settings = reader.select(None).counts, self.settings
            own, measure = max(counts, default=1), self.manifest.measure(request.metric)
            scan = sum(
                scan_work(measure, n, settings.stored_dim, own, k) for k, n in counts.items()
            )
            # Each query is searched twice, and either search may end as a scan.
            affordable = int(self.meter.limits.max_work / (2.5 * scan + PER_HIT * request.limit))
            queries = recall_queries(reader, request, max(1, min(request.sample, affordable)))
            self._admit(queries, _no_place if request.queries is None else _places_from(0))
            return measure_recall(Searcher(reader, self.meter), queries)
