"""The smallest few of many numbers, without sorting them all."""

import numpy as np
from numba import float32, float64, intp
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.model.rows import Integers
from spanseek.native.jit import bare, inlined, kernel, reads, writes
from spanseek.native.registers import WIDTH, at_most, load, splat

Buckets = NDArray[np.uint32]

_CROWDED = 512  # values in one bucket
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


@bare
def _count_up_to(bits: NDArray[np.int32], most: np.int32) -> int:
    count = np.int32(0)
    for at in range(len(bits)):
        count = np.int32(count + np.int32(bits[at] <= most))
    return int(count)


@bare
def _threshold(values: Floats, count: int, work: NDArray[np.int32]) -> np.float32:
    """A value that at least `count` of the non-negative values are at or below, and few more.

    It is found by bisection among the minima of small interleaved groups, one for each place in
    `work`. The bits of such floats have their order.
    """
    bits, groups = values.view(np.int32), len(work)
    for at in range(groups):
        work[at] = bits[at]
    for start in range(groups, len(bits), groups):
        some = bits[start : start + groups]
        for at in range(len(some)):
            work[at] = min(work[at], some[at])
    least = most = work[0]
    for at in range(groups):
        least, most = min(least, work[at]), max(most, work[at])
    low, high = np.int64(least), np.int64(most)
    while low < high:
        middle = (low + high) >> 1
        within = _count_up_to(work, np.int32(middle))
        if within <= count + count // 8:
            low = middle + 1
        if within >= count:
            high = middle
    work[0] = high
    return np.float32(work.view(np.float32)[0])


@inlined
def _threshold_of_lowest(values: Floats, count: int) -> np.float32:
    if count >= len(values):
        return np.float32(np.inf)
    return _threshold(values, count, np.empty(min(len(values), _GROUPS * count), np.int32))


@bare
def _places_up_to(values: Floats, threshold: np.float32, places: Integers) -> int:
    found, whole = 0, len(values) - len(values) % WIDTH
    for start in range(0, whole, WIDTH):
        lanes = at_most(load(values, start), splat(threshold))
        while lanes:
            places[found] = start + trailing_zeros(lanes)
            found, lanes = found + 1, lanes & (lanes - 1)
    for at in range(whole, len(values)):
        if values[at] <= threshold:
            places[found], found = at, found + 1
    return found


@kernel(writes(float32), float32, intp)
def take_lowest(values: Floats, most: float, count: int) -> Integers:
    """Where about `count` of the lowest values are, or with 0 all, of those up to `most`.

    The values there are made infinite.
    """
    threshold = np.float32(most)
    if count:
        threshold = np.minimum(threshold, _threshold_of_lowest(values, count))
    places, ties, taken = np.empty(len(values), np.int64), count or len(values), 0
    for at in range(_places_up_to(values, threshold, places)):
        place = places[at]
        if values[place] < threshold or ties > 0:
            ties -= int(values[place] == threshold)
            places[taken], values[place], taken = place, np.inf, taken + 1
    return places[:taken]


@bare
def _sort(values: Floats, starts: Buckets, buckets: Buckets, order: Integers) -> None:
    """Deal the places into even buckets by their values, and then put each bucket in order."""
    bits = values.view(np.int32)  # which have the order of such floats, and compare in registers
    least = most = bits[0]
    for at in range(len(bits)):
        least, most = min(least, bits[at]), max(most, bits[at])
    lowest, highest = np.int32(least).view(np.float32), np.int32(most).view(np.float32)
    scale = (len(starts) - 2) / (np.float64(highest - lowest) + 1e-30)
    for at in range(len(values)):
        buckets[at] = np.int32((values[at] - lowest) * scale)
    for bucket in buckets:
        starts[bucket + np.uint32(1)] += 1
    fullest = total = 0
    for at in range(len(starts)):
        fullest, total = max(fullest, int(starts[at])), total + starts[at]
        starts[at] = total
    for at, bucket in enumerate(buckets):
        order[starts[bucket]] = at
        starts[bucket] += 1
    stride = 3 * fullest if fullest > _CROWDED else 2
    while stride > 1:  # Shell's sort, whose last pass is by insertion
        stride = (stride + 1) // 3
        for at in range(stride, len(order)):
            place, hole = order[at], at
            key = np.int64(bits[np.uint64(place)]) << 32 | place
            while hole >= stride:
                before = order[np.uint64(hole - stride)]
                if np.int64(bits[np.uint64(before)]) << 32 | before < key:
                    break
                order[np.uint64(hole)], hole = before, hole - stride
            order[np.uint64(hole)] = place


@kernel(reads(float32))
def ascending(values: Floats) -> Integers:
    """The order of some finite, non-negative values. Ties keep theirs."""
    order, buckets = np.empty(len(values), np.int64), np.empty(len(values), np.uint32)
    if len(values):
        _sort(values, np.zeros(2 * len(values) + 2, np.uint32), buckets, order)
    return order


@kernel(reads(float32), intp)
def about_lowest(values: Floats, count: int) -> tuple[Integers, Floats]:
    """The `count` lowest of such values and a few more, as they come: their places, and them."""
    places = np.empty(len(values), np.int64)
    places = places[: _places_up_to(values, _threshold_of_lowest(values, count), places)]
    lowest = np.empty(len(places), np.float32)
    for at, place in enumerate(places):
        lowest[at] = values[np.uint64(place)]
    return places, lowest


@kernel(reads(float32), intp)
def lowest_in_order(values: Floats, count: int) -> Integers:
    """Where the `count` lowest of such values are."""
    places, lowest = about_lowest(values, count)
    order = ascending(lowest)[:count]
    for at in range(len(order)):
        order[at] = places[order[at]]
    return order
