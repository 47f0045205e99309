"""Samples and bases under a collection's transform."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.geometry.bases import check_finite, peak_of, span_of, widened
from spanseek.geometry.lapack import Doubles
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.transform import Transform

_ROUNDING = float(np.finfo(np.float32).eps)  # the matrix may well have been in float32


def by_matrix(vectors: Doubles, transform: Transform) -> Doubles:
    """The rows times the matrix. One of which only rounding errors are left becomes zero."""
    if transform.matrix is None:
        return vectors
    mapped = vectors @ transform.matrix
    peaks = np.abs(mapped).max(axis=1)
    mapped[peaks <= _ROUNDING * (np.abs(vectors) @ transform.row_lengths) / mapped.shape[1]] = 0
    return mapped


def transformed_samples(samples: NDArray[Any], transform: Transform) -> Doubles:
    """(x − offset) @ matrix for each row."""
    rows = widened(samples)
    check_finite(samples, peak_of(rows))
    if transform.offset is not None:
        rows -= transform.offset
    return by_matrix(rows, transform)


def nothing_left() -> InvalidRequestError:
    message = "the collection's transform turns it into zeros, so it spans nothing (rank 0)"
    return InvalidRequestError(message, code="zero_matrix")


def transformed_basis(basis: Doubles, transform: Transform, tolerance: float) -> Doubles:
    """A basis of the image of a subspace. Directions that the matrix drops lower its rank."""
    if transform.matrix is None:
        return basis
    if not (mapped := by_matrix(basis, transform)).any():
        raise nothing_left()
    return span_of(mapped.T, None, tolerance)
