"""Checks on what users pass to the public functions and the estimators."""

import math
from collections.abc import Callable
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from spanseek.geometry.bases import decompose, span_of
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.realform import is_complex, real_form
from spanseek.geometry.tables import Listed
from spanseek.geometry.weights import scales_of
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.arrays import as_any_matrix, as_matrix
from spanseek_client.protocol.inputs.columns import as_column
from spanseek_client.protocol.wording import unknown

Matrices = list[NDArray[Any]]


def check_choice(name: str, value: object, choices: Any) -> None:
    """Refuse a value that is not one of a Literal type's."""
    if value not in get_args(choices):
        raise InvalidRequestError(unknown(name, value, get_args(choices)))


def check_positive(name: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise InvalidRequestError(f"{name} must be a positive number, got {value!r}")


def check_weighting(weighting: float, applies: bool) -> None:
    if not 0 <= weighting <= 2:
        raise InvalidRequestError(f"weighting must be from 0 to 2, got {weighting!r}")
    if weighting and not applies:
        raise InvalidRequestError("weighting applies only to the metric or kernel 'weighted'")


def each_matrix(
    matrices: Any,
    convert: Callable[[NDArray[Any]], NDArray[Any]],
    name: str,
    *,
    complex_too: bool = False,
) -> Matrices:
    """Check and convert a list of matrices into arrays of row vectors of one dim."""
    matrices, read = as_column(name, matrices), as_any_matrix if complex_too else as_matrix
    if getattr(matrices, "ndim", 3) != 3 and getattr(matrices, "dtype", None) != np.dtype(object):
        raise InvalidRequestError(
            f"{name}: expected one matrix for each subspace, as a 3-D array or a list; got shape "
            f"{matrices.shape}"
        )
    converted = []
    for at, matrix in enumerate(matrices):
        try:
            converted.append(convert(read(matrix)))
        except InvalidRequestError as error:
            raise InvalidRequestError(f"{name}[{at}]: {error}", code=error.code) from None
        if (dim := converted[-1].shape[1]) != (first := converted[0].shape[1]):
            raise InvalidRequestError(f"{name}[{at}] has dim {dim}, but {name}[0] has dim {first}")
    if not converted:
        raise InvalidRequestError(f"{name} is empty: expected at least one subspace")
    return converted


def upright(columns: NDArray[Any]) -> NDArray[Any]:
    """A matrix that has the shape of a basis."""
    if columns.ndim == 2 and columns.shape[1] > columns.shape[0]:
        raise InvalidRequestError(
            f"got shape {columns.shape}, with more columns than rows; a basis is dim x k, so it "
            "looks transposed"
        )
    return columns


def as_side(
    spanning_sets: Any, name: str, weighting: float | None = None, *, complex_too: bool = False
) -> Listed:
    """Users' dim x k matrices as orthonormal rows. Single precision stays single.

    With a `weighting`, their scales come from the matrices' singular values.
    """
    scales: list[Doubles] = []

    def convert(columns: NDArray[Any]) -> NDArray[Any]:
        if weighting:
            basis, values, _ = decompose(upright(columns).T)
        else:
            basis = span_of(upright(columns))
            values = np.ones(len(basis))
        if weighting is not None:
            scales.append(scales_of(values, weighting))
        return basis.astype(columns.dtype) if columns.dtype.char in "fF" else basis

    bases = each_matrix(spanning_sets, convert, name, complex_too=complex_too)
    return Listed(bases, None if weighting is None else scales)


def in_real_form(side: Listed) -> Listed:
    scales = side.scales and [each.repeat(2) / 2**0.25 for each in side.scales]
    return Listed([real_form(basis) for basis in side.bases], scales)


def has_complex(side: Listed) -> bool:
    return any(map(is_complex, side.bases))


def default_omega(side: Listed) -> float:
    """1/√rank, as in a collection."""
    return 1 / math.sqrt(np.median(side.ranks))
