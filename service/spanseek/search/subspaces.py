"""From the matrix in a request to a basis, with errors that say where the fault is."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.features.probes import Stack
from spanseek.geometry.bases import check_rank, decompose, span_of
from spanseek.geometry.realform import is_complex
from spanseek.geometry.transform import nothing_left, transformed_basis, transformed_samples
from spanseek.model.summaries import LENGTH, SAMPLES, Span, Spans, summary_of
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


def _in_field(matrix: NDArray[Any], settings: CreateCollection) -> NDArray[Any]:
    if settings.field == "complex":
        return matrix.astype(np.complex128)
    if is_complex(matrix):
        raise InvalidRequestError(
            f"got complex numbers, but collection {settings.name!r} is real; complex ones need a "
            'collection that is created with field="complex"',
            code="invalid_matrix",
        )
    return matrix


def _tolerance(subspace: Subspace, settings: CreateCollection) -> float:
    return settings.tolerance if subspace.tolerance is None else subspace.tolerance


def _of_basis(columns: NDArray[Any], subspace: Subspace, settings: CreateCollection) -> Span:
    tolerance = _tolerance(subspace, settings)
    basis = span_of(columns, subspace.rank, tolerance)
    if settings.transform:
        basis = transformed_basis(basis, settings.transform, tolerance)
        check_rank(subspace.rank, len(basis), tolerance)
    return Span(basis, None)


def _of_samples(
    samples: NDArray[Any], subspace: Subspace, settings: CreateCollection, earlier: Span | None
) -> Span:
    count = len(samples) if samples.ndim == 2 else 1
    if settings.transform:
        samples = transformed_samples(samples, settings.transform)
        if not (earlier or samples.any()):
            raise nothing_left()
    lost = 0.0
    if earlier and earlier.summary is not None:
        # The directions times their singular values have the same XᵀX as the earlier samples.
        kept, length = math.hypot(*earlier.values), earlier.summary[LENGTH]
        lost = length * math.sqrt(max(0.0, 1 - (kept / length) ** 2))
        samples = np.vstack([samples, earlier.basis * earlier.values[:, None]])
        count += earlier.summary[SAMPLES]
    basis, values, length = decompose(
        samples,
        subspace.rank,
        at_most=settings.rank,
        center=subspace.center,
        tolerance=_tolerance(subspace, settings),
    )
    return Span(basis, summary_of(values, count, math.hypot(length, lost), subspace.center))


def span_for(
    subspace: Subspace,
    settings: CreateCollection,
    limits: Limits,
    place: str,
    earlier: Span | None = None,
) -> Span:
    """The subspace as a collection stores it. `place`, such as "items[3].", starts any error.

    Its samples join those of `earlier`.
    """
    field, matrix = matrix_of(subspace)
    try:
        matrix = _in_field(matrix, settings)
        _check_dim(field, matrix, settings)
        if field == "basis":
            span = _of_basis(matrix, subspace, settings)
        else:
            earlier = earlier and earlier.as_given(settings.field)
            span = _of_samples(matrix, subspace, settings, earlier)
        enforce(limits, "max_rank", len(span.basis), "its rank")
    except InvalidRequestError as error:
        raise type(error)(f"{place}{field}: {error}", code=error.code) from None
    return span.as_stored(settings.field)


def spans_for(
    items: Sequence[Subspace], settings: CreateCollection, limits: Limits, first: int
) -> Spans:
    """The same for some items of a request, of which these start at position `first`."""
    room = settings.doubling * sum(matrix_of(item)[1].size for item in items) // settings.dim
    vectors, starts, summaries = np.empty((room, settings.stored_dim), np.float32), [0], []
    for position, item in enumerate(items, first):
        basis, summary = span_for(item, settings, limits, f"items[{position}].")
        starts.append(starts[-1] + len(basis))
        vectors[starts[-2] : starts[-1]] = basis  # at once, while it is in the cache
        summaries.append(summary)
    used = vectors[: starts[-1]]
    stack = Stack(used if len(used) == room else used.copy(), np.array(starts, np.int64))
    return Spans.of_stack(stack, summaries)
