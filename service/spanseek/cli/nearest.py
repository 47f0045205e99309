"""`spanseek nearest`"""

import functools
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from spanseek.cli.cautions import heard_by, print_cautions, where
from spanseek.cli.choosing import Filter, SearchMetric, parse_filter
from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect
from spanseek.cli.reading import PathsOrText, Rank, Text, reads_files, sources_of
from spanseek.cli.saving import require_apart, require_suffix, rows_as_cells, write_csv
from spanseek.cli.search import Limit, MaxDistance
from spanseek.cli.tables import print_json, print_notes, progress_bar
from spanseek.readers.feeding import context_for, feed
from spanseek.readers.reading import read_sets
from spanseek_client.protocol.values import DEFAULT_COLLECTION


def _save(table: dict[str, list[Any]], path: Path | None) -> int:
    """A row for each hit. Gives their number."""
    hits = [
        (source, id, distance)
        for source, ids, distances in zip(*table.values(), strict=True)
        for id, distance in zip(ids, distances, strict=True)
        if id is not None
    ]
    rows = ([*texts, f"{distance:.6f}"] for *texts, distance in rows_as_cells(hits))
    write_csv(path, ["source", "id", "distance"], rows)
    return len(hits)


@reads_files
def nearest(
    reading: dict[str, Any],
    paths: PathsOrText = None,
    text: Text = None,
    collection: CollectionName = DEFAULT_COLLECTION,
    limit: Limit = 10,
    rank: Rank = None,
    metric: SearchMetric = None,
    mode: Annotated[
        Literal["rerank", "exact"] | None, typer.Option(help="Default: rerank.")
    ] = None,
    filter: Filter = None,
    max_distance: MaxDistance = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .csv file. Default: print the table.")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Write the ids and distances of the items nearest to each set in some files, as one table."""
    require_suffix(output, "--output", ".csv")
    require_apart(output, paths or [])
    sources = sources_of(paths, text)
    options: dict[str, Any] = {"limit": limit, "metric": metric, "mode": mode}
    options |= {"filter": parse_filter(filter), "max_distance": max_distance}
    table: dict[str, list[Any]] = {"sources": [], "ids": [], "distances": []}
    with connect(url, data) as db, progress_bar("Searching") as advance:
        target = db.collection(collection)
        context = context_for(info := target.info(), reading, condense=True)
        sets, search = (
            read_sets(sources, context, advance),
            functools.partial(target.nearest, **options),
        )
        for batch, found in feed(search, sets, context, rank, info):
            table["sources"] += (each.id for each in batch)
            for name, rows in found.model_dump(mode="json", exclude={"warnings"}).items():
                table[name] += rows
    print_notes(context.report())
    print_cautions(heard_by(db, collection), where(collection, url, data))
    if output or not as_json:
        count = _save(table, output)
    if as_json:
        print_json(table)
    elif output:
        print(f"Wrote {count:,} hit{'' if count == 1 else 's'} to {output}.")
