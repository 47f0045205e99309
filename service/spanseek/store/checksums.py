"""A checksum quick enough to check bases while a query reads them.

CRC-32 would cost more than the query. This one sums (w ^ w >> 15) x (2i + 1) over the 32-bit words
w, modulo 2³². Both steps are invertible, so any change to a single word alters the sum.
"""

import numpy as np
from numba import int64, uint32
from numpy.typing import NDArray

from spanseek.native.jit import kernel, reads

_SEED = 0x9E3779B9  # so that a zeroed run does not match a zeroed checksum


@kernel(reads(uint32), reads(int64), reads(int64))
def checksums(
    words: NDArray[np.uint32], starts: NDArray[np.int64], lengths: NDArray[np.int64]
) -> NDArray[np.int64]:
    """The checksum of each run words[start : start + length]."""
    sums = np.empty(len(starts), np.int64)
    for run in range(len(starts)):
        part = words[starts[run] : starts[run] + lengths[run]]
        total, weight = np.uint32(_SEED), np.uint32(1)
        for at in range(len(part)):
            mixed = np.uint32(part[at] ^ (part[at] >> np.uint32(15)))
            total = np.uint32(total + np.uint32(mixed * weight))
            weight = np.uint32(weight + np.uint32(2))
        sums[run] = total
    return sums
