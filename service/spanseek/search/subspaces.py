"""From the matrix in a request to a basis, with errors that say where the fault is."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanseek.features.probes import Stack
from spanseek.features.series import sample_count, samples_of
from spanseek.geometry.bases import check_finite, check_rank, decompose, peak_of, span_of, widened
from spanseek.geometry.realform import is_complex
from spanseek.geometry.transform import (
    by_matrix,
    nothing_left,
    transformed_basis,
    transformed_samples,
)
from spanseek.model.kept import MOST_BYTES, as_subspace, pack
from spanseek.model.summaries import CENTRED, LENGTH, SAMPLES, Span, Spans, summary_of
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.limits import Limits, enforce
from spanseek_client.protocol.requests import (
    CreateCollection,
    Keepable,
    Subspace,
    Summary,
    Transform,
)

_ORTHONORMAL = 1e-3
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


def _check_dim(
    field: str, matrix: NDArray[Any], settings: CreateCollection, transformed: bool
) -> None:
    dim = settings.transformed_dim if transformed else settings.dim
    if _dim(field, matrix) == dim:
        return
    expected, hint = f"({dim}, k)" if field == "basis" else f"(s, {dim})", ""
    if matrix.ndim == 2 and _dim(field, matrix.T) == dim:
        expected, hint = str(matrix.shape[::-1]), f". {_transpose_hint(field)}"
    elif field == "basis" and _dim(field, matrix) == settings.transformed_dim:
        hint = ". A basis from get or mean has been through the transform, and needs transformed"
    raise InvalidRequestError(
        f"got shape {matrix.shape}, expected {expected}, as collection {settings.name!r} has dim "
        f"{dim}{' after its transform' if transformed else ''}{hint}",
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


class _Rows(NamedTuple):
    """Rows in the stored space that have the same XᴴX as some samples, but for what was cut."""

    rows: NDArray[Any]
    samples: float
    """How many they stand for."""
    lost: float = 0.0
    """The Frobenius norm of what was cut."""


def lost_length(span: Span) -> float:
    assert span.summary is not None
    kept, length = math.hypot(*span.values), float(span.summary[LENGTH])
    return length * math.sqrt(max(0.0, 1 - (kept / length) ** 2))


def _rows_of_span(span: Span, transform: Transform | None = None) -> _Rows:
    """The directions times their singular values. Under a matrix, what was cut keeps its share."""
    assert span.summary is not None
    rows, lost = span.basis * span.values[:, None], lost_length(span)
    if transform:
        rows = by_matrix(rows, transform)
        lost *= float(np.linalg.norm(rows)) / math.hypot(*span.values)
    return _Rows(rows, span.summary[SAMPLES], lost)


def _check_moments(subspace: Subspace, settings: CreateCollection) -> None:
    """Refuse moments that cannot be those of the samples."""
    moments, samples = subspace.moments, subspace.samples
    assert moments is not None
    assert samples is not None
    if moments.mean.shape != (settings.dim,) or moments.root.shape[1:] != (settings.dim,):
        raise InvalidRequestError(
            f"its moments have the shapes {moments.mean.shape} and {moments.root.shape}, expected "
            f"({settings.dim},) and (r, {settings.dim})",
            code="dim_mismatch",
        )
    if moments.count < len(np.atleast_2d(samples)):
        raise InvalidRequestError("the count in its moments is below the number of samples")
    if not is_complex(samples) and (is_complex(moments.mean) or is_complex(moments.root)):
        raise InvalidRequestError("its moments are complex, and its samples are not")
    for array in (samples, moments.mean, moments.root):
        check_finite(array, peak_of(widened(array)))


def _rows_of_moments(subspace: Subspace, settings: CreateCollection) -> _Rows:
    _check_moments(subspace, settings)
    moments, transform = subspace.moments, settings.transform
    assert moments is not None
    root, mean = (widened(_in_field(each, settings)) for each in (moments.root, moments.mean))
    if transform:
        root, mean = by_matrix(root, transform), transformed_samples(mean, transform)
    rows = root if subspace.center else np.vstack([root, math.sqrt(moments.count) * mean])
    return _Rows(rows, moments.count)


def _decomposed(
    parts: Sequence[_Rows],
    settings: CreateCollection,
    *,
    rank: int | None,
    at_most: int | None,
    tolerance: float,
    centred: bool,
    to_centre: bool = False,
) -> Span:
    rows = parts[0].rows if len(parts) == 1 else np.vstack([part.rows for part in parts])
    if settings.transform and not rows.any():
        raise nothing_left()
    basis, values, length = decompose(
        rows, rank, at_most=at_most, center=to_centre, tolerance=tolerance
    )
    count = 0.0
    for part in parts:
        count, length = count + part.samples, math.hypot(length, part.lost)
    return Span(basis, summary_of(values, count, length, centred))


def transformed_span(span: Span, settings: CreateCollection, tolerance: float) -> Span:
    """As if its samples had been transformed, but for any directions that were cut from them."""
    if (transform := settings.transform) is None:
        return span
    if span.summary is None:
        return Span(transformed_basis(span.basis, transform, tolerance), None)
    if transform.offset is not None and not span.summary[CENTRED]:
        message = "the transform has an offset, which needs the samples"
        raise InvalidRequestError(message, code="samples_not_kept")
    parts, centred = [_rows_of_span(span, transform)], bool(span.summary[CENTRED])
    return _decomposed(
        parts, settings, rank=None, at_most=None, tolerance=tolerance, centred=centred
    )


def _summarised(columns: NDArray[Any], summary: Summary) -> Span:
    basis, values = span_of(columns, None, 0.0), np.array(summary.singular_values)
    if len(basis) != len(values) or np.abs(basis - columns.T).max() > _ORTHONORMAL:
        raise InvalidRequestError(
            f"with {len(values)} singular values, expected as many orthonormal columns"
        )
    length = math.hypot(*values) / math.sqrt(summary.retained)
    return Span(basis, summary_of(values, summary.count, length, summary.centred))


def _of_basis(columns: NDArray[Any], subspace: Subspace, settings: CreateCollection) -> Span:
    tolerance = _tolerance(subspace, settings)
    if subspace.summary:
        span = _summarised(columns, subspace.summary)
    else:
        span = Span(span_of(columns, subspace.rank, tolerance), None)
    if not subspace.transformed:
        span = transformed_span(span, settings, tolerance)
    check_rank(subspace.rank, len(span.basis), tolerance)
    return span.cut(subspace.rank)


def _check_series(subspace: Subspace, settings: CreateCollection) -> None:
    """Refuse what is not all the steps of a series, where the samples are made from those."""
    if subspace.basis is not None and not subspace.transformed:
        raise InvalidRequestError(
            f"collection {settings.name!r} takes series, and a basis has no steps; send samples, "
            "or transformed for a basis from get or mean"
        )
    if subspace.moments or (subspace.basis is None and matrix_of(subspace)[1].nbytes > MOST_BYTES):
        raise InvalidRequestError(
            "it is too long for all its steps to be kept, as a series needs; cut it into windows",
            code="samples_not_kept",
        )


def stored_samples(matrix: NDArray[Any], settings: CreateCollection) -> NDArray[Any]:
    """The samples that a checked matrix gives, after the series' form and the transform."""
    if settings.series and settings.reshapes_steps:
        check_finite(matrix, peak_of(widened(matrix)))
        matrix = samples_of(settings.series, np.atleast_2d(matrix))
    return transformed_samples(matrix, settings.transform) if settings.transform else matrix


