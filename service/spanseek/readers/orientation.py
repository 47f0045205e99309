"""Which way a file's matrices hold their vectors, and whether they are bases or samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.sets import Context, Direction, Kind, ambiguous, unreadable
from spanseek.readers.values import doubles

_AXIS: dict[Direction, int] = {"rows": 1, "columns": 0}  # the axis along which a vector runs
_LOOKED_AT = 20


def _orthonormal(vectors: NDArray[Any]) -> bool:
    if len(vectors) > vectors.shape[1] or not np.abs(vectors).max() <= 1.001:
        return False
    rows = doubles(vectors)
    return bool(np.abs(rows @ rows.conj().T - np.eye(len(rows))).max() < 1e-3)


def in_rows(matrix: NDArray[Any], direction: Direction) -> NDArray[Any]:
    return matrix if direction == "rows" else matrix.T


def _direction(
    matrices: Sequence[NDArray[Any]], context: Context, custom: Direction | None
) -> Direction:
    options, shape = context.options, matrices[0].shape
    lengths = {way: {matrix.shape[axis] for matrix in matrices} for way, axis in _AXIS.items()}
    ways = [way for way in _AXIS if len(lengths[way]) == 1 and options.vectors in (None, way)]
    if not ways:
        shapes = ", ".join(map(str, sorted({matrix.shape for matrix in matrices})[:5]))
        raise unreadable(f"its matrices do not share one length of vector: {shapes}")
    if options.dim:
        ways = [way for way in ways if lengths[way] == {options.dim}]
        if not ways:
            raise unreadable(f"its shape is {shape}, but the collection has dim {options.dim}")
    if len(ways) == 1:
        return ways[0]
    if min(shape) == 1:  # a single vector
        return "rows" if shape[0] == 1 else "columns"
    bases = [
        way for way in ways if all(_orthonormal(in_rows(m, way)) for m in matrices[:_LOOKED_AT])
    ]
    if bases and options.kind in (None, "basis"):
        return bases[-1]
    if custom:
        return custom
    if options.kind:
        return "columns" if options.kind == "basis" else "rows"
    raise ambiguous(
        f"a matrix of shape {shape} can be read in more than one way; choose one:",
        {
            "--as samples": f"{shape[0]} samples of dim {shape[1]}, in rows",
            "--as samples --vectors columns": f"{shape[1]} samples of dim {shape[0]}, in columns",
            "--as basis": f"{shape[1]} spanning vectors of dim {shape[0]}, in columns",
        },
    )


def orient(
    matrices: Sequence[NDArray[Any]], context: Context, custom: Direction | None = None
) -> tuple[Kind, Direction]:
    """Decide by the flags, the collection's dim, the data, or the format's `custom`; or ask."""
    direction = _direction(matrices, context, custom)
    kind: Kind = "basis" if context.options.kind == "basis" else "samples"
    if context.options.kind is None:
        are_bases = all(_orthonormal(in_rows(each, direction)) for each in matrices[:_LOOKED_AT])
        kind = "basis" if are_bases else "samples"
    if kind == "basis" and context.options.center:
        context.refuse("to bases, which have no mean; --as samples reads them as samples", "center")
    context.settle(kind=kind, vectors=direction)
    context.note(f"read as {'bases' if kind == 'basis' else kind}, with vectors in {direction}")
    return kind, direction
