"""Dropped files, read by the same readers as the command line's.

An upload is one line of JSON, which lists the files, followed by their bytes. Multipart parsing
would run on the event loop, and stops at a thousand files.
"""

import hashlib
import itertools
import multiprocessing
import pickle
import tempfile
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Annotated

from pydantic import Field
from pydantic_core import from_json

from spanseek.readers.reading import read_sets
from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek_client import InvalidRequestError, LimitError
from spanseek_client.protocol.requests import Request
from spanseek_client.protocol.values import JsonObject
from spanseek_client.protocol.wording import quoted

_ROOT, _SCRATCH = "dropped", "spanseek-upload-"
_PATIENCE = 120  # seconds
_LONGEST_HEADER = 8 << 20
_MOST_HEADER_VALUES = 400_000  # each file takes three


class _Entry(Request):
    path: str
    size: Annotated[int, Field(ge=0)]


class Header(Request):
    files: list[_Entry] = Field(min_length=1, max_length=50_000, fail_fast=True)
    options: JsonObject
    settings: JsonObject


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


def _read(
    paths: list[Path], context: Context, most: int | None, result: Path, pipe: Connection
) -> None:
    """The sets go by a file: `recv` would unpickle them all in one call, holding the GIL."""
    tempfile.tempdir = str(result.parent)  # which is removed even if this process is killed
    try:
        sets, size = [], 0
        with closing(read_sets(paths, context)) as found:
            for each in itertools.islice(found, most):
                sets.append(each)
                if (size := size + each.vectors.nbytes) > context.options.max_bytes:
                    raise LimitError(
                        "these files unpack to too much for the console; use `spanseek add`"
                    )
        with result.open("wb") as file:
            pickle.dump((sets, context), file, pickle.HIGHEST_PROTOCOL)
        pipe.send(None)
    except InvalidRequestError as error:
        pipe.send(error)


def read_upload(
    header: Header, contents: memoryview, context: Context, most: int | None = None
) -> tuple[list[VectorSet], Context]:
    """Read in a process of its own, so that a file that crashes a parser cannot stop the server."""
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory(prefix=_SCRATCH) as scratch:
        paths = _unpack(header, contents, Path(scratch, _ROOT))
        result = Path(scratch, "sets")
        ours, theirs = spawn.Pipe(duplex=False)
        with ours:
            with theirs:
                reader = spawn.Process(target=_read, args=(paths, context, most, result, theirs))
                reader.start()
            try:
                if not ours.poll(_PATIENCE):
                    raise LimitError(f"reading took over {_PATIENCE} seconds; use `spanseek add`")
                error: InvalidRequestError | None = ours.recv()
            except EOFError:
                raise unreadable("a file is damaged in a way that stopped its reader") from None
            finally:
                reader.kill()
                reader.join()
        if error:
            error.message = error.message.replace(f"{scratch}/{_ROOT}/", "")
            raise error
        with result.open("rb") as file:
            sets, context = pickle.load(file)
    return [_without_the_root(each) for each in sets], context


def _without_the_root(each: VectorSet) -> VectorSet:
    """Our own folder is no label. Loose pictures have no name, so their contents give them one."""
    each = replace(each, origin=None)  # the browser does not say where a file came from
    if each.id == _ROOT:
        digest = hashlib.sha256(each.vectors.tobytes()).hexdigest()[:8]
        return replace(each, id=f"{_ROOT}/images-{digest}")
    is_ours = each.label == _ROOT or str(each.label).startswith(_SCRATCH)
    return replace(each, label=None) if is_ours else each
