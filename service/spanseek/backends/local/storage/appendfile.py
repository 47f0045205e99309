"""A file that grows at its end and is read through a memory map."""

import ctypes
import mmap
import os
import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.backends.local.storage import disk
from spanseek.model.errors import damaged

_SMALLEST_MAP, _LARGE_FILE, _LARGE_MAP = 1 << 20, 1 << 25, 1 << 34

# Python's mmap refuses to map beyond the end of a file. Mapping again after each append would
# throw away the page tables, and cost every query a page fault for each basis that it reads.
_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.restype = ctypes.c_ssize_t
_libc.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_int64]
_libc.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
_libc.mincore.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p]

# Only a hint: the disk works on one part of a batch while the next is copied.
_SYNC_FILE_RANGE_WRITE, _WORTH_STARTING = 2, 1 << 18
if _start_writing := getattr(_libc, "sync_file_range", None):
    _start_writing.argtypes = [ctypes.c_int, ctypes.c_int64, ctypes.c_int64, ctypes.c_uint]


class _Mapping:
    """A read-only map that lasts as long as any array over it."""

    def __init__(self, descriptor: int, size: int) -> None:
        address = _libc.mmap(None, size, mmap.PROT_READ, mmap.MAP_SHARED, descriptor, 0)
        if address == -1:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        weakref.finalize(self, _libc.munmap, address, size).atexit = False
        self.__array_interface__ = {
            "version": 3,
            "shape": (size,),
            "typestr": "|u1",
            "data": (address, True),
        }


def _with_room(descriptor: int, size: int) -> NDArray[np.uint8]:
    """A map with room for the file to grow. It takes addresses only, which may be limited."""
    if _LARGE_FILE <= size < _LARGE_MAP // 4:
        with suppress(OSError):
            return np.asarray(_Mapping(descriptor, _LARGE_MAP))
    return np.asarray(_Mapping(descriptor, max(4 * size, _SMALLEST_MAP)))


def map_cached_pages(contents: NDArray[Any], checkpoint: Callable[[], None]) -> None:
    """Touch those pages of a file's contents that the system has in memory. It reads no disk.

    The first touch of a page is a fault, and those would take most of a new query's time.
    """
    octets = contents.reshape(-1).view(np.uint8)
    for start in range(0, len(octets), _LARGE_FILE):
        checkpoint()
        some = octets[start : start + _LARGE_FILE]
        cached = np.zeros(-(-len(some) // mmap.PAGESIZE), np.uint8)
        if not _libc.mincore(some.ctypes.data, len(some), cached.ctypes.data):
            some.take(np.flatnonzero(cached & 1) * mmap.PAGESIZE)


class Pin:
    """Knows one file from any that takes its name. A map keeps its inode from being used again."""

    def __init__(self, path: Path) -> None:
        self._path = str(path)
        with FileIO(path) as file:
            self._status, self._map = os.fstat(file.fileno()), _Mapping(file.fileno(), 1)

    def in_place(self) -> bool:
        try:
            return os.path.samestat(os.stat(self._path), self._status)
        except FileNotFoundError:
            return False


class AppendFile:
    """One writer appends; readers keep arrays over the part that existed when they looked.

    A map needs no descriptor, so the file is open only from a write until its `sync`.
    """

    def __init__(self, path: Path, *, create: bool = False) -> None:
        self.path = path
        if create:
            path.write_bytes(b"")
        self._status = path.stat()
        self.size = self._status.st_size
        self._unsynced: FileIO | None = None
        self._map: NDArray[np.uint8] = np.empty(0, np.uint8)

    def _open(self, mode: str = "r+") -> FileIO:
        file = FileIO(self.path, mode)
        if not os.path.samestat(os.fstat(file.fileno()), self._status):
            file.close()
            raise damaged(self.path.parent.name, f"{self.path.name} was replaced while in use")
        return file

    def append(self, array: NDArray[Any]) -> None:
        """Write an array's bytes at the end. They are durable after `sync`."""
        rest = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        self._unsynced = self._unsynced or self._open()
        descriptor, start = self._unsynced.fileno(), self.size
        while len(rest):
            written = os.pwrite(descriptor, rest.data, self.size)
            self.size += written
            rest = rest[written:]
        if self.size - start >= _WORTH_STARTING and _start_writing:
            _start_writing(descriptor, start, self.size - start, _SYNC_FILE_RANGE_WRITE)

    def sync(self) -> None:
        with self._unsynced or self._open() as file:
            self._unsynced = None
            disk.sync(file.fileno())

    def erase(self, stretches: Iterable[tuple[int, int]]) -> None:
        """Overwrite each from its start to its end with zeros, the start last, and sync."""
        zeros = memoryview(bytes(_SMALLEST_MAP))
        with self._open() as file:
            for start, end in stretches:
                for at in reversed(range(start, end, len(zeros))):
                    os.pwrite(file.fileno(), zeros[: end - at], at)
            disk.sync(file.fileno())

    def rewind(self, size: int) -> None:
        """Go on from an earlier size. The bytes beyond it stay until `trim` or the next append."""
        self.close()
        self.size = size

    @property
    def surplus(self) -> int:
        """The bytes that the file has beyond the size. Negative if it is shorter."""
        return self.path.stat().st_size - self.size

    def trim(self) -> None:
        """Cut off whatever lies beyond the size."""
        with self._open() as file:
            if os.fstat(file.fileno()).st_size > self.size:
                file.truncate(self.size)

    def contents(self) -> NDArray[np.uint8]:
        """The bytes written so far."""
        if len(self._map) < self.size:
            with self._open("r") as file:
                self._map = _with_room(file.fileno(), self.size)
        return self._map[: self.size]

    def close(self) -> None:
        if self._unsynced:
            self._unsynced.close()
            self._unsynced = None
