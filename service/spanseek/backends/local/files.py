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

from spanseek.backends.local.appendfile import AppendFile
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

    def __init__(self, folder: Path, layout: Layout, extent: Extent, *, create: bool) -> None:
        """Create empty files, or open them as far as `extent`."""
        self._layout, self.extent = layout, extent
        self._files: list[AppendFile] = []
        for name, size in zip(FILES, self._sizes(extent), strict=True):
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

    def _sizes(self, extent: Extent) -> tuple[int, int, int, int]:
        rows, dim = extent.rows, self._layout.dim
        summaries = 8 * (extent.floats // dim + HEAD * rows) if dim else 0
        return rows * ENTRY.itemsize, rows * self._layout.code_width, extent.floats * 4, summaries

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

    def trim(self) -> None:
        """Give back the space beyond the extent, which no commit may refer to."""
        for file in self._files:
            file.trim()

    def rows(self) -> Rows:
        entries, codes, bases, words = (file.contents() for file in self._files)
        codes = codes.reshape(-1, self._layout.code_width)
        floats, summaries = bases.view(np.float32), words.view(np.float64)
        return Rows(entries.view(ENTRY), codes, floats, summaries, self._layout.dim)

    def remove(self) -> None:
        """Delete the files. Readers keep their maps."""
        for file in self._files:
            file.close()
            file.path.unlink(missing_ok=True)
