"""Items as arrays: for each *row* an entry, a code and a basis."""

import functools
from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import float32, int64
from numpy.typing import NDArray

from spanseek.model.checksums import ENTRY, failing, seal
from spanseek.native.jit import kernel, reads

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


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
class Rows:
    """Some rows, in memory or mapped from files. They never change."""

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
