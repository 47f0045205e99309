"""`spanseek recall`"""

import functools
import itertools
from pathlib import Path
from typing import Annotated, Any

import typer

from spanseek.cli.choosing import SearchMetric
from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect
from spanseek.cli.reading import Rank, reads_files
from spanseek.cli.search import SearchMode
from spanseek.cli.tables import doing
from spanseek.readers.feeding import context_for, feed
from spanseek.readers.reading import read_sets
from spanseek_client.protocol.values import DEFAULT_COLLECTION


@reads_files
def recall(
    reading: dict[str, Any],
    paths: Annotated[
        list[Path] | None,
        typer.Argument(help="Queries. Default: stored items.", metavar="[PATH]..."),
    ] = None,
    rank: Rank = None,
    collection: CollectionName = DEFAULT_COLLECTION,
    sample: Annotated[int, typer.Option(help="The most queries to use.")] = 30,
    limit: Annotated[int, typer.Option(help="Hits for each query.")] = 10,
    metric: SearchMetric = None,
    mode: SearchMode = None,
    target_recall: Annotated[float | None, typer.Option(help="Default: the collection's.")] = None,
    candidates: Annotated[int | None, typer.Option(help="Rerank exactly this many.")] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Measure recall and latency against exact search."""
    with connect(url, data) as db, doing("searching, and then scanning every item"):
        target = db.collection(collection)
        measure = functools.partial(
            target.recall,
            sample=sample,
            limit=limit,
            metric=metric,
            mode=mode,
            target_recall=target_recall,
            candidates=candidates,
        )
        if paths:
            context = context_for(info := target.info(), reading, condense=True)
            sets = itertools.islice(read_sets(paths, context), sample)
            _, report = next(feed(measure, sets, context, rank, info))
        else:
            report = measure()
    if as_json:
        print(report.model_dump_json())
        return
    print(f"Recall@{limit}: {report.recall:.4f} over {report.queries} queries", end="")
    print(f" (worst {report.worst:.2f}), reranking a median of {report.candidates:,.0f}")
    for name, each in (("Search", report.latency), ("Exact scan", report.exact_latency)):
        print(f"{name}: median {each.median_ms:.2f} ms, 95th percentile {each.p95_ms:.2f} ms")
