"""`spanseek tune`, and the options that `add --tune` shares with it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spanseek.cli import settings
from spanseek.cli.connect import AsJson, Data, Like, Url, collection_like
from spanseek.cli.reading import Paths, reads_files
from spanseek.cli.tables import print_json, print_notes, progress_bar
from spanseek_client import CollectionInfo

if TYPE_CHECKING:
    from spanseek.learn.tuning.files import Tuned

_STEPS = 100


def _option(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Tuning")


QuerySize = Annotated[int | None, _option("Samples in a query. Default: as many as in a set.")]
Unknown = Annotated[
    float | None, _option("Answer 'none of these' to about this share of known queries, say 0.05.")
]
HoldOutPattern = Annotated[
    str | None,
    _option("Test on new people or recordings: those that this regular expression finds in ids."),
]
HoldOutColumn = Annotated[str | None, _option("The same, where a table's column names them.")]


def tune_paths(
    paths: list[Path], reading: dict[str, Any], info: CollectionInfo | None, aim: dict[str, Any]
) -> "Tuned":
    """In this process, so that the files need not fit a request."""
    with progress_bar("Tuning", unit="%") as advance:
        from spanseek.learn.tuning.files import FileAim, tune_files
        from spanseek.model.meter import unlimited

        def progress(share: float) -> None:
            advance(done := int(_STEPS * share), _STEPS, done)

        return tune_files(paths, reading, info, FileAim.parse(aim), unlimited(), progress)


@reads_files
def tune(
    reading: dict[str, Any],
    paths: Paths,
    query_size: QuerySize = None,
    unknown: Unknown = None,
    hold_out_pattern: HoldOutPattern = None,
    hold_out_column: HoldOutColumn = None,
    as_json: AsJson = False,
    collection: Like = None,
    url: Url = None,
    data: Data = None,
) -> None:
    """Find the settings that classify some labelled files best, and store nothing."""
    aim = settings.given(
        query_size=query_size,
        unknown=unknown,
        hold_out_pattern=hold_out_pattern,
        hold_out_column=hold_out_column,
    )
    tuned = tune_paths(paths, reading, collection_like(collection, url, data), aim)
    print_notes(tuned.context.remarks(), tuned.context.warnings())
    if as_json:
        print_json(tuned.tuning.model_dump(mode="json") | {"reading": tuned.reading})
    else:
        print(tuned.tuning.report)
        print("\n`spanseek add --tune`, with the same files and options, stores them this way.")
