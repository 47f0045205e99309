"""This process's SQLite connections: few enough for its limit on open files, and none forked.

A connection that crosses a fork is a danger. Closing it in the child can write a stale log into
the database, and SQLite's record of the locks that it held misleads every later connection to the
same file. Connections are cheap to open again, so all are closed before a fork.
"""

import ctypes
import os
import resource
import threading
from abc import ABC, abstractmethod
from collections import Counter, OrderedDict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Generic, TypeVar

from spanseek.backends.local.storage.database import FILE, Database
from spanseek.backends.local.storage.modes import ReadOnlyDatabase, WritableDatabase
from spanseek_client import ConflictError, NotFoundError

D = TypeVar("D", bound=Database)

_FILES_PER_CONNECTION = 16  # one opens up to three, so over four fifths are left for other uses
_FEWEST, _MOST = 4, 4096
_FORK_PATIENCE, _CLOSE_PATIENCE = 2.0, 3.0  # seconds to wait for connections that are in use
_READER_PATIENCE = 30.0


def _identity(folder: Path) -> tuple[int, int]:
    status = (folder / FILE).stat()
    return status.st_dev, status.st_ino


def _most_connections() -> int:
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return _MOST if files < 0 else min(_MOST, max(_FEWEST, files // _FILES_PER_CONNECTION))


class _Ledger:
    """A connection is idle in a pool, or else `busy`, from before it opens until it is shut."""

    def __init__(self, inherited: Iterable[tuple[int, int]] = ()) -> None:
        self.lock = threading.Lock()
        self.changed = threading.Condition(self.lock)
        self.pools = OrderedDict["Connections[Any]", None]()
        """Those with idle connections, the least recently used first."""
        self.busy: dict[object, Connections[Any]] = {}
        self.overdue: set[object] = set()
        """Those that a fork has waited for in vain. Ctrl-C can lose one for good."""
        self.forks = 0
        self.inherited = set(inherited)
        """The databases that were in use when this process was forked."""
        self.written = Counter[tuple[int, int]]()
        """The databases that this process has open for writing."""
        self.draining: set[tuple[int, int]] = set()
        """Those whose read-only connections are being closed, to make way for a writer's."""

    def shut(self, pool: "Connections[Any]", connections: list[Any]) -> None:
        """Close connections. The caller's lock is let go meanwhile, as closing syncs the disk."""
        self.busy.update(dict.fromkeys(connections, pool))
        self.lock.release()
        try:
            for records in connections:
                records.close()
        finally:
            self.lock.acquire()
            for records in connections:
                del self.busy[records]
            self.changed.notify_all()

    def shut_idle(self, pool: "Connections[Any]") -> None:
        self.pools.pop(pool, None)
        idle, pool.idle = pool.idle, []
        self.shut(pool, [records for records, _ in idle])

    def make_room(self, most: int) -> None:
        while self.pools and len(self.busy) + sum(len(pool.idle) for pool in self.pools) > most:
            self.shut_idle(next(iter(self.pools)))


_ledger = _Ledger()


def _before_fork() -> None:
    ledger = _ledger
    ledger.lock.acquire()
    ledger.forks += 1
    ledger.make_room(0)
    ledger.changed.wait_for(lambda: ledger.busy.keys() <= ledger.overdue, _FORK_PATIENCE)
    ledger.overdue = set(ledger.busy)


def _after_fork_in_parent() -> None:
    _ledger.forks -= 1
    _ledger.changed.notify_all()
    _ledger.lock.release()


def _after_fork_in_child() -> None:
    global _ledger
    parents = _ledger
    _ledger = _Ledger([*parents.inherited, *(pool.identity for pool in parents.busy.values())])
    if (
        parents.busy
    ):  # a reference that is never given back keeps them from being closed, even at exit
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(parents))


os.register_at_fork(
    before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child
)


class Connections(ABC, Generic[D]):
    """The connections to one collection's database, opened as needed and closed when room is."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.identity = folder, _identity(folder)
        self._ledger, self._closed = _ledger, False
        self._opening = threading.Lock()
        self.idle: list[tuple[D, object]] = []
        """Each with the state on which it still has a read transaction, or None."""
        self._reusable: object = None
        if self.identity in _ledger.inherited:
            raise ConflictError(
                f"collection {folder.name!r} was in use by another thread when this process was "
                "forked, so SQLite cannot open it safely here; start the process by 'spawn'",
                code="wrong_process",
            )

    @abstractmethod
    def _open(self) -> D: ...

    def require_open(self) -> None:
        if self._closed or self._ledger is not _ledger:
            raise NotFoundError(
                f"collection {self._folder.name!r} has been deleted or closed",
                code="collection_not_found",
            )

    def take(self) -> tuple[D, object]:
        """A connection, and the state on which it has a read transaction, if it has one."""
        ledger, ticket = self._ledger, object()
        self.require_open()
        with ledger.lock:
            while ledger.forks or self.identity in ledger.draining:
                ledger.changed.wait()
            if self.idle:
                taken = self.idle.pop()
                ledger.busy[taken[0]] = self
                return taken
            ledger.busy[ticket] = self
        records = None
        try:
            with ledger.lock:
                ledger.make_room(_most_connections())
            with self._opening:
                self.require_open()
                records = self._open()
            return records, None
        finally:
            with ledger.lock:
                del ledger.busy[ticket]
                if records:
                    ledger.busy[records] = self
                ledger.changed.notify_all()

    def give_back(self, records: D, state: object = None) -> None:
        """A read transaction on the reusable state stays open, so the next need not be begun."""
        ledger = self._ledger
        with ledger.lock:
            if self._closed or ledger.forks or self.identity in ledger.draining:
                ledger.shut(self, [records])
                return
            del ledger.busy[records]
            if state is None or state is not self._reusable:
                state = None
                records.end()
            self.idle.append((records, state))
            ledger.pools[self] = None
            ledger.pools.move_to_end(self)

    def reuse(self, state: object) -> None:
        """Keep transactions on this state alone. Others would go stale, and pin SQLite's log."""
        with self._ledger.lock:
            self._reusable = state
            for at, (records, own) in enumerate(self.idle):
                if own is not None and own is not state:
                    records.sql.rollback()
                    self.idle[at] = records, None

    def close(self, *, wait: bool) -> None:
        """Those in use are closed as they come back, which `wait` waits a while for."""
        ledger = self._ledger
        with self._opening, ledger.lock:
            self._closed = True
        with ledger.lock:
            ledger.shut_idle(self)
            ledger.changed.wait_for(
                lambda: not (wait and self in ledger.busy.values()), _CLOSE_PATIENCE
            )


class WritableConnections(Connections[WritableDatabase]):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        with self._ledger.lock:
            self._ledger.written[self.identity] += 1
            if not self._drain_readers():
                self._ledger.written[self.identity] -= 1
                raise ConflictError(
                    f"collection {folder.name!r} cannot be opened for writing during a long "
                    "read-only call on it in the same process; try again after that call"
                )

    def _drain_readers(self) -> bool:
        """Close this process's connections that would keep ours from writing."""
        ledger = self._ledger

        def drained() -> bool:
            own = (
                records for records, pool in ledger.busy.items() if pool.identity == self.identity
            )
            return not any(getattr(records, "blocks_writers", True) for records in own)

        ledger.draining.add(self.identity)
        try:
            for pool in [pool for pool in ledger.pools if pool.identity == self.identity]:
                ledger.shut_idle(pool)
            return ledger.changed.wait_for(drained, _READER_PATIENCE)
        finally:
            ledger.draining.discard(self.identity)
            ledger.changed.notify_all()

    def _open(self) -> WritableDatabase:
        return WritableDatabase(self._folder)

    def close(self, *, wait: bool) -> None:
        was_open = not self._closed
        super().close(wait=wait)
        with self._ledger.lock:
            self._ledger.written[self.identity] -= was_open
            if not self._ledger.written[self.identity]:
                del self._ledger.written[self.identity]


class ReadOnlyConnections(Connections[ReadOnlyDatabase]):
    def _open(self) -> ReadOnlyDatabase:
        return ReadOnlyDatabase(self._folder, marks_log=self._ledger.written[self.identity] > 0)

    def discard(self, records: ReadOnlyDatabase) -> None:
        """Close a connection in place of giving it back."""
        with self._ledger.lock:
            self._ledger.shut(self, [records])

    def shut_idle(self) -> None:
        with self._ledger.lock:
            self._ledger.shut_idle(self)
