"""The lock that lets a database with no log be read in place, while a writer may start.

SQLite's own locks live in the files of its log, which a reader would have to create. So where there
are none, a reader shares a lock on the collection's folder and takes the database as unchanging.
A writer that finds the lock taken commits to its log as usual, but moves none of it into the
database. No new read in place begins while the log's files exist.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path


@contextmanager
def locked(path: Path, how: int) -> Iterator[None]:
    """Hold an flock on a file or a folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, how)
        yield
    finally:
        fcntl.flock(descriptor, fcntl.LOCK_UN)  # even if a fork has copied the descriptor
        os.close(descriptor)


def keep_at_rest(folder: Path) -> ExitStack:
    """Until the result is closed, no writer removes a log, or empties one that it starts."""
    held = ExitStack()
    held.enter_context(locked(folder, fcntl.LOCK_SH))
    return held


@contextmanager
def unread(folder: Path) -> Iterator[bool]:
    """Whether nothing reads the database in place. If so, nothing begins to during the block."""
    with ExitStack() as held:
        free = True
        try:
            held.enter_context(locked(folder, fcntl.LOCK_EX | fcntl.LOCK_NB))
        except BlockingIOError:
            free = False
        except FileNotFoundError:  # the collection has been deleted
            pass
        yield free
