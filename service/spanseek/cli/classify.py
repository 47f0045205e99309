"""`spanseek classify`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from spanseek.cli.cautions import heard_by, print_cautions, where
from spanseek.cli.choosing import Filter, SearchMetric, parse_filter
from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect
from spanseek.cli.reading import PathsOrText, Rank, Text, reads_files, sources_of
from spanseek.cli.saving import require_apart, require_suffix, rows_as_cells, write_csv
from spanseek.cli.search import SearchMode, print_results, search_files
from spanseek.cli.tables import print_notes, print_table
from spanseek.model.answers import answer_table, notes_on_voting
from spanseek.readers.feeding import context_for_classifying, labels_of
from spanseek.readers.sets import Context
from spanseek_client import Classification
from spanseek_client.protocol.values import DEFAULT_COLLECTION, Weights


def _other_reading(context: Context, reading: dict[str, Any]) -> list[str]:
    """Names the reading that was not taken, where the user has chosen neither."""
    options, uses = context.options, {each.use for table in context.tables for each in table}
    if "each_row" in reading or options.gives_steps or "text" in context.files.values():
        return []
    if options.each_row and "sentences" in uses:
        return ["each sentence gets an answer; --no-each-row takes them together"]
    if options.each_row:
        return [
            "the collection was tuned for single samples, so each row or picture gets an answer; "
            "--no-each-row takes them together"
        ]
    if (
        not uses
        or uses == {"sentences"}
        or options.window
        or options.kind == "basis"
        or options.group_column
    ):
        return []
    together = "rows that have the same label" if "label" in uses else "rows of a table"
    return [f"the {together} were classified together; --each-row gives an answer for each row"]


def _verdict(answer: Classification) -> tuple[object, ...]:
    if not answer.hits:
        return "", "", "", ""
    distance = "" if answer.distance is None else f"{answer.distance:.4f}"
    if answer.label is None:
        return "(none of these)", answer.hits[0].id, "", distance
    return answer.label, answer.hits[0].id, f"{answer.scores[0].score:.0%}", distance


@reads_files
def classify(
    reading: dict[str, Any],
    paths: PathsOrText = None,
    text: Text = None,
    collection: CollectionName = DEFAULT_COLLECTION,
    neighbors: Annotated[
        int | None,
        typer.Option("--neighbors", "--neighbours", help="Voters. Default: the collection's."),
    ] = None,
    reject_distance: Annotated[
        float | None,
        typer.Option(help="Give no label if the nearest is farther. Default: the collection's."),
    ] = None,
    weights: Annotated[Weights, typer.Option(help="What a vote counts.")] = "distance",
    rank: Rank = None,
    metric: SearchMetric = None,
    mode: SearchMode = None,
    filter: Filter = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .csv file for the answers.")
    ] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Label each set in some files, or a sentence, by the collection's classifier."""
    require_suffix(output, "--output", ".csv")
    require_apart(output, paths or [])
    sources = sources_of(paths, text)
    options: dict[str, Any] = {"metric": metric, "mode": mode, "filter": parse_filter(filter)}
    options |= {"neighbors": neighbors, "weights": weights, "reject_distance": reject_distance}
    with connect(url, data) as db:
        target = db.collection(collection)
        context = context_for_classifying(info := target.info(), reading, labels_of(target))
        found = search_files(target, target.classify_batch, sources, info, context, rank, **options)
    if not info.series:
        print_notes(_other_reading(context, reading))
    print_notes(notes_on_voting(each for _, each in found))
    print_cautions(heard_by(db, collection), where(collection, url, data))
    if output:
        header, table = answer_table(found)
        write_csv(output, header, rows_as_cells(table, "ids and labels"))
    if as_json:
        print_results(found)
        return
    if output:
        print(f"Wrote {len(found):,} answer{'s' * (len(found) != 1)} to {output}.")
    else:
        score = "score" if any(each.classifier == "ridge" for _, each in found) else "vote"
        rows = [(id, *_verdict(answer)) for (id, _), answer in found]
        print_table(("set", "label", "nearest", score, "distance"), rows, left=3)
    if not any(answer.hits for _, answer in found):
        print_notes(["no labelled item was found, so there is nothing to vote"])
    known = {hit.label for _, answer in found for hit in answer.hits}
    if len(found) > 1 and any(own in known for (_, own), _ in found):
        agreed = sum(own == answer.label for (_, own), answer in found)
        print(f"\n{agreed} of {len(found)} agree with the labels that the files give.")
