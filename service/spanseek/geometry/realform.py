"""Complex subspaces as real ones of twice the dim and twice the rank.

A complex vector z stands for the real plane of z and iz, each with its real and imaginary parts
interleaved. Two such *real forms* have the principal angles of the complex subspaces, each twice.
So every real kernel and index serves, and only what users see is converted.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def is_complex(array: NDArray[Any]) -> bool:
    return array.dtype.kind == "c"


def real_form(vectors: NDArray[Any]) -> NDArray[Any]:
    """From (..., k, n) rows, which are taken as complex, to (..., 2k, 2n) real ones."""
    pairs = np.ascontiguousarray(np.stack([vectors + 0j, vectors * 1j], axis=-2))
    return pairs.reshape(*vectors.shape[:-2], -1, vectors.shape[-1]).view(pairs.real.dtype)


def complex_form(vectors: NDArray[Any]) -> NDArray[Any]:
    """The inverse of `real_form`."""
    return np.ascontiguousarray(vectors[..., ::2, :]).view(np.result_type(vectors, np.complex64))
