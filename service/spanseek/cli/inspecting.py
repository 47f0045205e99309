"""`spanseek inspect`"""

from typing import Annotated, Any

import typer

from spanseek.cli import settings
from spanseek.cli.connect import AsJson, Data, Url, connect
from spanseek.cli.plans import print_plan
from spanseek.cli.reading import Label, Paths, Rank, reads_files
from spanseek.cli.tables import print_json, print_notes, progress_bar
from spanseek.readers.feeding import context_for, describe
from spanseek.readers.reading import read_sets
from spanseek.readers.storing import plan_for
from spanseek_client.protocol.values import DEFAULT_COLLECTION

Like = Annotated[
    str | None,
    typer.Option(
        "--collection",
        "-c",
        help="Read the files as this collection would.",
        rich_help_panel="Where",
    ),
]


@reads_files
def inspect(
    reading: dict[str, Any],
    paths: Paths,
    collection: Like = None,
    rank: Rank = None,
    label: Label = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Show what `add` would make of some files, and store nothing. It needs no server."""
    info = None
    if data is not None and url is None and not (data.expanduser() / "spanseek.json").exists():
        print_notes([f"{data} holds no collections yet"])
    elif collection or url or data:
        with connect(url, data) as db:
            info = describe(db, collection or DEFAULT_COLLECTION)
        if info is None:
            print_notes(["the collection does not exist yet"])
    context = context_for(info, reading | settings.given(label=label), condense=True)
    with progress_bar("Reading") as advance:
        plan = plan_for(read_sets(paths, context, advance), context, rank, info)
    if as_json:
        print_json(plan.model_dump())
    else:
        print_plan(plan)
