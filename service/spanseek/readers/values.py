"""What counts as a number, and what is done where one is missing.

Every reader's values pass through `numbers` or `floats`, which alone decide what is accepted.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.encoders.encoder import FOR_SENTENCES
from spanseek.readers.sets import Context, unreadable

EMBED_FIRST = f"to embed sentences, give --encoder {FOR_SENTENCES}"
WAYS_ON = "--missing drop leaves out such rows, and --missing fill estimates the value"


def numbers(array: NDArray[Any], what: str) -> NDArray[Any]:
    """The array as it is, if it holds numbers. A real collection refuses complex ones later."""
    if array.dtype.kind not in "biufc":
        kind = "text" if array.dtype.kind in "US" else array.dtype
        raise unreadable(f"{what} holds {kind}, where numbers were expected")
    return array


def floats(array: NDArray[Any], what: str) -> NDArray[Any]:
    """Numbers in single precision where that holds them exactly, and otherwise in double."""
    exact = np.can_cast(numbers(array, what).dtype, np.complex64)
    return array.astype(np.result_type(array, np.float32), copy=False) if exact else doubles(array)


def doubles(array: NDArray[Any]) -> NDArray[Any]:
    """Real or complex numbers in double precision."""
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)


def parsed(texts: Iterable[str], count: int) -> NDArray[Any]:
    """Numbers that are spelled as Python spells them. Raises ValueError for any other text."""
    return np.fromiter(map(float, texts), np.float64, count)


def complete_rows(matrix: NDArray[Any]) -> NDArray[np.bool_]:
    """Which rows have every value. An infinity is as useless as an empty cell."""
    if matrix.dtype.kind in "biu":
        return np.ones(len(matrix), bool)
    return np.asarray(np.isfinite(matrix).all(axis=1))


def require_complete(matrix: NDArray[Any], context: Context, what: str, first: int = 0) -> None:
    """Refuse a missing value, unless the user has said what to do with one."""
    if not context.options.missing and not complete_rows(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise unreadable(
            f"{what} has {matrix[row, column]} in row {first + row + 1}, column {column + 1}; "
            f"{WAYS_ON}"
        )


def filled(
    matrix: NDArray[Any], context: Context, what: str, names: Sequence[str] = ()
) -> NDArray[Any]:
    """A signal's gaps are bridged by straight lines; a set's take its mean of that column."""
    matrix, holes = floats(matrix, what).copy(), ~np.isfinite(matrix)
    for at in np.flatnonzero(holes.any(axis=0)).tolist():
        lacking, known = np.flatnonzero(holes[:, at]), np.flatnonzero(~holes[:, at])
        if not len(known):
            name = repr(names[at]) if len(names) == matrix.shape[1] else at + 1
            raise unreadable(
                f"{what} has no value in column {name} to fill from; give --missing drop, or leave "
                "the column out with --columns"
            )
        if context.options.window:
            matrix[lacking, at] = np.interp(lacking, known, matrix[known, at])
        else:
            matrix[lacking, at] = matrix[known, at].mean()
    way = "along straight lines" if context.options.window else "with their set's mean"
    if count := int(holes.sum()):
        context.tallies[f"missing values filled {way}"] += count
    return matrix
