"""How two subspaces lie to each other, and the shortest way from one to the other."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spanseek.geometry import angles
from spanseek.geometry.bases import span_of
from spanseek.geometry.inputs import Matrices, each_matrix, upright
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.realform import is_complex, real_form
from spanseek_client import InvalidRequestError


class PrincipalVectors(NamedTuple):
    """Column i of `first` and of `second` are unit vectors that meet at `angles[i]`."""

    first: NDArray[Any]
    second: NDArray[Any]
    angles: Doubles


def _pair(basis: ArrayLike, other: ArrayLike) -> Matrices:
    return each_matrix(
        [basis, other], lambda each: span_of(upright(each)), "bases", complex_too=True
    )


def _angles(first: NDArray[Any], second: NDArray[Any]) -> Doubles:
    if is_complex(first) or is_complex(second):
        return _angles(real_form(first), real_form(second))[::2]
    return np.asarray(angles.principal_angles(first, second[None])[0])


def principal_angles(basis: ArrayLike, other: ArrayLike) -> Doubles:
    """The min(k, k′) angles between the spans of two dim x k matrices, ascending, in radians."""
    return _angles(*_pair(basis, other))


def _principal_vectors(first: NDArray[Any], second: NDArray[Any]) -> PrincipalVectors:
    left, _, right = np.linalg.svd(first.conj() @ second.T, full_matrices=False)
    return PrincipalVectors(first.T @ left, second.T @ right.conj().T, _angles(first, second))


def principal_vectors(basis: ArrayLike, other: ArrayLike) -> PrincipalVectors:
    """The directions in which two subspaces meet, nearest first, as two dim x min(k, k′) arrays.

    >>> first, second, angles = principal_vectors([[1, 0], [0, 1], [0, 0]], [0, 1, 1])
    >>> abs(first[:, 0]).round(3).tolist(), np.degrees(angles).round().tolist()
    ([0.0, 1.0, 0.0], [45.0])
    """
    return _principal_vectors(*_pair(basis, other))


def geodesic(basis: ArrayLike, other: ArrayLike, fraction: float) -> NDArray[Any]:
    """An orthonormal basis of the subspace at a fraction of the shortest way between two.

    Each principal vector of `basis` turns towards its partner by that fraction of their angle. A
    fraction below 0 or above 1 goes on beyond an end. At an angle of 90° there are several
    shortest ways, and this takes one.

    >>> abs(geodesic([1, 0], [1, 1], 2)).round(3).tolist()
    [[0.0], [1.0]]
    """
    if not isinstance(fraction, numbers.Real) or not math.isfinite(fraction):
        raise InvalidRequestError(f"fraction must be a finite number, got {fraction!r}")
    first, second = _pair(basis, other)
    if len(first) != len(second):
        raise InvalidRequestError(
            f"a geodesic joins subspaces of one rank, and these have {len(first)} and {len(second)}"
        )
    start, end, theta = _principal_vectors(first, second)

    def share(part: float) -> Doubles:
        """sin(part θ) / sin θ, which is also defined at θ = 0."""
        return np.asarray(part * np.sinc(part * theta / np.pi) / np.sinc(theta / np.pi))

    return np.asarray(start * share(1 - fraction) + end * share(fraction))
