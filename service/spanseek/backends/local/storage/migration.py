"""Bringing a collection's folder up from format 1, which lacks the file of summaries.

Nothing that format 1 wrote is changed. The new file means nothing until a commit names a later
format, so a migration that is cut short simply starts again. From format 2, that commit is all that
it takes, as such a collection keeps no samples.
"""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.backends.local.storage.appendfile import AppendFile
from spanseek.backends.local.storage.disk import sync_path
from spanseek.backends.local.storage.rowfiles import FILES, Extent, RowFiles
from spanseek.geometry.lapack import Doubles
from spanseek.model.checksums import ENTRY, Stored, seal_summaries
from spanseek.model.errors import damaged
from spanseek.model.summaries import plain_summaries
from spanseek.native.jit import frozen

_ROWS_AT_ONCE = 1 << 16


def _plain_summaries(entries: NDArray[Any], dim: int) -> Iterator[Doubles]:
    for start in range(0, len(entries) if dim else 0, _ROWS_AT_ONCE):
        some = entries[start : start + _ROWS_AT_ONCE].copy()
        some["offset"] -= some["offset"][0]
        summaries, unread = plain_summaries(some["rank"]), np.empty(0, np.float32)
        seal_summaries(Stored(frozen(some), frozen(unread), frozen(summaries), dim), summaries)
        yield summaries


class UnmigratedFiles(RowFiles):
    """Files of format 1, to be read as they are. Their summaries are made in memory."""

    _names = FILES[:3]

    def _summaries(self, entries: NDArray[Any]) -> Doubles:
        return np.concatenate([np.empty(0), *_plain_summaries(entries, self._layout.dim)])


def add_summaries(folder: Path, extent: Extent, dim: int) -> None:
    """Give every row the summary of an item with no samples, durably."""
    path = folder / f"entries.{extent.generation}"
    entries = np.fromfile(path, ENTRY, extent.rows) if path.is_file() else np.empty(0, ENTRY)
    if len(entries) < extent.rows or zlib.crc32(entries.tobytes()) != extent.entries_crc:
        raise damaged(folder.name, f"{path.name} is missing or fails its checksum")
    file = AppendFile(folder / f"summaries.{extent.generation}", create=True)
    try:
        for summaries in _plain_summaries(entries, dim):
            file.append(summaries)
        file.sync()
    finally:
        file.close()
    sync_path(folder)
