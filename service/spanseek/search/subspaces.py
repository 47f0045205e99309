"""From the matrix in a request to a basis, with errors that say where the fault is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.features.probes import Stack
from spanseek.geometry.bases import leading_directions, span_of
from spanseek.geometry.lapack import Doubles
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.limits import Limits, enforce
from spanseek_client.protocol.requests import CreateCollection, Subspace

_LAYOUT = {"basis": "its vectors in columns", "samples": "one vector in each row"}


def matrix_of(subspace: Subspace) -> tuple[str, NDArray[Any]]:
    """The field that holds the matrix, and the matrix."""
    if subspace.basis is not None:
        return "basis", subspace.basis
    if subspace.samples is not None:
        return "samples", subspace.samples
    raise InvalidRequestError("expected a basis or samples")


def _dim(field: str, matrix: NDArray[Any]) -> int:
    return int(matrix.shape[0 if field == "basis" else -1])


def _transpose_hint(field: str) -> str:
    other = "samples" if field == "basis" else "basis"
    return f"It looks transposed: {field} takes {_LAYOUT[field]}. Transpose it, or send {other}"


def first_dim(subspace: Subspace) -> int:
    """The dim of a collection that starts with this subspace."""
    field, matrix = matrix_of(subspace)
    if field == "basis" and matrix.ndim == 2 and matrix.shape[1] > matrix.shape[0]:
        raise InvalidRequestError(
            f"items[0].basis: got shape {matrix.shape}, which has more columns than rows; expected "
            f"dim x k, such as {matrix.shape[::-1]}. {_transpose_hint(field)}",
            code="dim_mismatch",
        )
    return _dim(field, matrix)


def _check_dim(field: str, matrix: NDArray[Any], settings: CreateCollection) -> None:
    if _dim(field, matrix) == settings.dim:
        return
    expected = f"({settings.dim}, k)" if field == "basis" else f"(s, {settings.dim})"
    hint = ""
    if matrix.ndim == 2 and _dim(field, matrix.T) == settings.dim:
        expected, hint = str(matrix.shape[::-1]), f". {_transpose_hint(field)}"
    raise InvalidRequestError(
        f"got shape {matrix.shape}, expected {expected}, as collection {settings.name!r} has dim "
        f"{settings.dim}{hint}",
        code="dim_mismatch",
    )


def basis_of(subspace: Subspace, settings: CreateCollection, limits: Limits, place: str) -> Doubles:
    """The subspace's orthonormal basis. `place`, such as "items[3].", starts any error."""
    field, matrix = matrix_of(subspace)
    tolerance = settings.tolerance if subspace.tolerance is None else subspace.tolerance
    try:
        _check_dim(field, matrix, settings)
        if field == "basis":
            basis = span_of(matrix, subspace.rank, tolerance)
        else:
            basis = leading_directions(
                matrix,
                subspace.rank,
                at_most=settings.rank,
                center=subspace.center,
                tolerance=tolerance,
            )
        enforce(limits, "max_rank", len(basis), "its rank")
    except InvalidRequestError as error:
        raise type(error)(f"{place}{field}: {error}", code=error.code) from None
    return basis


def stack_of(
    items: Sequence[Subspace], settings: CreateCollection, limits: Limits, first: int
) -> Stack:
    """The bases of some items of a request, of which these start at position `first`."""
    room = sum(matrix_of(item)[1].size for item in items) // settings.dim
    vectors, starts = np.empty((room, settings.dim), np.float32), [0]
    for position, item in enumerate(items, first):
        basis = basis_of(item, settings, limits, f"items[{position}].")
        starts.append(starts[-1] + len(basis))
        vectors[starts[-2] : starts[-1]] = basis
    used = vectors[: starts[-1]]
    return Stack(used if len(used) == room else used.copy(), np.array(starts, np.int64))
