"""Arrays in which each entry is one picture, as training sets are saved."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.sets import Context, ReadOptions

_SMALLEST_SIDES = {1: 8, 3: 5, 4: 8}
"""By the number of channels."""


def _fits_as_sets(array: NDArray[Any], stacks_last: bool, options: ReadOptions) -> bool:
    """Whether the collection's dim is that of its rows, its columns or its planes."""
    shape = array.shape[::-1] if stacks_last else array.shape
    if array.ndim == 4 and options.size:
        return not options.colour and list(shape[:1:-1]) in (options.size, options.size[::-1])
    return options.dim in (shape[1:] if array.ndim == 3 else (shape[3], shape[2] * shape[3]))


def pictures_in(array: NDArray[Any], stacks_last: bool, context: Context) -> NDArray[Any] | None:
    """The array as pictures x height x width x channels, if that is what it holds.

    Sets of samples can have the same shape: 21 joints in 3 dimensions, or 3 views of each thing.
    """
    options = context.options
    is_other = options.window or options.vectors or options.kind in ("samples", "basis")
    if array.ndim not in (3, 4) or array.dtype.kind == "c" or is_other:
        return None
    if _fits_as_sets(array, stacks_last, options):
        return None
    array = np.moveaxis(array, -1, 0) if stacks_last else array
    is_said, is_bytes = options.kind == "images" or options.size, array.dtype == np.uint8
    if array.ndim == 3:
        return array[..., None] if is_said else None
    _, height, width, channels = array.shape
    if stacks_last:
        return array if channels == 3 and (is_bytes or options.colour) else None
    if min(height, width) >= _SMALLEST_SIDES.get(channels, math.inf):
        if is_said or is_bytes or (height == width and array.min() >= 0):
            return array
        context.doubt(f"if its array of shape {array.shape} holds pictures, give --as images")
    elif height == 3:
        if options.colour:
            return np.moveaxis(array, 1, -1)
        context.note("if each three planes are one picture's colours, give --colour")
    return None


def as_matrix(pictures: NDArray[Any], context: Context) -> NDArray[Any]:
    """A row for each, as if it had been a file."""
    from spanseek.readers.images import vector_of_array

    context.note(f"took the array as {len(pictures):,} pictures; --as samples takes it as sets")
    first = vector_of_array(pictures[0], context)
    context.check_size((len(pictures), first.nbytes))
    return np.array([first, *(vector_of_array(each, context) for each in pictures[1:])])
