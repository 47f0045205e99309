"""The searches of one collection. Each takes a request model and returns a reply model."""

import functools
import math
from collections.abc import Sequence
from typing import Any

from spanseek.engine.cautions import ridge_behind, standing_cautions, unequal_ranks
from spanseek.engine.handle import Handle
from spanseek.engine.ridge.fits import Asked, Fit
from spanseek.engine.ridge.following import current_fit
from spanseek.model.backend import Reader
from spanseek.model.meter import PER_HIT
from spanseek.model.summaries import SAMPLES
from spanseek.native.pool import cores, spread
from spanseek.search.compare import scan_work
from spanseek.search.recall import measure_recall, recall_queries
from spanseek.search.searcher import Answer, Searcher, hits_wanted
from spanseek.search.vote import Totals, leading_outputs, own_reject_distance, verdict, votes_of
from spanseek_client.protocol import replies, requests

AnySearch = requests.Query | requests.Classify

_QUERIES_PER_TASK = 16  # each may hold four bytes of bounds for every item


class Searching(Handle):
    def _admit(self, queries: Sequence[AnySearch], batch: bool) -> None:
        """Refuse searches that are past a limit before any of them starts."""
        meter, settings = self.meter, self.settings
        meter.charge_subspaces(queries, settings)
        limits = [hits_wanted(query, settings) for query in queries]
        # Counting is a round trip to Milvus, so it waits until the hits are a real share of work.
        count = self.backend.count() if 100 * PER_HIT * sum(limits) > meter.work_left else math.inf
        for position, (query, limit) in enumerate(zip(queries, limits, strict=True)):
            place = f"queries[{position}]." if batch else ""
            field = "limit" if type(query) is requests.Query else "neighbors"
            meter.check("max_limit", limit, place + field)
            meter.charge(PER_HIT * min(limit, count))
            if query.filter:
                meter.charge_filter(query.filter, 0, place)  # its rows are charged as they are read

    def _misled(self, searcher: Searcher, query: AnySearch, answer: Answer) -> bool:
        """Whether the sizes of the stored sets may have decided a vote that named no metric."""
        if type(query) is not requests.Classify or query.metric or answer.result.mode == "sketch":
            return False
        return searcher.favours_low_ranks(
            query, answer.result.rank * self.settings.doubling, far=True
        )

    def _wants_ridge(self, query: AnySearch) -> bool:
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
        is_own_metric = answer.metric == settings.metric
        if farthest is None and is_own_metric:  # another metric's distances have another scale
            summary = answer.span.summary if answer.span else None
            farthest = own_reject_distance(settings, None if summary is None else summary[SAMPLES])
        totals = by_ridge or votes_of(result.hits, distances, request.weights)
        outcome = verdict(result.hits, totals, proven=result.proven, reject_distance=farthest)
        outcome.rank = result.rank
        if request.metric == "auto" and not is_own_metric:
            outcome.metric = answer.metric
        if settings.classifier == "ridge":
            outcome.classifier = "ridge" if by_ridge else "vote"
        return outcome

    def _search(
        self, queries: Sequence[AnySearch], batch: bool
    ) -> tuple[list[Any], list[replies.Caution]]:
        """A result or a classification for each, in groups across the cores.

        Each group sees one moment.
        """
        self._admit(queries, batch)
        cautions, fit = dict[str, replies.Caution](), None
        if self.settings.classifier == "ridge" and any(map(self._wants_ridge, queries)):
            fit, is_behind = current_fit(self)
            if is_behind:
                cautions["ridge_behind"] = ridge_behind(self.settings)

        def task(part: slice) -> list[Any]:
            some = queries[part]
            places = [f"queries[{at}]." if batch else "" for at in range(part.start, part.stop)]
            with self.read() as reader:
                searcher = Searcher(reader, self.manifest, self.meter)
                answers = searcher.search(some, places)
                found = standing_cautions(reader)
                if not found and any(map(functools.partial(self._misled, searcher), some, answers)):
                    found = [unequal_ranks(self.settings)]
                totals = self._by_ridge(fit, reader, some, answers) if fit else [None] * len(some)
            for each in found:
                cautions[each.code] = each
            return [
                self._classified(query, answer, by_ridge)
                if type(query) is requests.Classify
                else answer.result
                for query, answer, by_ridge in zip(some, answers, totals, strict=True)
            ]

        if len(queries) == 1:
            return task(slice(0, 1)), list(cautions.values())
        grain = max(1, min(_QUERIES_PER_TASK, math.ceil(len(queries) / cores())))
        results = [result for part in spread(task, len(queries), grain) for result in part]
        return results, list(cautions.values())

    def _single(self, request: AnySearch) -> Any:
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

    def recall(self, request: requests.Recall) -> replies.RecallReport:
        self.meter.check("max_batch", request.sample, "sample")
        with self.read() as reader:
            counts, settings = reader.select(None).counts, self.settings
            own, measure = max(counts, default=1), self.manifest.measure(request.metric)
            scan = sum(
                scan_work(measure, n, settings.stored_dim, own, k) for k, n in counts.items()
            )
            # Each query is searched twice, and either search may end as a scan.
            affordable = int(self.meter.limits.max_work / max(1, 2.5 * scan))
            queries = recall_queries(reader, request, max(1, min(request.sample, affordable)))
            self._admit(queries, batch=request.queries is not None)
            return measure_recall(Searcher(reader, self.manifest, self.meter), queries)
