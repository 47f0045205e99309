"""`spanseek evaluate`"""

import random
from collections import Counter
from typing import Annotated, Any, get_args

import typer

from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect
from spanseek.cli.tables import print_json, print_notes, print_table, progress_bar
from spanseek_client import Collection, Hit, InvalidRequestError
from spanseek_client.protocol.values import DEFAULT_COLLECTION, Metric
from spanseek_client.protocol.wording import quoted

_STEP, _WIDEST_TABLE, _WORST_SHOWN = 25, 16, 15

Confusion = Counter[tuple[Any, Any]]
"""How often each true label was given each label."""


def _outcome(hits: list[Hit]) -> Any:
    from spanseek.search.vote import verdict, votes_of

    return verdict(hits, votes_of(hits, [hit.distance or 0.0 for hit in hits], "distance")).label


def leave_one_out(
    collection: Collection, labels: dict[str, Any], metrics: list[Any], counts: list[int]
) -> dict[tuple[str, int], Confusion]:
    """One search for each item and metric serves every number of neighbours."""
    tables = {(metric, count): Confusion() for metric in metrics for count in counts}
    ids = list(labels)
    steps = [
        (metric, ids[at : at + _STEP]) for metric in metrics for at in range(0, len(ids), _STEP)
    ]
    with progress_bar("Evaluating") as advance:
        for done, (metric, some) in enumerate(steps):
            results = collection.classify_batch(ids=some, neighbors=max(counts), metric=metric)
            for id, result in zip(some, results, strict=True):
                for count in counts:
                    tables[metric, count][labels[id], _outcome(result.hits[:count])] += 1
                advance(done, len(steps))
    return tables


def _accuracy(table: Confusion) -> float:
    return sum(count for (true, given), count in table.items() if true == given) / table.total()


def _print_confusion(table: Confusion) -> None:
    labels = sorted(
        {label for pair in table for label in pair}, key=lambda each: (isinstance(each, str), each)
    )
    if len(labels) <= _WIDEST_TABLE:
        rows = [[true, *(table[true, given] or "·" for given in labels)] for true in labels]
        print_table(["true \\ given", *map(str, labels)], rows)
    elif mistakes := [(*pair, count) for pair, count in table.most_common() if pair[0] != pair[1]]:
        print_table(("true", "given", "times"), mistakes[:_WORST_SHOWN], left=2)
    else:
        print(f"No confusion among the {len(labels)} labels.")


def evaluate(
    collection: CollectionName = DEFAULT_COLLECTION,
    metric: Annotated[
        list[str] | None, typer.Option(help="Repeat for several. Default: all.")
    ] = None,
    neighbors: Annotated[
        list[int] | None, typer.Option(min=1, help="Repeat for several. Default: 1, 3, 5, 9.")
    ] = None,
    sample: Annotated[int, typer.Option(min=1, help="The most items to classify.")] = 1000,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Leave-one-out accuracy for each metric and number of neighbours, to help choose them."""
    counts = sorted(set(neighbors or [1, 3, 5, 9]))
    with connect(url, data) as db:
        target = db.collection(collection)
        if not (info := target.info()).keep_bases:
            raise InvalidRequestError("metrics need the bases, and this collection keeps none")
        usual = [name for name in get_args(Metric) if name != "weighted" or info.weighting]
        metrics = metric or usual
        labelled = [(item.id, item.label) for item in target.items() if item.label is not None]
        sizes = Counter(label for _, label in labelled)
        if len(sizes) == 1:
            raise InvalidRequestError(
                f"every labelled item has the label {quoted(labelled[0][1])}, so there is nothing "
                "to tell apart; add the files again with --labels-from or --label-column"
            )
        if max(sizes.values(), default=0) < 2:
            raise InvalidRequestError("leaving one out needs a label that at least two items have")
        labels = dict(random.Random(0).sample(labelled, min(sample, len(labelled))))
        tables = leave_one_out(target, labels, metrics, counts)
    if lonely := sum(size == 1 for size in sizes.values()):
        print_notes(
            [f"{lonely} of the labels have only one item, which cannot be classified right"]
        )
    if info.classifier == "ridge":
        print_notes(["these figures are for a vote, but the collection classifies by its ridge"])
    best = max(tables, key=lambda key: _accuracy(tables[key]))
    if as_json:
        results = [
            {"metric": m, "neighbors": k, "accuracy": _accuracy(t)} for (m, k), t in tables.items()
        ]
        confusion = [
            {"true": a, "given": b, "count": count} for (a, b), count in tables[best].items()
        ]
        chosen = results[list(tables).index(best)]
        print_json(
            {"items": len(labels), "results": results, "best": chosen, "confusion": confusion}
        )
        return
    print(f"Leave-one-out accuracy on {len(labels):,} items, by number of neighbours:\n")
    rows = [[name, *(f"{_accuracy(tables[name, k]):.1%}" for k in counts)] for name in metrics]
    print_table(["metric", *map(str, counts)], rows)
    print(f"\nThe best is --metric {best[0]} --neighbors {best[1]}:\n")
    _print_confusion(tables[best])
