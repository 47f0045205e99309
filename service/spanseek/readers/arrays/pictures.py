"""Arrays in which each entry is one picture, as training sets are saved."""

import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.sets import Context, ReadOptions, VectorSet

SetsOf = Callable[[NDArray[Any]], Iterator[VectorSet]]
"""Divides a matrix's rows into sets."""

_SMALLEST_SIDES = {1: 8, 3: 5, 4: 8}
"""By the number of channels."""


def _fits_as_sets(array: NDArray[Any], stacks_last: bool, options: ReadOptions) -> bool:
    """Whether the collection's dim is that of its rows, its columns or its planes."""
    shape = array.shape[::-1] if stacks_last else array.shape
    if options.encoder:  # whose size is not that of the array's pictures
        return array.ndim == 3 and options.kind != "images" and options.dim in shape[1:]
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
    is_said = options.kind == "images" or options.size or options.encoder
    is_bytes, in_colour = array.dtype == np.uint8, options.colour or options.encoder
    if options.encoder and array.ndim == 3 and array.shape[0 if stacks_last else 2] in (3, 4):
        return (np.moveaxis(array, 0, -1) if stacks_last else array)[None]  # one, in colour
    if array.ndim == 3:
        return array[..., None] if is_said else None
    _, height, width, channels = array.shape
    if stacks_last:
        return array if channels == 3 and (is_bytes or in_colour) else None
    if min(height, width) >= _SMALLEST_SIDES.get(channels, math.inf):
        if is_said or is_bytes or (height == width and array.min() >= 0):
            return array
        context.doubt(f"if its array of shape {array.shape} holds pictures, give --as images")
    elif height == 3 or (height == 1 and options.encoder):
        if in_colour:
            return np.moveaxis(array, 1, -1)
        context.note("if each three planes are one picture's colours, give --colour")
    return None


def _embedded(pictures: NDArray[Any], sets_of: SetsOf, context: Context) -> Iterator[VectorSet]:
    from spanseek.readers.embedding import Input, embedder_for
    from spanseek.readers.images import in_bytes, picture_of

    embedder, pictures = embedder_for(context, "pictures"), in_bytes(pictures, context)
    if len(context.files) == 1:
        embedder.count.total = embedder.count.done + len(pictures)
    shape = repr(pictures.shape[1:]).encode()
    inputs = (
        Input(hashlib.sha256(shape + each.tobytes()).digest(), partial(picture_of, each, context))
        for each in pictures
    )
    samples = list(embedder.samples(inputs))
    # Sets are drawn from the rows in many ways, after which a vector still tells its picture.
    originals = {vector.tobytes(): original for vector, original in samples}
    for each in sets_of(np.array([vector for vector, _ in samples])):
        own = [originals[vector.tobytes()] for vector in each.vectors]
        yield each if context.options.originals is False else replace(each, originals=own)


def picture_sets(pictures: NDArray[Any], sets_of: SetsOf, context: Context) -> Iterator[VectorSet]:
    """Each picture becomes a row as if it had been a file."""
    from spanseek.readers.images import vector_of_array

    context.settle(kind="images")
    context.note(f"took the array as {len(pictures):,} pictures; --as samples takes it as sets")
    if context.options.encoder:
        return _embedded(pictures, sets_of, context)
    first = vector_of_array(pictures[0], context)
    context.check_size((len(pictures), first.nbytes))
    return sets_of(np.array([first, *(vector_of_array(each, context) for each in pictures[1:])]))
