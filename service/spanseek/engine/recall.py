"""Measuring a collection's recall and latency against exact search."""

import time
from collections.abc import Iterator

import numpy as np

from spanseek.engine.search import Searcher, no_bases
from spanseek_client import InvalidRequestError, QueryResult
from spanseek_client._replies import Latency, RecallReport
from spanseek_client._requests import Query, Recall

_TIE = 1e-6  # a hit this near the last exact one is as good as it


def _queries(searcher: Searcher, request: Recall) -> Iterator[Query]:
    shared = ("limit", "metric", "mode", "candidates", "target_recall", "filter")
    options = {name: getattr(request, name) for name in shared}
    if request.queries is not None:
        for subspace in request.queries:
            yield Query.model_construct(**vars(subspace), **options)
        return
    stored = searcher.reader.select(None)
    rows = np.concatenate([np.empty(0, np.int64), *map(stored.rows, sorted(stored.counts))])
    chosen = np.random.default_rng(request.seed).permutation(rows)[: request.sample]
    for record in searcher.reader.records(chosen):
        yield Query.model_construct(id=record.id, **options)


def _timed(searcher: Searcher, query: Query, place: str) -> tuple[QueryResult, list[float], float]:
    start = time.perf_counter()
    result, scores = searcher.search(query, query.limit, place)
    return result, scores, 1000 * (time.perf_counter() - start)


def _latency(milliseconds: list[float]) -> Latency:
    median, tail = np.quantile(milliseconds, [0.5, 0.95]).tolist()
    return Latency(median_ms=median, p95_ms=tail)


def measure_recall(searcher: Searcher, request: Recall) -> RecallReport:
    """Run each query as asked and then exactly, on one view of the collection."""
    if not searcher.settings.keep_bases:
        raise no_bases("measuring recall", searcher.settings.name)
    queries = list(_queries(searcher, request))
    places = [f"queries[{at}]." if request.queries else "" for at in range(len(queries))]
    # Not in turns: each scan would push the index out of the processor's caches.
    runs = [_timed(searcher, query, place) for query, place in zip(queries, places, strict=True)]
    scans = [_timed(searcher, query.model_copy(update={"mode": "exact"}), "") for query in queries]

    shares = []
    for (result, scores, _), (exact, exact_scores, _) in zip(runs, scans, strict=True):
        if exact.hits:
            true_ids = {hit.id for hit in exact.hits}
            bar = -1.0 if result.mode == "sketch" else exact_scores[-1] + _TIE
            pairs = zip(result.hits, scores, strict=True)
            shares.append(sum(hit.id in true_ids or at <= bar for hit, at in pairs) / len(true_ids))
    if not shares:
        raise InvalidRequestError("there is nothing to measure: no query has any neighbour")
    return RecallReport(
        recall=float(np.mean(shares)),
        worst=min(shares),
        queries=len(shares),
        limit=request.limit,
        candidates=float(np.median([result.candidates for result, _, _ in runs])),
        latency=_latency([run[2] for run in runs]),
        exact_latency=_latency([scan[2] for scan in scans]),
    )
