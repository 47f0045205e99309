"""A checksum quick enough to check bases while a query reads them.

CRC-32 would cost more than the query. This one sums (w ^ w >> 15) x (2i + 1) over the 32-bit words
w, modulo 2³². Both steps are invertible, so any change to a single word alters the sum.
"""

from typing import Any

import numpy as np
from numba import boolean, from_dtype, int64, intp, uint32
from numpy.typing import NDArray

from spanseek.native.jit import inlined, kernel, reads, writes

Words = NDArray[np.uint32]
Integers = NDArray[np.int64]

ENTRY = np.dtype(
    [("serial", "<i8"), ("offset", "<i8"), ("rank", "<i8"), ("basis", "<u4"), ("code", "<u4")]
)
"""A row's serial number, the position of its basis in floats, its rank and two checksums."""

BASIS, CODE = 1, 2

_SEED = 0x9E3779B9  # so that a zeroed run does not match a zeroed checksum
_ENTRY = from_dtype(ENTRY)


@inlined
def _checksum(words: Words, first: int = 0, before: int = _SEED) -> np.uint32:
    total, weight = np.uint32(before), np.uint32(2 * first + 1)
    for at in range(len(words)):
        mixed = np.uint32(words[at] ^ (words[at] >> np.uint32(15)))
        total = np.uint32(total + np.uint32(mixed * weight))
        weight = np.uint32(weight + np.uint32(2))
    return total


@kernel(reads(uint32), intp, intp)
def running_checksum(words: Words, first: int, before: int) -> int:
    """The checksum of a file whose `first` words had the sum `before`, and that these follow."""
    return int(_checksum(words, first, before))


@inlined
def _basis_sum(entry: Any, bases: Words, dim: int) -> np.uint32:
    return _checksum(bases[entry.offset : entry.offset + entry.rank * dim])


@kernel(writes(_ENTRY), reads(uint32, 2), reads(uint32), intp)
def seal(entries: NDArray[Any], codes: Words, bases: Words, dim: int) -> None:
    """Fill in the entries' checksums."""
    for row in range(len(entries)):
        entries[row].basis = _basis_sum(entries[row], bases, dim)
        entries[row].code = _checksum(codes[row])


@kernel(reads(_ENTRY), reads(uint32, 2), reads(uint32), intp, reads(int64), intp)
def failing(
    entries: NDArray[Any], codes: Words, bases: Words, dim: int, rows: Integers, parts: int
) -> Integers:
    """Those of the rows that fail a checksum. `parts` is BASIS, CODE or both."""
    bad = np.zeros(len(rows), np.bool_)
    for at, row in enumerate(rows):
        if parts & BASIS:
            bad[at] |= _basis_sum(entries[row], bases, dim) != entries[row].basis
        if parts & CODE:
            bad[at] |= _checksum(codes[row]) != entries[row].code
    return rows[bad]


@kernel(reads(_ENTRY), reads(uint32), intp, reads(int64), writes(boolean))
def checked_offsets(
    entries: NDArray[Any], bases: Words, dim: int, rows: Integers, verified: NDArray[np.bool_]
) -> Integers:
    """Where the rows' bases start, stopping short at a damaged one. Each is checked only once."""
    offsets = np.empty(len(rows), np.int64)
    for at, row in enumerate(rows):
        if not verified[row]:
            if _basis_sum(entries[row], bases, dim) != entries[row].basis:
                return offsets[:at]
            verified[row] = True
        offsets[at] = entries[row].offset
    return offsets
