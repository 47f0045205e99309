"""The append-only files of a collection: one *row* for each item ever written to them.

`entries` says where each row's basis is, `codes` holds the features, `bases` the vectors, and
`summaries` what is known of the samples. Where those are kept they are in `samples`, and `ends`
says where each row's end. A row that is deleted or replaced stays until compaction, or a change of
settings, starts the next *generation* of files.
"""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.backends.local.storage.appendfile import AppendFile
from spanseek.model.checksums import ENTRY
from spanseek.model.errors import damaged
from spanseek.model.kept import Packed
from spanseek.model.paging import wariness
from spanseek.model.rows import Layout, Rows
from spanseek.model.summaries import HEAD

FILES = ("entries", "codes", "bases", "summaries", "ends", "samples")
_ENDS, _SAMPLES = 4, 5


@dataclass(frozen=True)
class Extent:
    """How much of which files a commit refers to."""

    generation: int = 0
    rows: int = 0
    floats: int = 0
    entries_crc: int = 0
    sample_bytes: int = 0
    ends_crc: int = 0


class RowFiles:
    """One generation of the files."""

    _names: tuple[str, ...] = FILES

    def __init__(self, folder: Path, layout: Layout, extent: Extent, *, create: bool) -> None:
        """Create empty files, or open them as far as `extent`."""
        self._layout, self.extent = layout, extent
        if not layout.keeps_samples:
            self._names = self._names[:_ENDS]
        self._files: list[AppendFile] = []
        for name, size in zip(self._names, self._sizes(extent), strict=True):
            path = folder / f"{name}.{extent.generation}"
            if not create and (not path.is_file() or path.stat().st_size < size):
                raise damaged(folder.name, f"{path.name} is missing or shorter than {size} bytes")
            self._files.append(AppendFile(path, create=create))
        self.rewind(extent)
        self._check_since(Extent(extent.generation))
        self.wary = wariness(4 * extent.floats)

    def _sizes(self, extent: Extent) -> tuple[int, ...]:
        rows, dim, width = extent.rows, self._layout.dim, self._layout.code_width
        summaries = 8 * (extent.floats // dim + HEAD * rows) if dim else 0
        sizes = rows * ENTRY.itemsize, rows * width, extent.floats * 4, summaries
        return (*sizes, 8 * rows, extent.sample_bytes)[: len(self._names)]

    def _check_since(self, old: Extent) -> None:
        """The two files that say where the rest is are checked whole."""
        sums = {0: (old.entries_crc, self.extent.entries_crc)}
        if self._layout.keeps_samples:
            sums[_ENDS] = old.ends_crc, self.extent.ends_crc
        for at, (before, after) in sums.items():
            file = self._files[at]
            if zlib.crc32(file.contents()[self._sizes(old)[at] :].data, before) != after:
                raise damaged(file.path.parent.name, f"{file.path.name} fails its checksum")

    def extend(self, extent: Extent) -> None:
        """Take in the rows that another process has appended and committed."""
        old = self.extent
        self.rewind(extent)
        try:
            if short := [file.path for file in self._files if file.surplus < 0]:
                raise damaged(short[0].parent.name, "a file is shorter than was committed")
            self._check_since(old)
        except BaseException:
            self.rewind(old)
            raise

    def append(self, rows: Rows) -> None:
        """Write rows whose offsets count from zero. They are durable after `sync`."""
        old, entries = self.extent, rows.entries.copy()
        entries["offset"] += old.floats
        arrays: list[NDArray[Any]] = [entries, rows.codes, rows.floats, rows.summaries]
        sample_bytes, ends_crc = old.sample_bytes, old.ends_crc
        if rows.kept:
            arrays += rows.kept.ends + sample_bytes, rows.kept.content
            sample_bytes += len(rows.kept.content)
            ends_crc = zlib.crc32(arrays[_ENDS].tobytes(), ends_crc)
        for file, array in zip(self._files, arrays, strict=True):
            file.append(array)
        self.extent = Extent(
            old.generation,
            old.rows + len(rows),
            old.floats + len(rows.floats),
            zlib.crc32(entries.tobytes(), old.entries_crc),
            sample_bytes,
            ends_crc,
        )

    def erase_samples(self, stretches: Iterable[tuple[int, int]]) -> None:
        """Overwrite stretches of the samples with zeros, durably. No live row may be in them."""
        self._files[_SAMPLES].erase(stretches)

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
        kept = None
        if self._layout.keeps_samples:
            kept = Packed(
                self._files[_ENDS].contents().view(np.int64), self._files[_SAMPLES].contents()
            )
        return Rows(entries, codes, bases.view(np.float32), summaries, self._layout.dim, kept)

    def _summaries(self, entries: NDArray[Any]) -> NDArray[np.float64]:
        return self._files[3].contents().view(np.float64)

    def remove(self) -> None:
        """Delete the files. Readers keep their maps."""
        for file in self._files:
            file.close()
            file.path.unlink(missing_ok=True)
