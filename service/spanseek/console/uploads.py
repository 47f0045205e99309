"""Dropped files, read by the same readers as the command line's.

An upload is one line of JSON, which lists the files, followed by their bytes. Multipart parsing
would run on the event loop, and stops at a thousand files.
"""

import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import Field
from pydantic_core import from_json

from spanseek.console.jobs import ROOT, SCRATCH, Teller
from spanseek.console.models import not_listed
from spanseek.console.processes import Readers
from spanseek.model.meter import Meter
from spanseek.model.watching import Progress
from spanseek.native.scratch import temporary_folder
from spanseek.readers.sets import unreadable
from spanseek_client import InvalidRequestError, LimitError
from spanseek_client.protocol.requests import Request
from spanseek_client.protocol.values import JsonObject
from spanseek_client.protocol.wording import quoted

T = TypeVar("T")

_LONGEST_HEADER = 8 << 20
_MOST_HEADER_VALUES = 400_000  # each file takes three


class _Entry(Request):
    path: str
    size: Annotated[int, Field(ge=0)]


class Header(Request):
    files: list[_Entry] = Field(min_length=1, max_length=50_000, fail_fast=True)
    options: JsonObject
    settings: JsonObject
    """Of a new collection, of tuning or of a search, as the route takes them."""
    previews: bool = False
    is_part: bool = False
    """Whether more of the dropped files come in other uploads."""


def split_upload(pieces: Iterable[bytes]) -> tuple[Header, memoryview]:
    """An upload's header, and the files' bytes."""
    body = b"".join(pieces)
    end = body.find(b"\n", 0, _LONGEST_HEADER)
    line = body[: max(end, 0)]
    if sum(line.count(mark) for mark in b",[{") > _MOST_HEADER_VALUES:
        raise LimitError("the list of files is too long for the console; use `spanseek add`")
    try:
        fields = from_json(line)
    except ValueError:
        raise InvalidRequestError("an upload starts with one line of JSON") from None
    header, contents = Header.parse(fields), memoryview(body)[end + 1 :]
    if sum(entry.size for entry in header.files) != len(contents):
        raise InvalidRequestError("the files' sizes do not add up to the upload's")
    return header, contents


def _unpack(header: Header, contents: memoryview, root: Path) -> list[Path]:
    """Write the files under `root`, and return what was dropped: the top folders and files."""
    tops, start = dict[Path, None](), 0
    for entry in header.files:
        parts = entry.path.split("/")
        if any(part in ("", ".", "..") or "\0" in part for part in parts):
            raise InvalidRequestError(f"{quoted(entry.path)} is not a plain relative path")
        try:
            root.joinpath(*parts[:-1]).mkdir(parents=True, exist_ok=True)
            root.joinpath(*parts).write_bytes(contents[start : start + entry.size])
        except OSError as error:
            raise unreadable(f"{quoted(entry.path)} cannot be saved: {error.strerror}") from None
        tops[root / parts[0]], start = None, start + entry.size
    return list(tops)


def on_files(
    header: Header,
    contents: memoryview,
    job: Callable[[list[Path], Teller], T],
    readers: Readers,
    meter: Meter,
) -> T:
    """Run a job on the files, in another process."""
    listed = [each.name for each in readers.models.listed]
    if (name := header.options.get("encoder")) not in (None, *listed):
        raise not_listed(str(name))
    with tempfile.TemporaryDirectory(prefix=SCRATCH, dir=temporary_folder()) as scratch:
        meter.progress = Progress("getting ready")
        paths = _unpack(header, contents, Path(scratch, ROOT))
        try:
            outcome: T = readers.run(partial(job, paths), Path(scratch, "result"), meter)
        except InvalidRequestError as error:
            error.message = error.message.replace(f"{scratch}/{ROOT}/", "")
            raise
    return outcome
