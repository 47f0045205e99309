"""`spanseek query`, and what `classify` shares with it."""

import functools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

import typer
from numpy.typing import NDArray

from spanseek.cli.cautions import heard_by, print_cautions, where
from spanseek.cli.choosing import Filter, SearchMetric, parse_filter
from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect
from spanseek.cli.reading import PathsOrText, Rank, Text, reads_files, sources_of
from spanseek.cli.tables import print_json, print_notes, print_table, printable, progress_bar
from spanseek.encoders.likeness import nearest_samples
from spanseek.readers.feeding import context_for, feed
from spanseek.readers.reading import Paths, read_sets
from spanseek.readers.sets import Context, VectorSet
from spanseek_client import (
    Collection,
    CollectionInfo,
    Hit,
    InvalidRequestError,
    NotFoundError,
    QueryResult,
)
from spanseek_client.protocol.values import DEFAULT_COLLECTION, Mode

SearchMode = Annotated[Mode | None, typer.Option(help="Default: rerank.")]
Limit = Annotated[int, typer.Option(help="Hits for each set.")]
MaxDistance = Annotated[float | None, typer.Option(help="Leave out hits beyond this.")]


def _rank_notes(collection: Collection, results: list[Any]) -> list[str]:
    """Under projection, a single photograph finds the item of lowest rank before its own."""
    lowest, highest = min((result.rank or 0 for result in results), default=0), 0
    with suppress(NotFoundError):  # an older server has no facets
        highest = max(collection.facets("rank"), default=0)
    if highest < max(2 * lowest, lowest + 2) or not lowest:
        return []
    return [
        f"a query has rank {lowest} and the items have up to {highest}. The projection metric "
        "counts that difference as distance, so it favours items of low rank; to find the item "
        "that holds the query, use --metric containment"
    ]


def search_files(
    collection: Collection,
    search: Callable[..., list[Any]],
    sources: Paths,
    info: CollectionInfo,
    context: Context,
    rank: int | None,
    **options: Any,
) -> list[tuple[tuple[str, Any], Any]]:
    """For each set in the files, its id and label with its result."""
    names, results = list[tuple[str, Any]](), list[Any]()
    call = functools.partial(search, **options)
    with progress_bar("Searching") as advance:
        for batch, some in feed(call, read_sets(sources, context, advance), context, rank, info):
            names += ((each.id, each.label) for each in batch)
            results += some
    print_notes(context.report())
    as_asked = [result for result in results if not getattr(result, "metric", None)]
    if switched := len(results) - len(as_asked):
        print_notes(
            [
                f"the stored sets differ in size, so {switched:,} of the queries were compared as "
                "with --metric containment, which that does not sway"
            ]
        )
    if (options["metric"] or info.metric) == "projection":
        print_notes(_rank_notes(collection, as_asked))
    return list(zip(names, results, strict=True))


def _own_text(hit: Hit, info: CollectionInfo) -> Any:
    """That of an item which is one sentence."""
    return hit.metadata.get("text") if info.preparation and info.preparation.medium else None


def _nearest_sentence(collection: Collection, hit: Hit, query: NDArray[Any]) -> str | None:
    """Of those that an item keeps, if it keeps any and is still there."""
    with suppress(InvalidRequestError, NotFoundError):
        if any(originals := collection.originals(hit.id)):
            (nearest,) = nearest_samples(query, collection.samples(hit.id)[: len(originals)], 1)
            return originals[nearest]
    return None


def print_results(found: list[tuple[tuple[str, Any], Any]]) -> None:
    print_json({"results": [{"source": id, **result.model_dump()} for (id, _), result in found]})


@reads_files
def query(
    reading: dict[str, Any],
    paths: PathsOrText = None,
    text: Text = None,
    collection: CollectionName = DEFAULT_COLLECTION,
    limit: Limit = 10,
    rank: Rank = None,
    metric: SearchMetric = None,
    mode: SearchMode = None,
    filter: Filter = None,
    max_distance: MaxDistance = None,
    group_by: Annotated[
        str | None, typer.Option(help="label or metadata.KEY: only the nearest hit of each value.")
    ] = None,
    angles: Annotated[bool, typer.Option("--angles", help="Show the principal angles.")] = False,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Find the stored subspaces nearest to each set in some files, or to a sentence."""
    sources, asked = sources_of(paths, text), dict[str, Any]()
    options = {"limit": limit, "metric": metric, "mode": mode, "filter": parse_filter(filter)}
    options |= {"max_distance": max_distance, "angles": angles, "group_by": group_by}
    with connect(url, data) as db:
        target = db.collection(collection)
        context = context_for(info := target.info(), reading, condense=True)

        def search(sets: list[VectorSet], **options: Any) -> list[QueryResult]:
            asked.update((each.id, each.vectors) for each in sets if text and not as_json)
            return target.query_batch(sets, **options)

        found = search_files(target, search, sources, info, context, rank, **options)
        sentences = {
            (id, hit.id): _nearest_sentence(target, hit, asked[id])
            for (id, _), result in found
            for hit in result.hits
            if id in asked
        }
    print_cautions(heard_by(db, collection), where(collection, url, data))
    if group_by and not any(result.hits for _, result in found):
        print_notes([f"items with no value in {group_by} are left out"])
    if as_json:
        print_results(found)
        return
    for at, ((id, _), result) in enumerate(found):
        heading = f"{printable(id)} (rank {result.rank}){'' if result.hits else ': no hits'}"
        print(f"\n{heading}" if at else heading)
        score = "estimate" if result.mode == "sketch" else "distance"
        rows = [
            [hit.id, hit.label, f"{getattr(hit, score):.4f}"]
            + [" ".join(f"{math.degrees(angle):2.0f}°" for angle in hit.angles or [])] * angles
            for hit in result.hits
        ]
        header, left = ["id", "label", score] + ["angles"] * angles, 2
        shown = [sentences.get((id, hit.id)) or _own_text(hit, info) for hit in result.hits]
        if any(shown):
            header, left = [*header[:2], "nearest sentence", *header[2:]], 3
            rows = [[*row[:2], each, *row[2:]] for row, each in zip(rows, shown, strict=True)]
        if rows:
            print_table(header, rows, left)
