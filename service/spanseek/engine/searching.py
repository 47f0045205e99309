"""The searches of one collection. Each takes a request model and returns a reply model."""

import functools
import math
from collections.abc import Sequence

from spanseek.engine.cautions import (
    standing_cautions,
    unequal_ranks,
)
from spanseek.engine.handle import Handle
from spanseek.model.meter import PER_HIT
from spanseek.native.pool import cores, spread
from spanseek.search.compare import scan_work
from spanseek.search.recall import measure_recall, recall_queries
from spanseek.search.searcher import Answer, Searcher, hits_wanted
from spanseek.search.vote import vote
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

    def _search(
        self, queries: Sequence[AnySearch], batch: bool
    ) -> tuple[list[Answer], list[replies.Caution]]:
        """Answer searches in groups, across the cores. Each group sees one moment."""
        self._admit(queries, batch)
        cautions: dict[str, replies.Caution] = {}

        def task(part: slice) -> list[Answer]:
            places = [f"queries[{at}]." if batch else "" for at in range(part.start, part.stop)]
            with self.read() as reader:
                searcher = Searcher(reader, self.manifest, self.meter)
                answers = searcher.search(queries[part], places)
                found = standing_cautions(reader)
                if not found and any(
                    map(functools.partial(self._misled, searcher), queries[part], answers)
                ):
                    found = [unequal_ranks(self.settings)]
            for each in found:
                cautions[each.code] = each
            return answers

        if len(queries) == 1:
            return task(slice(0, 1)), list(cautions.values())
        grain = max(1, min(_QUERIES_PER_TASK, math.ceil(len(queries) / cores())))
        answers = [answer for part in spread(task, len(queries), grain) for answer in part]
        return answers, list(cautions.values())

    def query(self, request: requests.Query) -> replies.QueryResult:
        (answer,), cautions = self._search([request], batch=False)
        answer.result.warnings.extend(cautions)
        return answer.result

    def _voted(self, request: requests.Classify, answer: Answer) -> replies.Classification:
        hits, proven, farthest = answer.result.hits, answer.result.proven, request.reject_distance
        pairs = zip(hits, answer.scores, strict=True)
        distances = [score if hit.distance is None else hit.distance for hit, score in pairs]
        is_own_metric = answer.metric == self.settings.metric
        if farthest is None and is_own_metric:  # another metric's distances have another scale
            farthest = self.settings.reject_distance
        outcome = vote(hits, distances, request.weights, proven=proven, reject_distance=farthest)
        outcome.rank = answer.result.rank
        if request.metric == "auto" and not is_own_metric:
            outcome.metric = answer.metric
        return outcome

    def classify(self, request: requests.Classify) -> replies.Classification:
        (answer,), cautions = self._search([request], batch=False)
        outcome = self._voted(request, answer)
        outcome.warnings.extend(cautions)
        return outcome

    def query_batch(self, request: requests.QueryBatch) -> replies.QueryResults:
        answers, cautions = self._search(request.queries, batch=True)
        results = [answer.result for answer in answers]
        return replies.QueryResults(results=results, warnings=cautions)

    def classify_batch(self, request: requests.ClassifyBatch) -> replies.Classifications:
        answers, cautions = self._search(request.queries, batch=True)
        results = list(map(self._voted, request.queries, answers))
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
