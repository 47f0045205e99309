"""Items as arrays: for each *row* an entry, a code, a basis, a summary and what it keeps."""

import functools
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import float32, int64
from numpy.typing import NDArray

from spanseek.geometry.lapack import Doubles
from spanseek.geometry.weights import scales_at
from spanseek.model.checksums import ENTRY, Stored, failing, seal, seal_summaries
from spanseek.model.kept import Packed
from spanseek.model.summaries import HEAD, SAMPLES, Span, summary_starts
from spanseek.native.jit import frozen, kernel, reads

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


class Bases(NamedTuple):
    """The bases and summaries of some rows, within arrays that may hold those of others too."""

    floats: NDArray[np.float32]
    offsets: Integers
    """Where each basis starts."""
    summaries: Doubles
    places: Integers
    """How many rows come before each in the arrays."""

    def summary_starts(self, dim: int) -> Integers:
        return self.offsets // dim + HEAD * self.places

    def scales(self, rank: int, dim: int, weighting: float) -> Doubles:
        """√w as (count, rank), for bases of one rank."""
        starts, ranks = self.summary_starts(dim) + HEAD, np.full(len(self.offsets), rank)
        return scales_at(self.summaries, starts, ranks, weighting).reshape(-1, rank)

    def gathered(self, ranks: Integers, dim: int) -> tuple[NDArray[np.float32], Doubles]:
        """Copies of the bases and of the summaries, each end to end."""
        if not dim:
            return self.floats[:0].copy(), self.summaries[:0].copy()
        halves, starts = self.summaries.view(np.float32), 2 * self.summary_starts(dim)
        summaries = _gather(halves, starts, 2 * (ranks + HEAD)).view(np.float64)
        return _gather(self.floats, self.offsets, ranks * dim), summaries


@dataclass(frozen=True)
class Layout:
    """The shape of a collection's rows."""

    dim: int
    """Of the stored vectors. It is 0 where no bases are kept, and so no summaries."""
    code_width: int
    keeps_samples: bool = False


@dataclass(frozen=True)
class Rows:
    """Some rows, in memory or mapped from files. They never change."""

    entries: NDArray[Any]
    codes: NDArray[np.uint8]
    floats: NDArray[np.float32]
    summaries: Doubles
    dim: int
    kept: Packed | None = None
    """None where the collection keeps no samples."""

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def size(self) -> int:
        """In bytes."""
        arrays = self.entries, self.codes, self.floats, self.summaries, *(self.kept or ())
        return sum(array.nbytes for array in arrays)

    def size_of(self, rank: Any) -> Any:
        """The bytes in a row of some rank, or in each of an array of ranks, less any samples."""
        summary, end = 8 * (HEAD + rank) if self.dim else 0, 8 if self.kept else 0
        return ENTRY.itemsize + self.codes.shape[1] + 4 * self.dim * rank + summary + end

    def kept_sizes(self, rows: Integers) -> Integers:
        return self.kept.sizes(rows) if self.kept else np.zeros(len(rows), np.int64)

    def each_kept(self, rows: Integers | None = None) -> list[NDArray[np.uint8]]:
        """Views of what these rows keep, or all."""
        if self.kept:
            return self.kept.pieces(rows)
        return [np.empty(0, np.uint8)] * len(self if rows is None else rows)

    def bases(self) -> list[NDArray[np.float32]]:
        """Views of every row's basis."""
        places = zip(self.entries["offset"].tolist(), self.ranks.tolist(), strict=True)
        dim = self.dim
        return [self.floats[at : at + rank * dim].reshape(rank, dim) for at, rank in places]

    def each_summary(self) -> list[Doubles]:
        """Views of every row's summary. They are empty where no bases are kept."""
        return np.split(self.summaries, summary_starts(self.ranks))[1:]

    def at(self, rows: Integers) -> Bases:
        return Bases(self.floats, self.entries["offset"][rows], self.summaries, rows)

    def spans(self) -> list[Span]:
        """Every row's basis in float64, with its summary if it has samples."""
        return [
            Span(basis.astype(np.float64), summary if summary[SAMPLES] else None)
            for basis, summary in zip(self.bases(), self.each_summary(), strict=True)
        ]

    def take(self, rows: Integers, *, with_samples: bool = True) -> "Rows":
        """A copy of some rows, with offsets that count from zero."""
        entries = self.entries[rows]
        lengths = entries["rank"] * self.dim
        floats, summaries = self.at(rows).gathered(entries["rank"], self.dim)
        entries["offset"] = lengths.cumsum() - lengths
        kept = Packed.of(self.kept.pieces(rows)) if self.kept and with_samples else None
        return Rows(entries, self.codes[rows], floats, summaries, self.dim, kept)

    def part(self, run: slice) -> "Rows":
        """Views of some consecutive rows, with offsets that count from zero."""
        entries = self.entries[run].copy()
        first, vectors = int(entries["offset"][0]), int(entries["rank"].sum())
        entries["offset"] -= first
        summaries, kept = self.summaries, self.kept
        if self.dim:
            summaries = summaries[first // self.dim + HEAD * run.start :][
                : vectors + HEAD * len(entries)
            ]
        if kept:
            start = kept.ends[run.start - 1] if run.start else 0
            kept = Packed(kept.ends[run] - start, kept.content[start : kept.ends[run][-1]])
        floats = self.floats[first : first + vectors * self.dim]
        return Rows(entries, self.codes[run], floats, summaries, self.dim, kept)

    @property
    def sample_counts(self) -> list[int]:
        """Of each row. 0 for one that was given as a basis."""
        return [int(count) for count in self.summaries[summary_starts(self.ranks) + SAMPLES]]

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
    def stored(self) -> Stored:
        return Stored(frozen(self.entries), frozen(self.floats), frozen(self.summaries), self.dim)

    def failing(self, rows: Integers, parts: int) -> Integers:
        """Those of the rows that fail the checksum of their BASIS, their CODE, or either."""
        return failing(self.stored, self.codes.view(np.uint32), rows, parts)


def describe(
    ranks: Integers,
    codes: NDArray[np.uint8],
    floats: NDArray[np.float32],
    summaries: Doubles,
    dim: int,
    kept: Sequence[Any] | None = None,
) -> Rows:
    """New rows, with their checksums. Their offsets count from zero, and serials are unset."""
    entries = np.zeros(len(ranks), ENTRY)
    entries["rank"] = ranks
    entries["offset"] = (ranks.cumsum() - ranks) * dim
    packed = None if kept is None else Packed.of(kept)
    rows = Rows(entries, codes, floats, summaries if dim else np.empty(0), dim, packed)
    seal(rows.stored, codes.view(np.uint32), entries)
    seal_summaries(rows.stored, rows.summaries)
    return rows


def joined(parts: list[Rows]) -> Rows:
    """Several parts as one, described afresh."""
    ranks = np.concatenate([part.entries["rank"] for part in parts])
    codes = np.concatenate([part.codes for part in parts])
    floats = np.concatenate([part.floats for part in parts])
    summaries = np.concatenate([part.summaries for part in parts])
    kept = [piece for part in parts for piece in part.each_kept()] if parts[0].kept else None
    return describe(ranks, codes, floats, summaries, parts[0].dim, kept)
