"""`spanseek recall`"""

from typing import Annotated

import typer

from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect
from spanseek_client._values import DEFAULT_COLLECTION, Metric, Mode


def recall(
    collection: CollectionName = DEFAULT_COLLECTION,
    sample: Annotated[int, typer.Option(help="How many stored items to use as queries.")] = 30,
    limit: Annotated[int, typer.Option(help="Hits for each query.")] = 10,
    metric: Annotated[Metric | None, typer.Option(help="Default: the collection's.")] = None,
    mode: Annotated[Mode | None, typer.Option(help="Default: rerank.")] = None,
    target_recall: Annotated[float | None, typer.Option(help="Default: the collection's.")] = None,
    candidates: Annotated[int | None, typer.Option(help="Rerank exactly this many.")] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Measure recall and latency against exact search."""
    with connect(url, data) as db:
        report = db.collection(collection).recall(
            sample=sample,
            limit=limit,
            metric=metric,
            mode=mode,
            target_recall=target_recall,
            candidates=candidates,
        )
    if as_json:
        print(report.model_dump_json())
        return
    print(f"Recall@{limit}: {report.recall:.4f} over {report.queries} queries", end="")
    print(f" (worst {report.worst:.2f}), reranking a median of {report.candidates:,.0f}")
    for name, each in (("Search", report.latency), ("Exact scan", report.exact_latency)):
        print(f"{name}: median {each.median_ms:.2f} ms, 95th percentile {each.p95_ms:.2f} ms")
