"""Singular value decompositions that survive a failure of the fast driver."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Doubles = NDArray[np.float64]


def _gesvd(matrix: Doubles, compute_uv: bool) -> Any:
    from scipy.linalg import svd  # slow to import and almost never needed

    return svd(matrix, full_matrices=False, compute_uv=compute_uv, lapack_driver="gesvd")


def singular_directions(matrix: Doubles) -> tuple[Doubles, Doubles]:
    """The singular values of a finite matrix, descending, and its right singular vectors."""
    try:
        _, values, directions = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # gesdd does not converge on some finite matrices
        _, values, directions = _gesvd(matrix, compute_uv=True)
    return values, directions


def singular_values(stack: Doubles) -> Doubles:
    """The singular values, descending, of each finite matrix in a stack."""
    try:
        return np.asarray(np.linalg.svd(stack, compute_uv=False))
    except np.linalg.LinAlgError:
        return np.array([_gesvd(matrix, compute_uv=False) for matrix in stack])
