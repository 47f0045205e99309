"""Durable file operations, and the errors that the disk's failures become."""

import errno
import fcntl
import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spanseek.model.errors import damaged
from spanseek_client import DiskFullError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_SQLITE_NO_ROOM = ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE")
_SQLITE_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_IOERR_SHORT_READ")
_GARBLED = re.compile("Could not decode|no such (table|column)|has no column")


def no_room(collection: str, cause: str) -> DiskFullError:
    return DiskFullError(
        f"no room on the disk to write to collection {collection!r} ({cause}); nothing was "
        "changed, and writing works again once there is room"
    )


def raise_if_known(error: BaseException, collection: str) -> None:
    """Report a full disk and a damaged database as such."""
    name = getattr(error, "sqlite_errorname", "")
    if getattr(error, "errno", None) in _NO_ROOM or name in _SQLITE_NO_ROOM:
        raise no_room(collection, str(error)) from error
    garbled = isinstance(error, sqlite3.OperationalError) and _GARBLED.search(str(error))
    if name.startswith(_SQLITE_DAMAGE) or garbled:
        cause = garbled[0] if garbled else name
        raise damaged(collection, f"records.sqlite cannot be read ({cause})") from error


@contextmanager
def disk_errors(collection: str) -> Iterator[None]:
    """Apply `raise_if_known` to the errors of a block."""
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        raise_if_known(error, collection)
        raise


def sync(descriptor: int) -> None:
    """Force a file's contents onto the disk."""
    if hasattr(fcntl, "F_FULLFSYNC"):  # on macOS, fsync stops at the drive's cache
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    else:
        os.fsync(descriptor)


def sync_path(path: Path) -> None:
    """Force a file, or the names in a folder, onto the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync(descriptor)
    finally:
        os.close(descriptor)


def replace_file(path: Path, content: bytes) -> None:
    """Write a file so that a crash leaves its old content or its new one."""
    partial = path.with_name(path.name + ".partial")
    try:
        partial.write_bytes(content)
        sync_path(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    sync_path(path.parent)
