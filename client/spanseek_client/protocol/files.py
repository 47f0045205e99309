"""The local end of a download or an upload."""

import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_PIECE = 1 << 20


def read_pieces(path: Path) -> Iterator[bytes]:
    """A file's contents."""
    with path.open("rb") as file:
        while piece := file.read(_PIECE):
            yield piece


@contextmanager
def receiving(path: Path) -> Iterator[Callable[[bytes], object]]:
    """Write a file that takes its name, over any old one, only once it is whole and on disk."""
    partial = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        file = partial.open("wb")
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    try:
        with file:
            yield file.write
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
