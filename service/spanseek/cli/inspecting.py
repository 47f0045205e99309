"""`spanseek inspect`"""

from typing import Any

from spanseek.cli import settings
from spanseek.cli.connect import AsJson, Data, Like, Url, collection_like
from spanseek.cli.plans import print_plan
from spanseek.cli.reading import Label, Paths, Rank, reads_files
from spanseek.cli.tables import print_json, progress_bar
from spanseek.readers.feeding import context_for
from spanseek.readers.reading import read_sets
from spanseek.readers.storing import plan_for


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
    info, labels = collection_like(collection, url, data)
    context = context_for(info, reading | settings.given(label=label), labels, condense=True)
    with progress_bar("Reading") as advance:
        plan = plan_for(read_sets(paths, context, advance), context, rank, info)
    if as_json:
        print_json(plan.model_dump())
    else:
        print_plan(plan)
