"""`spanseek distances`, `duplicates`, `cluster` and `mean`"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from spanseek.cli import heatmap
from spanseek.cli.choosing import Filter, Ids, SearchMetric, chosen, parse_filter
from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect
from spanseek.cli.saving import as_cells, require_suffix, write_array, write_csv
from spanseek.cli.tables import print_json, print_notes, print_table, printable, progress_bar
from spanseek.model.watching import WATCHER
from spanseek_client import DistanceTable
from spanseek_client.protocol.analysis import Linkage
from spanseek_client.protocol.values import DEFAULT_COLLECTION

_MOST_CLUSTERS_SHOWN = 40


def _output(text: str) -> Any:
    return typer.Option("--output", "-o", help=text)


@contextmanager
def _watching(verb: str) -> Iterator[None]:
    """A bar that follows the engine if it runs here, and else only shows that it waits."""
    with progress_bar(verb) as advance:
        token = WATCHER.set(lambda done, total: advance(done, total, done))
        try:
            yield
        finally:
            WATCHER.reset(token)


def _save_table(table: DistanceTable, output: Path | None) -> str:
    """Says what was written, unless the table itself was printed."""
    if output and output.suffix.lower() == ".npy":
        write_array(output, table.distances)
        beside = output.with_suffix(".ids.json")
        beside.write_text(json.dumps({"ids": table.ids, "other_ids": table.other_ids}))
        return f"Wrote the table to {output}, and the ids of its rows and columns to {beside}.\n"
    cells, count = as_cells([*table.ids, *table.other_ids]), len(table.ids)
    lines = zip(cells[:count], table.distances, strict=True)
    rows = ([id, *map("{:.6f}".format, values.tolist())] for id, values in lines)
    write_csv(output, ["id", *cells[count:]], rows)
    return f"Wrote {count:,} × {len(table.other_ids):,} distances to {output}.\n" if output else ""


def distances(
    ids: Ids = None,
    collection: CollectionName = DEFAULT_COLLECTION,
    filter: Filter = None,
    other_id: Annotated[
        list[str] | None, typer.Option(help="An item for the columns. Repeat for several.")
    ] = None,
    other_filter: Annotated[
        str | None, typer.Option(help="Chooses the items for the columns; {} is all of them.")
    ] = None,
    metric: SearchMetric = None,
    output: Annotated[Path | None, _output("A .csv or .npy file. Default: print CSV.")] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw a heat map in cluster order: .png, .svg or .pdf.")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Write the table of distances between items."""
    require_suffix(output, "--output", ".csv", ".npy")
    require_suffix(plot, "--plot", ".png", ".svg", ".pdf")
    if plot:
        heatmap.require_matplotlib()
    columns = parse_filter(other_filter, "--other-filter")
    with connect(url, data) as db, _watching("Comparing"):
        table = db.collection(collection).distances(
            **chosen(ids, filter), other_ids=other_id or None, other_filter=columns, metric=metric
        )
    said = _save_table(table, output) if output or not (plot or as_json) else ""
    if plot:
        heatmap.draw(table, plot)
        said += f"Drew {plot}.\n"
    if as_json:
        print_json(table.model_dump(mode="json", exclude={"encoding"}))
    else:
        print(said, end="")


def duplicates(
    max_distance: Annotated[float, typer.Option(help="Items this near, or nearer, share a group.")],
    ids: Ids = None,
    collection: CollectionName = DEFAULT_COLLECTION,
    filter: Filter = None,
    metric: SearchMetric = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Find every group of items that lie within a distance of each other."""
    with connect(url, data) as db, _watching("Comparing"):
        target = db.collection(collection)
        groups = target.duplicates(max_distance, **chosen(ids, filter), metric=metric)
    if as_json:
        print_json({"groups": groups})
    elif groups:
        print_table(("group", "id"), [(at, id) for at, ids in enumerate(groups) for id in ids], 2)
        print(f"\nGroups: {len(groups):,}. Items in them: {sum(map(len, groups)):,}.")
    else:
        print(f"No two items are within {max_distance:g} of each other.")


def cluster(
    ids: Ids = None,
    collection: CollectionName = DEFAULT_COLLECTION,
    n_clusters: Annotated[
        int | None, typer.Option("--n-clusters", "-n", help="How many clusters to make.")
    ] = None,
    max_distance: Annotated[
        float | None, typer.Option(help="Or merge clusters while they are this near.")
    ] = None,
    filter: Filter = None,
    metric: SearchMetric = None,
    linkage: Annotated[
        Linkage | None, typer.Option(help="Default: ward for a number, average for a distance.")
    ] = None,
    store_as: Annotated[
        str | None, typer.Option(help="Write each item's cluster into this key of its metadata.")
    ] = None,
    output: Annotated[Path | None, _output("A .csv file for each item's cluster.")] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Divide items into clusters, by a number of clusters or by a distance."""
    require_suffix(output, "--output", ".csv")
    with connect(url, data, write=bool(store_as)) as db, _watching("Clustering"):
        found = db.collection(collection).cluster(
            n_clusters,
            max_distance=max_distance,
            **chosen(ids, filter),
            metric=metric,
            linkage=linkage,
            store_as=store_as,
        )
    if output:
        write_csv(output, ("id", "cluster"), zip(as_cells(found.ids), found.clusters, strict=True))
    if as_json:
        print_json(found.model_dump())
        return
    rows = zip(range(_MOST_CLUSTERS_SHOWN), found.central, found.sizes, strict=False)
    print_table(("cluster", "most central item", "items"), rows, left=2)
    if (hidden := len(found.sizes) - _MOST_CLUSTERS_SHOWN) > 0:
        print(f"... and {hidden:,} smaller ones.")
    if store_as:
        print(f"\nEach item's cluster is now in metadata.{printable(store_as)}.")
    elif not output:
        print_notes(["--output FILE.csv or --store-as KEY keeps each item's cluster"])
    if not found.exact:
        print_notes(["a sample was clustered, and the other items joined their nearest in it"])


def mean(
    ids: Ids = None,
    collection: CollectionName = DEFAULT_COLLECTION,
    filter: Filter = None,
    rank: Annotated[int | None, typer.Option(help="Default: the items' median rank.")] = None,
    metric: Annotated[
        Literal["projection", "weighted"] | None, typer.Option(help="Default: projection.")
    ] = None,
    output: Annotated[Path | None, _output("A .npy file for the basis, dim x rank.")] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Find the subspace that lies nearest to some items, on average."""
    require_suffix(output, "--output", ".npy")
    with connect(url, data) as db, _watching("Averaging"):
        found = db.collection(collection).mean(**chosen(ids, filter), rank=rank, metric=metric)
    if output:
        write_array(output, found.basis)
    if as_json:
        print_json(found.model_dump(mode="json"))
        return
    (dim, kept), shares = found.basis.shape, ", ".join(f"{each:.0%}" for each in found.shares)
    print(f"The mean of {found.count:,} items has dim {dim} and rank {kept}.")
    print(f"How much of each of its directions an item holds, on average: {shares}.")
    print(f"Wrote its basis to {output}." if output else "--output FILE.npy saves its basis.")
