"""The append-only files of a collection: one *row* for each item ever written to them.

`entries` says where each row's basis is, `codes` holds the features, and `bases` the vectors.
A row that is deleted or replaced stays until compaction starts the next *generation* of files.
"""

import functools
import zlib
from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numba import float32, int64
from numpy.typing import NDArray

from spanseek.native.jit import kernel, reads
from spanseek.store.appendfile import AppendFile
from spanseek.store.checksums import ENTRY, failing, seal
from spanseek.store.disk import damaged

Integers = NDArray[np.int64]

FILES = ("entries", "codes", "bases")


@kernel(reads(float32), reads(int64), reads(int64))
def _gather(
    floats: NDArray[np.float32], starts: Integers, lengths: Integers
) -> NDArray[np.float32]:
    gathered, end = np.empty(lengths.sum(), np.float32), 0
    for run in range(len(starts)):
        source, target = floats[starts[run] :], gathered[end:]
        for at in range(lengths[run]):
            target[at] = source[at]
        end += lengths[run]
    return gathered


@dataclass(frozen=True)
class Layout:
    """The shape of a collection's rows."""

    dim: int
    """0 where no bases are kept."""
    code_width: int


@dataclass(frozen=True)
class Extent:
    """How much of which files a commit refers to."""

    generation: int = 0
    rows: int = 0
    floats: int = 0
    entries_crc: int = 0


@dataclass(frozen=True)
class Rows:
    """The files' contents up to some extent. Later appends do not change them."""

    entries: NDArray[Any]
    codes: NDArray[np.uint8]
    floats: NDArray[np.float32]
    dim: int

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def size(self) -> int:
        """In bytes."""
        return self.entries.nbytes + self.codes.nbytes + self.floats.nbytes

    def size_of(self, rank: Any) -> Any:
        """The bytes in a row of some rank, or in each of an array of ranks."""
        return ENTRY.itemsize + self.codes.shape[1] + 4 * self.dim * rank

    def bases(self, rows: slice | Integers) -> list[NDArray[np.float32]]:
        """Views of some rows' bases."""
        entries = self.entries[rows]
        places = zip(entries["offset"].tolist(), entries["rank"].tolist(), strict=True)
        dim = self.dim
        return [self.floats[at : at + rank * dim].reshape(rank, dim) for at, rank in places]

    def take(self, rows: Integers) -> "Rows":
        """A copy of some rows, with offsets that count from zero."""
        entries = self.entries[rows]
        lengths = entries["rank"] * self.dim
        floats = _gather(self.floats, entries["offset"].copy(), lengths)
        entries["offset"] = lengths.cumsum() - lengths
        return Rows(entries, self.codes[rows], floats, self.dim)

    def locate(self, serials: Integers) -> Integers:
        """The rows with these serials, which ascend from row to row. Unknown ones give -1."""
        known = self.serials
        if len(serials) < 64:  # searchsorted would first copy the whole column
            rows = np.array([bisect_left(known, serial) for serial in serials.tolist()], np.int64)
        else:
            rows = np.searchsorted(known, serials)
        inside = rows < len(known)
        inside[inside] = known[rows[inside]] == serials[inside]
        return np.where(inside, rows, -1)

    @functools.cached_property
    def serials(self) -> Integers:
        serials: Integers = self.entries["serial"]
        return serials

    @functools.cached_property
    def ranks(self) -> Integers:
        ranks: Integers = self.entries["rank"]
        return ranks

    @functools.cached_property
    def words(self) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
        """The codes and the bases, as the checksums read them."""
        return self.codes.view(np.uint32), self.floats.view(np.uint32)

    def failing(self, rows: Integers, parts: int) -> Integers:
        """Those of the rows that fail the checksum of their BASIS, their CODE, or either."""
        return failing(self.entries, *self.words, self.dim, rows, parts)


def describe(
    ranks: Integers, codes: NDArray[np.uint8], floats: NDArray[np.float32], dim: int
) -> Rows:
    """New rows, with their checksums. Their offsets count from zero, and serials are unset."""
    entries = np.zeros(len(ranks), ENTRY)
    entries["rank"] = ranks
    entries["offset"] = (ranks.cumsum() - ranks) * dim
    rows = Rows(entries, codes, floats, dim)
    seal(entries, *rows.words, dim)
    return rows


def joined(parts: list[Rows]) -> Rows:
    """Several parts as one, described afresh."""
    ranks = np.concatenate([part.entries["rank"] for part in parts])
    codes = np.concatenate([part.codes for part in parts])
    return describe(ranks, codes, np.concatenate([part.floats for part in parts]), parts[0].dim)


class RowFiles:
    """One generation of the three files."""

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

    def _sizes(self, extent: Extent) -> tuple[int, int, int]:
        rows = extent.rows
        return rows * ENTRY.itemsize, rows * self._layout.code_width, extent.floats * 4

    def append(self, rows: Rows) -> None:
        """Write rows whose offsets count from zero. They are durable after `sync`."""
        old, entries = self.extent, rows.entries.copy()
        entries["offset"] += old.floats
        arrays: list[NDArray[Any]] = [entries, rows.codes, rows.floats]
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
        entries, codes, bases = (file.contents() for file in self._files)
        codes = codes.reshape(-1, self._layout.code_width)
        return Rows(entries.view(ENTRY), codes, bases.view(np.float32), self._layout.dim)

    def remove(self) -> None:
        """Delete the files. Readers keep their maps."""
        for file in self._files:
            file.close()
            file.path.unlink(missing_ok=True)
