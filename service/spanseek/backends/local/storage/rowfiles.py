"""The append-only files of a collection: one *row* for each item ever written to them.

`entries` says where each row's basis is, `codes` holds the features, `bases` the vectors, and
`summaries` what else is kept of the samples. A row that is deleted or replaced stays until
compaction starts the next *generation* of files.
"""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.backends.local.storage.appendfile import AppendFile
from spanseek.model.checksums import ENTRY
from spanseek.model.errors import damaged
from spanseek.model.rows import Layout, Rows
from spanseek.model.summaries import HEAD

FILES = ("entries", "codes", "bases", "summaries")


@dataclass(frozen=True)
class Extent:
    """How much of which files a commit refers to."""

    generation: int = 0
    rows: int = 0
    floats: int = 0
    entries_crc: int = 0


class RowFiles:
    """One generation of the files."""

    _names: tuple[str, ...] = FILES

    def __init__(self, folder: Path, layout: Layout, extent: Extent, *, create: bool) -> None:
        """Create empty files, or open them as far as `extent`."""
        self._layout, self.extent = layout, extent
        self._files: list[AppendFile] = []
        for name, size in zip(self._names, self._sizes(extent), strict=True):
            path = folder / f"{name}.{extent.generation}"
            if not create and (not path.is_file() or path.stat().st_size < size):
                raise damaged(folder.name, f"{path.name} is missing or shorter than {size} bytes")
            self._files.append(AppendFile(path, create=create))
        if (
            zlib.crc32(self._files[0].contents()[: self._sizes(extent)[0]].data)
            != extent.entries_crc
        ):
            raise damaged(folder.name, f"{self._files[0].path.name} fails its checksum")
        self.rewind(extent)

    def _sizes(self, extent: Extent) -> tuple[int, ...]:
        rows, dim, width = extent.rows, self._layout.dim, self._layout.code_width
        summaries = 8 * (extent.floats // dim + HEAD * rows) if dim else 0
        sizes = rows * ENTRY.itemsize, rows * width, extent.floats * 4, summaries
        return sizes[: len(self._names)]

    def extend(self, extent: Extent) -> None:
        """Take in the rows that another process has appended and committed."""
        old, entries = self.extent, self._files[0]
        self.rewind(extent)
        try:
            if any(file.surplus < 0 for file in self._files):
                raise damaged(entries.path.parent.name, "a file is shorter than was committed")
            fresh = entries.contents()[old.rows * ENTRY.itemsize :]
            if zlib.crc32(fresh.data, old.entries_crc) != extent.entries_crc:
                raise damaged(entries.path.parent.name, f"{entries.path.name} fails its checksum")
        except BaseException:
            self.rewind(old)
            raise

    def append(self, rows: Rows) -> None:
        """Write rows whose offsets count from zero. They are durable after `sync`."""
        old, entries = self.extent, rows.entries.copy()
        entries["offset"] += old.floats
        arrays: list[NDArray[Any]] = [entries, rows.codes, rows.floats, rows.summaries]
        for file, array in zip(self._files, arrays, strict=True):
            file.append(array)
        crc = zlib.crc32(entries.tobytes(), old.entries_crc)
        floats = old.floats + len(rows.floats)
        self.extent = Extent(old.generation, old.rows + len(rows), floats, crc)

    def sync(self) -> None:
        for file in self._files:
            file.sync()

    def rewind(self, extent: Extent) -> None:
        """Forget what was appended after `extent`."""
        self.extent = extent
        for file, size in zip(self._files, self._sizes(extent), strict=True):
            file.rewind(size)

    @property
    def has_surplus(self) -> bool:
        return any(file.surplus for file in self._files)

    def trim(self) -> None:
        """Give back the space beyond the extent, which no commit may refer to."""
        for file in self._files:
            file.trim()

    def rows(self) -> Rows:
        entries, codes, bases = (file.contents() for file in self._files[:3])
        entries, codes = entries.view(ENTRY), codes.reshape(-1, self._layout.code_width)
        summaries = self._summaries(entries)
        return Rows(entries, codes, bases.view(np.float32), summaries, self._layout.dim)

    def _summaries(self, entries: NDArray[Any]) -> NDArray[np.float64]:
        return self._files[3].contents().view(np.float64)

    def remove(self) -> None:
        """Delete the files. Readers keep their maps."""
        for file in self._files:
            file.close()
            file.path.unlink(missing_ok=True)
