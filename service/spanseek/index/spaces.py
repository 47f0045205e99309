"""The two kinds of code, and the FAISS indexes and distances of each.

Binary codes are compared by Hamming distance, and the others as vectors of bytes by Euclidean
distance. Periodic features all have one length, so for them that is the order of inner products.
"""

from typing import Any

import faiss
import numpy as np
from numba import int64, types, uint8, uint64
from numba.extending import intrinsic
from numpy.typing import NDArray

from spanseek.native.jit import kernel, reads

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]
Doubles = NDArray[np.float64]


@intrinsic  # type: ignore[untyped-decorator]
def _count_ones(_: Any, word: Any) -> Any:
    return types.int64(word), lambda _, builder, __, values: builder.ctpop(values[0])


@kernel(reads(uint64), reads(uint64, 2), reads(int64))
def _hamming(code: NDArray[np.uint64], codes: NDArray[np.uint64], rows: Integers) -> Doubles:
    gaps = np.empty(len(rows))
    for at, row in enumerate(rows):
        different = 0
        for word in range(len(code)):
            different += _count_ones(code[word] ^ codes[row, word])
        gaps[at] = different
    return gaps


@kernel(reads(uint8), reads(uint8, 2), reads(int64))
def _euclidean(code: Bytes, codes: Bytes, rows: Integers) -> Doubles:
    gaps = np.empty(len(rows))
    for at, row in enumerate(rows):
        square = 0
        for start in range(0, len(code), 32768):  # as many as a 32-bit sum can hold
            ours, theirs = code[start : start + 32768], codes[row, start : start + 32768]
            part = np.int32(0)
            for byte in range(len(ours)):
                step = np.int32(np.int32(ours[byte]) - np.int32(theirs[byte]))
                part = np.int32(part + np.int32(step * step))
            square += int(part)
        gaps[at] = np.sqrt(square)
    return gaps


class BitSpace:
    """Packed bits."""

    def __init__(self, width: int) -> None:
        self.width = width

    def gaps(self, code: Bytes, codes: Bytes, rows: Integers) -> Doubles:
        """The gaps between one code and some rows, computed directly."""
        return _hamming(code.view(np.uint64), codes.view(np.uint64), rows)

    def flat_index(self) -> Any:
        return faiss.IndexBinaryFlat(8 * self.width)

    def add(self, index: Any, codes: Bytes) -> None:
        index.add(codes)

    def query(self, code: Bytes) -> NDArray[Any]:
        """A code as FAISS wants it."""
        return code[None]

    def gaps_of(self, distances: NDArray[Any]) -> Doubles:
        """FAISS's distances as gaps."""
        return distances.astype(np.float64)


class ByteSpace:
    """Features of one byte each."""

    def __init__(self, width: int) -> None:
        self.width = width

    def gaps(self, code: Bytes, codes: Bytes, rows: Integers) -> Doubles:
        return _euclidean(code, codes, rows)

    def flat_index(self) -> Any:
        quantiser = faiss.ScalarQuantizer.QT_8bit_direct
        return faiss.IndexScalarQuantizer(self.width, quantiser, faiss.METRIC_L2)

    def add(self, index: Any, codes: Bytes) -> None:
        index.add_sa_codes(codes)

    def query(self, code: Bytes) -> NDArray[Any]:
        return code[None].astype(np.float32)

    def gaps_of(self, distances: NDArray[Any]) -> Doubles:
        return np.sqrt(distances.astype(np.float64))


Space = BitSpace | ByteSpace