def _rows_of(matrix: NDArray[Any], subspace: Subspace, settings: CreateCollection) -> _Rows:
    if subspace.basis is not None:
        return _rows_of_span(_of_basis(matrix, subspace, settings))
    if subspace.moments:
        return _rows_of_moments(subspace, settings)
    return _Rows(stored_samples(matrix, settings), len(matrix) if matrix.ndim == 2 else 1)


def _checked_matrix(subspace: Subspace, settings: CreateCollection) -> NDArray[Any]:
    """A subspace's matrix in the collection's kind of numbers, if it has the right length."""
    field, matrix = matrix_of(subspace)
    if settings.reshapes_steps:
        _check_series(subspace, settings)
    if settings.series and settings.dim == 1 and field == "samples" and matrix.ndim == 1:
        matrix = subspace.samples = matrix[:, None]  # in the request, which may be kept
    matrix = _in_field(matrix, settings)
    _check_dim(field, matrix, settings, subspace.transformed)
    return matrix


def _placed(error: InvalidRequestError, place: str, subspace: Subspace) -> InvalidRequestError:
    """An error about a subspace, after its place, such as "items[3].", and its field."""
    return type(error)(f"{place}{matrix_of(subspace)[0]}: {error}", code=error.code)


def check_samples(subspace: Subspace, settings: CreateCollection, place: str) -> None:
    """Refuse what `span_for` would, short of decomposing it."""
    try:
        matrix = _checked_matrix(subspace, settings)
        check_finite(matrix, peak_of(widened(matrix)))
        if subspace.moments:
            _check_moments(subspace, settings)
    except InvalidRequestError as error:
        raise _placed(error, place, subspace) from None


