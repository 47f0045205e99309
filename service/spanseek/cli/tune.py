"""`spanseek tune`, and the options that `add --tune` shares with it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spanseek.cli import settings
from spanseek.cli.connect import AsJson, Data, Url, collection_like, connect, finish_indexing
from spanseek.cli.reading import reads_files
from spanseek.cli.tables import print_json, print_notes, progress_bar
from spanseek.readers.sets import flag
from spanseek_client import CollectionInfo, InvalidRequestError
from spanseek_client.protocol.values import DEFAULT_COLLECTION

if TYPE_CHECKING:
    from spanseek.learn.tuning.files import Tuned

_STEPS = 100


def _option(text: str, *flags: str) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel="Tuning", show_default=False)


QuerySize = Annotated[
    int | None,
    _option("Samples in most queries. Default: a whole set, or 1 if a label is one set."),
]
Ordered = Annotated[
    bool | None,
    _option(
        "Whether a set's rows are steps in time. Default: only for series and windows.",
        "--ordered/--no-ordered",
    ),
]
Unknown = Annotated[
    float | None, _option("Answer 'none of these' to about this share of known queries, say 0.05.")
]
HoldOutPattern = Annotated[
    str | None,
    _option("Test on new people or recordings: those that this regular expression finds in ids."),
]
HoldOutColumn = Annotated[str | None, _option("The same, where a table's column names them.")]
HoldOutKey = Annotated[
    str | None,
    _option("The same for stored items, where a key of their metadata names them.", "--groups"),
]


def aim_of(
    query_size: int | None,
    unknown: float | None,
    ordered: bool | None,
    hold_out_pattern: str | None,
    hold_out_column: str | None,
    groups: str | None,
) -> dict[str, Any]:
    """Those of the options that were given."""
    return settings.given(**locals())


def check_aim(aim: dict[str, Any], *, in_place: bool) -> None:
    """Files and stored items say in different ways what is held out together."""
    for name in aim.keys() & ({"hold_out_pattern", "hold_out_column"} if in_place else {"groups"}):
        raise InvalidRequestError(
            f"{flag(name)} applies to files; for stored items, --groups names a metadata key"
            if in_place
            else "--groups applies to stored items; for files, see --hold-out-column"
        )


def tune_paths(
    paths: list[Path], reading: dict[str, Any], info: CollectionInfo | None, aim: dict[str, Any]
) -> "Tuned":
    """In this process, so that the files need not fit a request."""
    with progress_bar("Tuning", unit="%") as advance:
        from spanseek.learn.tuning.files import FileAim, label_guess, tune_files
        from spanseek.model.meter import unlimited

        def progress(share: float) -> None:
            advance(done := int(_STEPS * share), _STEPS, done)

        tuned = tune_files(paths, reading, info, FileAim.parse(aim), unlimited(), progress)
    if column := tuned.reading.get("label_column"):
        print_notes([], [label_guess(column)])
    return tuned


def _in_place(
    collection: str,
    aim: dict[str, Any],
    apply: bool,
    as_json: bool,
    url: str | None,
    data: Path | None,
) -> None:
    with connect(url, data, write=apply) as db:
        target = db.collection(collection)
        tuning = target.tune(**aim, apply=apply)
        if data and apply:
            finish_indexing(target)
    if as_json:
        print_json(tuning.model_dump(mode="json") | {"applied": apply})
    else:
        outcome = (
            f"Collection {collection} now has these settings." if apply else "Nothing was changed."
        )
        print(f"{tuning.report}\n\n{outcome}")


@reads_files
def tune(
    reading: dict[str, Any],
    paths: Annotated[
        list[Path] | None,
        typer.Argument(help="Files or folders. With none, a collection.", metavar="[PATH]..."),
    ] = None,
    query_size: QuerySize = None,
    unknown: Unknown = None,
    ordered: Ordered = None,
    hold_out_pattern: HoldOutPattern = None,
    hold_out_column: HoldOutColumn = None,
    groups: HoldOutKey = None,
    apply: Annotated[
        bool | None,
        _option("Whether a collection takes the settings. Default: it does.", "--apply/--no-apply"),
    ] = None,
    as_json: AsJson = False,
    collection: Annotated[
        str | None,
        typer.Option(
            "--collection",
            "-c",
            help="The collection to tune, or the one as which to read the files.",
            rich_help_panel="Where",
        ),
    ] = None,
    url: Url = None,
    data: Data = None,
) -> None:
    """Find the best settings for a collection and apply them, or only report those for files."""
    aim = aim_of(query_size, unknown, ordered, hold_out_pattern, hold_out_column, groups)
    check_aim(aim, in_place=not paths)
    if not paths:
        if reading:
            raise InvalidRequestError(
                f"{flag(next(iter(reading)))} applies to files, and none was given"
            )
        _in_place(collection or DEFAULT_COLLECTION, aim, apply is not False, as_json, url, data)
        return
    if apply:
        raise InvalidRequestError(
            "--apply does not apply to files; `spanseek add --tune` stores them"
        )
    tuned = tune_paths(paths, reading, collection_like(collection, url, data)[0], aim)
    print_notes(tuned.context.remarks(), tuned.context.warnings())
    if as_json:
        print_json(tuned.tuning.model_dump(mode="json") | {"reading": tuned.reading})
    else:
        print(tuned.tuning.report)
        print("\n`spanseek add --tune`, with the same files and options, stores them this way.")
