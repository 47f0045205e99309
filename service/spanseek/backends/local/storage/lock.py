"""The lock by which one process holds a data folder."""

import fcntl
import os
import threading
from pathlib import Path

from spanseek_client import ConflictError

_held: set["FolderLock"] = set()
_changing = threading.RLock()  # a fork must not come between opening a descriptor and listing it


class FolderLock:
    """A fork shares the lock with the child, so a child lets go of its share at once."""

    def __init__(self, path: Path, lent: int | None = None) -> None:
        self._path, self._owner, self._borrowed = path, os.getpid(), lent is not None
        self.is_ours = True
        """False in a forked child."""
        with _changing:
            self._descriptor = os.open(path, os.O_RDONLY) if lent is None else os.dup(lent)
            _held.add(self)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BaseException as error:
            self._forget()
            if not isinstance(error, BlockingIOError):
                raise
            raise ConflictError(
                f"the data folder {path} is locked: another Spanseek has it open for writing. Stop "
                "that one, connect to it by URL, or open the folder read-only",
                code="folder_locked",
            ) from None

    def lend(self) -> int:
        """A descriptor that keeps the lock in forked children, one of which may then write."""
        return os.dup(self._descriptor)

    def wrong_process(self) -> ConflictError:
        """The error for any use of the folder by a process that does not hold it."""
        return ConflictError(
            f"the data folder {self._path} belongs to process {self._owner}, which opened it, and "
            "no other process can use that client. Make these calls in that process or its "
            "threads; or open the folder with read_only=True; or run `spanseek serve` on it, and "
            "give the workers a Client",
            code="wrong_process",
        )

    def _forget(self) -> None:
        with _changing:
            if self in _held:
                _held.remove(self)
                os.close(self._descriptor)

    def release(self) -> None:
        with _changing:
            if self.is_ours and self in _held:
                if not self._borrowed:  # even if a child has yet to let go
                    fcntl.flock(self._descriptor, fcntl.LOCK_UN)
                self._forget()


def _after_fork_in_child() -> None:
    for lock in list(_held):
        lock.is_ours = False
        lock._forget()
    _changing.release()


os.register_at_fork(
    before=_changing.acquire, after_in_parent=_changing.release, after_in_child=_after_fork_in_child
)
