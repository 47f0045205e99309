"""The options that say where a collection is, shared by the commands that reach one."""

import os
import time
from pathlib import Path
from typing import Annotated, Any

import typer

import spanseek
from spanseek.cli.tables import doing, print_notes, progress_bar
from spanseek.native.system import require_unix
from spanseek.readers.feeding import describe_with_labels
from spanseek_client import Client, Collection, CollectionInfo, InvalidRequestError, NotFoundError
from spanseek_client.protocol.routes import DEFAULT_URL
from spanseek_client.protocol.values import DEFAULT_COLLECTION

_PANEL = "Where"
_WORTH_COMPILING_FOR = 20_000  # items; later commands scan fewer in a moment
_LONGEST_INDEXING = 600  # seconds; work that fails, as on a full disk, is tried again for ever

Url = Annotated[
    str | None,
    typer.Option(
        help=f"A running server. Default: SPANSEEK_URL, or {DEFAULT_URL}. Its key is read from "
        "SPANSEEK_API_KEY.",
        rich_help_panel=_PANEL,
    ),
]
Data = Annotated[
    Path | None,
    typer.Option(help="A data folder, opened directly with no server.", rich_help_panel=_PANEL),
]
CollectionName = Annotated[
    str, typer.Option("--collection", "-c", help="The collection.", rich_help_panel=_PANEL)
]
Like = Annotated[
    str | None,
    typer.Option(
        "--collection",
        "-c",
        help="Read the files as this collection would.",
        rich_help_panel=_PANEL,
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]


def require_folder(data: Path) -> None:
    """A mistyped path should not become a new, empty data folder."""
    if not (data.expanduser() / "spanseek.json").is_file():
        raise NotFoundError(f"{data} is not a Spanseek data folder")


def connect(
    url: str | None, data: Path | None, *, write: bool = False, create: bool = False
) -> Client:
    """A client for `--url` or `--data`. A folder is read-only, unless to `write` or `create`."""
    if url and data:
        raise InvalidRequestError("give --url or --data, not both")
    if data is None:
        return Client(url or os.environ.get("SPANSEEK_URL") or DEFAULT_URL, retries=3)._silenced()
    require_unix()
    if not create:
        require_folder(data)
    with doing(f"opening {data}"):
        return spanseek.open(data, read_only=not (write or create))._silenced()


def collection_like(
    name: str | None, url: str | None, data: Path | None
) -> tuple[CollectionInfo | None, frozenset[Any]]:
    """The collection whose way of reading files a command follows, if any, and its labels."""
    if data is not None and url is None and not (data.expanduser() / "spanseek.json").exists():
        print_notes([f"{data} holds no collections yet"])
        return None, frozenset()
    if not (name or url or data):
        return None, frozenset()
    with connect(url, data) as db:
        info, labels = describe_with_labels(db, name or DEFAULT_COLLECTION)
    if info is None:
        print_notes(["the collection does not exist yet"])
    return info, labels


def finish_indexing(collection: Collection) -> None:
    """With no server nothing else would build the indexes, as readers of a folder build none."""
    if collection.info().count < _WORTH_COMPILING_FOR:
        from spanseek.native.compiling import compile_no_more_ahead

        compile_no_more_ahead()
    deadline = time.monotonic() + _LONGEST_INDEXING
    with progress_bar("Indexing") as advance:
        while (info := collection.info()).indexing and time.monotonic() < deadline:
            advance(0, 1, info.count)
            time.sleep(0.05)
