"""A checksum quick enough to check bases while a query reads them.

CRC-32 would cost more than the query. This one sums (w ^ w >> 15) x (2i + 1) over the 32-bit words
w, modulo 2³². Both steps are invertible, so any change to a single word alters the sum.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import boolean, float32, float64, from_dtype, int64, intp, uint8, uint32
from numpy.typing import NDArray

from spanseek.geometry.lapack import Doubles
from spanseek.model.summaries import CHECKSUM, HEAD
from spanseek.native.jit import bundle, inlined, kernel, reads, writes
from spanseek.native.lanes import prefetch

Words = NDArray[np.uint32]
Integers = NDArray[np.int64]

ENTRY = np.dtype(
    [("serial", "<i8"), ("offset", "<i8"), ("rank", "<i8"), ("basis", "<u4"), ("code", "<u4")]
)
"""A row's serial number, the position of its basis in floats, its rank and two checksums."""

BASIS, CODE = 1, 2
"""The parts of a row. A summary counts as part of its basis."""

_SEED = 0x9E3779B9  # so that a zeroed run does not match a zeroed checksum
_ENTRY = from_dtype(ENTRY)


class Stored(NamedTuple):
    """Some rows without their codes, as kernels take them."""

    entries: NDArray[Any]
    floats: NDArray[np.float32]
    summaries: Doubles
    dim: int


STORED = bundle(Stored, reads(_ENTRY), reads(float32), reads(float64), intp)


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
def _basis_sum(entry: Any, stored: Stored) -> np.uint32:
    words = stored.floats.view(np.uint32)
    return _checksum(words[entry.offset : entry.offset + entry.rank * stored.dim])


@inlined
def summary_start(stored: Stored, row: int) -> int:
    """Each earlier row has a head, and a value for each of its vectors."""
    return int(stored.entries[row].offset // stored.dim + HEAD * row)


@inlined
def _summary_sum(stored: Stored, row: int) -> float:
    start = summary_start(stored, row)
    covered = stored.summaries[start + CHECKSUM + 1 : start + HEAD + stored.entries[row].rank]
    return float(_checksum(covered.view(np.uint32)))


@inlined
def _intact(stored: Stored, row: int) -> bool:
    """Whether a row's basis and summary pass their checksums."""
    entry = stored.entries[row]
    return bool(_basis_sum(entry, stored) == entry.basis) and (
        not stored.dim
        or stored.summaries[summary_start(stored, row) + CHECKSUM] == _summary_sum(stored, row)
    )


@inlined
def _has_its_code(stored: Stored, code: Words, row: int) -> bool:
    return bool(_checksum(code) == stored.entries[row].code)


@kernel(STORED, writes(float64))
def seal_summaries(stored: Stored, summaries: Doubles) -> None:
    """Fill in the checksums of the summaries, given again as an array that can be written."""
    for row in range(len(stored.entries) if stored.dim else 0):
        summaries[summary_start(stored, row) + CHECKSUM] = _summary_sum(stored, row)


@kernel(STORED, reads(uint32, 2), writes(_ENTRY))
def seal(stored: Stored, codes: Words, entries: NDArray[Any]) -> None:
    """Fill in the checksums of the entries, given again as an array that can be written."""
    for row in range(len(entries)):
        entries[row].basis = _basis_sum(entries[row], stored)
        entries[row].code = _checksum(codes[row])


@kernel(STORED, reads(uint32, 2), reads(int64), intp)
def failing(stored: Stored, codes: Words, rows: Integers, parts: int) -> Integers:
    """Those of the rows that fail a checksum. `parts` is BASIS, CODE or both."""
    bad = np.zeros(len(rows), np.bool_)
    for at, row in enumerate(rows):
        if parts & BASIS:
            bad[at] |= not _intact(stored, row)
        if parts & CODE:
            bad[at] |= not _has_its_code(stored, codes[row], row)
    return rows[bad]


@kernel(reads(_ENTRY), reads(float32), reads(float64), intp, reads(uint8, 2), reads(int64))
def are_intact(
    entries: NDArray[Any],
    floats: NDArray[np.float32],
    summaries: Doubles,
    dim: int,
    codes: NDArray[np.uint8],
    rows: Integers,
) -> bool:
    """Whether none is `failing`. Every query asks, so it takes no tuple and makes no array."""
    stored, intact = Stored(entries, floats, summaries, dim), True
    for row in rows:
        prefetch(summaries, summary_start(stored, row) if dim else 0)
        for line in range(0, min(codes.shape[1], 512), 64):
            prefetch(codes, row * codes.shape[1] + line)
    for row in rows:
        intact &= _intact(stored, row) and _has_its_code(stored, codes[row].view(np.uint32), row)
    return intact


@kernel(STORED, reads(int64), writes(boolean))
def checked_offsets(stored: Stored, rows: Integers, verified: NDArray[np.bool_]) -> Integers:
    """Where the rows' bases start, stopping short at a damaged one. Each is checked only once."""
    offsets = np.empty(len(rows), np.int64)
    for at, row in enumerate(rows):
        if not verified[row]:
            if not _intact(stored, row):
                return offsets[:at]
            verified[row] = True
        offsets[at] = stored.entries[row].offset
    return offsets
