"""The smallest few of many numbers, without sorting them all."""

import numpy as np
from numba import float32, float64, intp
from numba.cpython.unsafe.numbers import trailing_zeros

from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.model.rows import Integers
from spanseek.native.jit import bare, inlined, kernel, reads, writes
from spanseek.native.registers import WIDTH, at_most, load, splat

_GROUPS = 6  # for each value wanted; with fewer, too many of those would share a group


@bare
def _replace_largest(heap: Doubles, value: float) -> None:
    hole, child = 0, 1
    while child < len(heap):
        if child + 1 < len(heap) and heap[child + 1] > heap[child]:
            child += 1
        if heap[child] <= value:
            break
        heap[hole], hole, child = heap[child], child, 2 * child + 1
    heap[hole] = value


@kernel(writes(float64), reads(float64), brief=True)
def keep_smallest(heap: Doubles, values: Doubles) -> float:
    """Keep the smallest of all values so far in a heap that starts as infinities. Gives its top."""
    for value in values:
        if value < heap[0]:
            _replace_largest(heap, value)
    return float(heap[0])


@kernel(reads(float64), intp, brief=True)
def kth_smallest(values: Doubles, k: int) -> float:
    """Infinity if there are fewer than k."""
    return keep_smallest(np.full(k, np.inf), values) if k <= len(values) else np.inf


@kernel(reads(float32), intp)
def _threshold_of_lowest(values: Floats, count: int) -> float:
    """A value that at least `count` of the non-negative values are at or below, and few more.

    It is the count-th least among the minima of small interleaved groups, which are quick to find.
    """
    run = max(1, len(values) // (_GROUPS * count))
    bits, minima = values.view(np.int32), np.empty(len(values) // run, np.int32)
    minima[:] = 2**31 - 1
    for turn in range(run):  # the bits of such floats have their order
        some = bits[turn * len(minima) :]
        for at in range(len(minima)):
            minima[at] = min(minima[at], some[at])
    return kth_smallest(minima.view(np.float32).astype(np.float64), count)


@bare
def _take(values: Floats, threshold: np.float32, ties: int, places: Integers) -> int:
    """Take the values below a threshold, and up to `ties` that equal it."""
    found, whole = 0, len(values) - len(values) % WIDTH
    for start in range(0, len(values), WIDTH):
        lanes = (1 << len(values) - whole) - 1
        if start < whole:
            lanes = at_most(load(values, start), splat(threshold))
        while lanes:
            at, lanes = start + trailing_zeros(lanes), lanes & (lanes - 1)
            if values[at] < threshold or (values[at] == threshold and ties > 0):
                ties -= int(values[at] == threshold)
                places[found], values[at], found = at, np.inf, found + 1
    return found


@kernel(writes(float32), float32, intp)
def take_lowest(values: Floats, most: float, count: int) -> Integers:
    """Where about `count` of the lowest values are, or with 0 all, of those up to `most`.

    The values there are made infinite.
    """
    threshold = np.float32(min(most, _threshold_of_lowest(values, count)) if count else most)
    places = np.empty(len(values), np.int64)
    return places[: _take(values, threshold, count or len(values), places)]


@inlined
def ascending(values: Doubles) -> Integers:
    """The order of some values, by Shell's sort, as numba's own take seconds to compile."""
    order, stride = np.arange(len(values)), len(values)
    while stride > 1:
        stride = (stride + 1) // 3
        for at in range(stride, len(values)):
            place, hole = order[at], at
            while hole >= stride and values[order[hole - stride]] > values[place]:
                order[hole], hole = order[hole - stride], hole - stride
            order[hole] = place
    return order
