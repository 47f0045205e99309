"""The two kinds of code, and the FAISS indexes of each.

Binary codes are compared by Hamming distance, and the others as vectors of bytes by Euclidean
distance. Periodic features all have one length, so for them that is the order of inner products.
Inverted files of both kinds are given their lists by `routing`, not by a FAISS quantiser.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.features.codes import Bytes, Integers, Words, euclidean, hamming
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.guard import faiss
from spanseek_client.protocol.values import FeatureMapName


class BitSpace:
    """Packed bits."""

    binary = indexable = True

    def __init__(self, width: int) -> None:
        self.width = width

    def distances(self, code: Bytes, codes: Bytes, rows: Integers) -> Doubles:
        """The distances between one code and some rows, computed directly."""
        return hamming(code.view(np.uint64), codes.view(np.uint64), rows)

    def signs(self, codes: Bytes) -> Words:
        """One bit for each feature."""
        return codes.view(np.uint64)

    def query(self, code: Bytes) -> NDArray[Any]:
        """A code as FAISS wants it."""
        return code[None]

    def from_faiss(self, distances: NDArray[Any]) -> Doubles:
        """The distances between codes, from FAISS's, which may be squared."""
        return distances.astype(np.float64)

    def flat_index(self) -> Any:
        return faiss.IndexBinaryFlat(8 * self.width)

    def add(self, index: Any, codes: Bytes) -> None:
        index.add(codes)

    def inverted_file(self, lists: int) -> Any:
        return faiss.IndexBinaryIVF(self.flat_index(), 8 * self.width, lists)

    def add_to_lists(self, index: Any, codes: Bytes, ids: Integers, lists: Integers) -> None:
        pointer = faiss.swig_ptr
        index.add_core(len(codes), pointer(codes), pointer(ids), pointer(lists))


def _as_bytes() -> tuple[int, int]:
    return faiss.ScalarQuantizer.QT_8bit_direct, faiss.METRIC_L2


class ByteSpace:
    """Features of one byte each, which FAISS holds as they are."""

    binary = False

    def __init__(self, width: int) -> None:
        self.width = width
        self.indexable = width <= 1 << 15  # beyond, FAISS's 32-bit sums of squares overflow

    def distances(self, code: Bytes, codes: Bytes, rows: Integers) -> Doubles:
        return euclidean(code, codes, rows)

    def signs(self, codes: Bytes) -> Words:
        packed = np.zeros((len(codes), -(-self.width // 64) * 8), np.uint8)
        packed[:, : self.width // 8] = np.packbits(codes >= 128, axis=1)
        return packed.view(np.uint64)

    def query(self, code: Bytes) -> NDArray[Any]:
        return code[None].astype(np.float32)

    def from_faiss(self, distances: NDArray[Any]) -> Doubles:
        return np.sqrt(distances.astype(np.float64))

    def flat_index(self) -> Any:
        return faiss.IndexScalarQuantizer(self.width, *_as_bytes())

    def add(self, index: Any, codes: Bytes) -> None:
        index.add_sa_codes(codes)

    def inverted_file(self, lists: int) -> Any:
        unused, by_residual = faiss.IndexFlatL2(self.width), False
        return faiss.IndexIVFScalarQuantizer(unused, self.width, lists, *_as_bytes(), by_residual)

    def add_to_lists(self, index: Any, codes: Bytes, ids: Integers, lists: Integers) -> None:
        numbers = lists.astype("<u8")[:, None].view(np.uint8)[:, : index.coarse_code_size()]
        index.add_sa_codes(np.hstack([numbers, codes]), ids)


Space = BitSpace | ByteSpace


def space_of(feature_map: FeatureMapName, width: int) -> Space:
    """The space of one feature map's codes."""
    return BitSpace(width) if feature_map == "binary" else ByteSpace(width)