def span_for(
    subspace: Subspace,
    settings: CreateCollection,
    limits: Limits,
    place: str,
    *,
    earlier: Span | None = None,
    at_most: int | None = None,
) -> Span:
    """The subspace as a collection stores it. `place`, such as "items[3].", starts any error.

    Its samples join those of `earlier`. `at_most` stands in for the collection's rank.
    """
    try:
        matrix = _checked_matrix(subspace, settings)
        if subspace.basis is not None and not earlier:
            span = _of_basis(matrix, subspace, settings)
        else:
            parts = [_rows_of(matrix, subspace, settings)]
            if earlier:
                parts.append(_rows_of_span(earlier.as_given(settings.field)))
            span = _decomposed(
                parts,
                settings,
                rank=subspace.rank,
                at_most=at_most or settings.rank,
                tolerance=_tolerance(subspace, settings),
                centred=subspace.center,
                to_centre=subspace.center and not subspace.moments,
            )
        enforce(limits, "max_rank", len(span.basis), "its rank")
    except InvalidRequestError as error:
        raise _placed(error, place, subspace) from None
    return span.as_stored(settings.field)


def to_keep(subspace: Keepable, settings: CreateCollection) -> bytes:
    """What a checked subspace keeps. A stored basis is its own record, until a matrix maps it."""
    if subspace.basis is None:
        return pack(subspace, settings.series is not None)
    if subspace.transformed or subspace.summary or not settings.has_matrix:
        return b""
    columns, tolerance = _in_field(subspace.basis, settings), _tolerance(subspace, settings)
    return pack(as_subspace(basis=span_of(columns, subspace.rank, tolerance).T))


def _most_vectors(subspace: Subspace, settings: CreateCollection) -> int:
    if subspace.moments:
        return subspace.moments.root.size // settings.dim + 1
    dim = settings.transformed_dim if subspace.transformed else settings.dim
    count = int(matrix_of(subspace)[1].size // dim)
    if settings.series and subspace.basis is None:
        count = sample_count(settings.series, count)
    return min(count, settings.transformed_dim)


def spans_for(
    items: Sequence[Subspace], settings: CreateCollection, limits: Limits, first: int
) -> Spans:
    """`span_for` for some items of a request, of which these start at position `first`."""
    room = settings.doubling * sum(_most_vectors(item, settings) for item in items)
    vectors, starts, summaries = np.empty((room, settings.stored_dim), np.float32), [0], []
    for position, item in enumerate(items, first):
        basis, summary = span_for(item, settings, limits, f"items[{position}].")
        starts.append(starts[-1] + len(basis))
        vectors[starts[-2] : starts[-1]] = basis  # at once, while it is in the cache
        summaries.append(summary)
    used = vectors[: starts[-1]]
    stack = Stack(used if len(used) == room else used.copy(), np.array(starts, np.int64))
    return Spans.of_stack(stack, summaries)
