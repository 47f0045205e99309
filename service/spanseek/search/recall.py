"""Measuring a collection's recall and latency against exact search."""

import time

import numpy as np

from spanseek.model.backend import Reader
from spanseek.model.errors import no_bases
from spanseek.search.searcher import Searcher
from spanseek_client import InvalidRequestError, QueryResult
from spanseek_client.protocol.replies import Latency, RecallReport
from spanseek_client.protocol.requests import Query, Recall

_TIE = 1e-6  # a hit this near the last exact one is as good as it


def recall_queries(reader: Reader, request: Recall, sample: int) -> list[Query]:
    """The searches that a request stands for."""
    shared = ("limit", "metric", "mode", "candidates", "target_recall", "filter")
    options = {name: getattr(request, name) for name in shared}
    if request.queries is not None:
        return [Query.model_construct(**vars(subspace), **options) for subspace in request.queries]
    chosen = reader.sample(sample, request.seed)
    return [Query.model_construct(id=record.id, **options) for record in reader.records(chosen)]


def _timed(searcher: Searcher, query: Query, place: str) -> tuple[QueryResult, list[float], float]:
    start = time.perf_counter()
    (answer,) = searcher.search([query], lambda _: place)
    return answer.result, answer.scores, 1000 * (time.perf_counter() - start)


def _latency(milliseconds: list[float]) -> Latency:
    median, tail = np.quantile(milliseconds, [0.5, 0.95]).tolist()
    return Latency(median_ms=median, p95_ms=tail)


def measure_recall(searcher: Searcher, queries: list[Query]) -> RecallReport:
    """Run each query as asked and then exactly, on one view of the collection."""
    if not (settings := searcher.reader.manifest.settings).keep_bases:
        raise no_bases("measuring recall", settings.name)
    places = ["" if query.id else f"queries[{at}]." for at, query in enumerate(queries)]
    # Not in turns: each scan would push the index out of the processor's caches.
    runs = [_timed(searcher, query, place) for query, place in zip(queries, places, strict=True)]
    scans = [_timed(searcher, query.model_copy(update={"mode": "exact"}), "") for query in queries]

    shares = []
    for (result, scores, _), (exact, exact_scores, _) in zip(runs, scans, strict=True):
        if exact.hits:
            true_ids = {hit.id for hit in exact.hits}
            last = -1.0 if result.mode == "sketch" else exact_scores[-1] + _TIE
            pairs = zip(result.hits, scores, strict=True)
            shares.append(
                sum(hit.id in true_ids or at <= last for hit, at in pairs) / len(true_ids)
            )
    if not shares:
        raise InvalidRequestError("there is nothing to measure: no query has any neighbour")
    return RecallReport(
        recall=float(np.mean(shares)),
        worst=min(shares),
        queries=len(shares),
        limit=queries[0].limit,
        candidates=float(np.median([result.candidates for result, _, _ in runs])),
        latency=_latency([run[2] for run in runs]),
        exact_latency=_latency([scan[2] for scan in scans]),
    )
