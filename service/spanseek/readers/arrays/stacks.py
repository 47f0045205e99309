"""Which axes of an array run over the sets."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.arrays.marks import Marks
from spanseek.readers.sets import Context, Direction, unreadable


class Stack(NamedTuple):
    matrices: list[NDArray[Any]]
    direction: Direction | None = None
    """The one that the form implies."""
    labels: list[Any] | None = None


def label_counts(array: NDArray[Any], stacks_last: bool) -> set[int]:
    """The numbers of labels that an array with three axes or more can use."""
    shape = array.shape[::-1] if stacks_last else array.shape
    if array.ndim == 3:
        return {shape[0], shape[2], shape[0] * shape[1], shape[0] * shape[2]}
    return {shape[0], shape[0] * shape[1]} | (
        {array.shape[3], math.prod(array.shape[2:])} if array.ndim == 4 else set()
    )


def of_sets(labels: Marks | None, count: int) -> list[Any] | None:
    """A label for each set, from one for each set or for each of its samples."""
    if labels is None or len(labels.values) == count:
        return labels and labels.values
    step, rest = divmod(len(labels.values), count)
    runs = [labels.values[at * step : (at + 1) * step] for at in range(count)]
    if rest or any(len(set(run)) > 1 for run in runs):
        raise unreadable(
            f"{labels.name} has {len(labels.values):,} values, which do not give each of the "
            f"{count:,} sets one label; --label or --labels-from gives labels in another way"
        )
    return [run[0] for run in runs]


def _has_classes(array: NDArray[Any], stacks_last: bool, context: Context) -> bool:
    """Whether four axes are vectors in sets in classes, and not images in sets."""
    options, (first, second) = context.options, array.shape[:2]
    if array.ndim != 4 or options.kind == "images":
        return False
    if options.dim == math.prod(array.shape[:2] if stacks_last else array.shape[2:]):
        return False
    if options.dim or options.vectors or options.kind == "basis":
        return True
    # No picture is so narrow, and a flattened one's length is often a square.
    is_square = math.isqrt(first) ** 2 == first
    return (
        stacks_last
        and second > 1
        and (first > 4 * second or (is_square and first > 2 * second and first >= 100))
    )


def _in_classes(
    array: NDArray[Any], stacks_last: bool, labels: Marks | None, context: Context
) -> Stack:
    options = context.options
    is_dim_first = options.dim == array.shape[0] != array.shape[3]
    if stacks_last or options.vectors == "columns" or (is_dim_first and not options.vectors):
        order = "samples × dim" if options.vectors == "rows" else "dim × samples"
        order, sets = f"{order} × sets × classes", array.transpose(3, 2, 0, 1)
        direction: Direction = "columns"
    else:
        order, sets, direction = "classes × sets × samples × dim", array, "rows"
    context.note(
        f"took the array of shape {array.shape} as {order}; --as images takes it as pictures"
    )
    classes, each = sets.shape[:2]
    if labels is None or len(labels.values) == classes:
        names = labels.values if labels else range(stacks_last, classes + stacks_last)
        labels = Marks("", [name for name in names for _ in range(each)])
    matrices = [matrix for of_class in sets for matrix in of_class]
    return Stack(matrices, direction, of_sets(labels, len(matrices)))


def stack_of(
    array: NDArray[Any], stacks_last: bool, labels: Marks | None, context: Context
) -> Stack:
    """The matrices in an array with three axes or more."""
    if _has_classes(array, stacks_last, context):
        return _in_classes(array, stacks_last, labels, context)
    if array.ndim > 3:
        context.refuse("to an array of images, each of which is one sample", "vectors")
        other = "; --vectors columns takes it as dim × samples × sets × classes" * (array.ndim == 4)
        context.note(f"flattened the images in an array of shape {array.shape}{other}")
        sets = array.T if stacks_last else array
        return Stack(list(sets.reshape(*sets.shape[:2], -1)), "rows", of_sets(labels, len(sets)))
    usual, other_end = (2, 0) if stacks_last else (0, 2)
    if labels and array.shape[usual] != len(labels.values) == array.shape[other_end]:
        which = "first" if stacks_last else "last"
        context.note(f"took the {which} axis as the sets, as {labels.name} has a value for each")
        return Stack(list(np.moveaxis(array, other_end, 0)), None, labels.values)
    matrices = list(np.moveaxis(array, usual, 0))
    return Stack(matrices, "columns" if stacks_last else None, of_sets(labels, len(matrices)))
