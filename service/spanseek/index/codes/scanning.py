"""A whole search of an inverted file in one compiled call, reading FAISS's lists where they lie.

A query scans about a thousand codes. At that size most of FAISS's own search goes to its set-up and
its heap, and it cannot decide on the way how many lists to scan.
"""

from typing import Any

import numpy as np
from numba import boolean, carray, float64, int64, intp, types, uint8, uint64
from numba.extending import intrinsic

from spanseek.features.gaps import Bytes, Integers, Words, differing, squared_distance
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.routing import MOST_LISTS
from spanseek.native.jit import inlined, kernel, reads
from spanseek.native.lanes import prefetch

SIZE, CODES, IDS = range(3)
"""The columns of a directory: each list's length, and the addresses of its codes and its ids."""

# A list's *excess* is how much farther its centroid is from the query than the nearest centroid.
# At a target recall of 0.99, a search scans every list whose excess is within:
_BLIND_REACH = 0.35  # times the distance to the nearest centroid,
_SEEN_REACH = 1.6  # or times the largest excess among the lists of the best candidates so far.
_FEWEST_LISTS = 8
_BEST_SHARE = 4  # the best candidates are the first quarter of those asked for

_BUCKETS = 4096
_LINE, _LEAD = 8, 256  # words in a cache line, and how many to fetch ahead


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), emit


@inlined
def _lowest(values: Integers, count: int) -> Integers:
    """Where the `count` lowest values are, in order.

    A counting sort by the leading bits picks them. For Hamming distances those are all the bits.
    """
    least = most = values[0] if len(values) else 0
    for at in range(len(values)):
        least, most = min(least, values[at]), max(most, values[at])
    shift = 0
    while (most - least) >> shift >= _BUCKETS:
        shift += 1
    starts = np.zeros(((most - least) >> shift) + 1, np.uint32)
    for at in range(len(values)):
        starts[np.uint64((values[at] - least) >> shift)] += 1
    held, last = 0, 0
    for last in range(len(starts)):
        starts[last], held = held, held + starts[last]
        if held >= count:
            break
    order = np.empty(held, np.int64)
    for at in range(len(values)):
        bucket = (values[at] - least) >> shift
        if bucket <= last:
            order[starts[np.uint64(bucket)]] = at
            starts[np.uint64(bucket)] += 1
    stride = held if shift else 1
    while stride > 1:  # Shell's sort, as numba's own take seconds to compile
        stride = (stride + 1) // 3
        for at in range(stride, held):
            place, hole = order[at], at
            while hole >= stride and values[order[hole - stride]] > values[place]:
                order[hole], hole = order[hole - stride], hole - stride
            order[hole] = place
    return order[:count]


@inlined
def _measure(code: Words, binary: bool, codes: Words, distances: Integers) -> None:
    """Hamming distances, or squared Euclidean ones between vectors of bytes."""
    if binary:
        for row in range(len(codes)):
            for word in range(0, len(code), _LINE):
                prefetch(codes, row * len(code) + word + _LEAD)
            distances[row] = differing(code, codes, row)
    else:
        ours, theirs = code.view(np.uint8), codes.view(np.uint8)
        for row in range(len(codes)):
            distances[row] = squared_distance(ours, theirs, row)


@inlined
def _lists_to_scan(
    order: Integers, away: Integers, directory: Integers, best: Integers, size: int, care: float
) -> int:
    """How many lists, in `order`, hold `size` codes and cover the reach. `best` are FAISS ids."""
    nearest = away[order[0]]
    reach = _BLIND_REACH * nearest
    for id in best:
        reach = max(reach, _SEEN_REACH * (away[id % MOST_LISTS] - nearest))
    held = 0
    for count, number in enumerate(order):
        if count >= _FEWEST_LISTS * care and held >= size and away[number] - nearest > care * reach:
            return count
        held += directory[number, SIZE]
    return len(order)


@kernel(reads(uint8), boolean, reads(uint8), reads(uint64, 2), reads(int64, 2), intp, float64)
def search_lists(
    code: Bytes,
    binary: bool,
    signs: Bytes,
    centroids: Words,
    directory: Integers,
    size: int,
    recall: float,
) -> tuple[Integers, Doubles, int]:
    """The rows of about the `size` nearest codes, their gaps, and how many codes were compared."""
    words, care = code.view(np.uint64), np.log(max(1 - recall, 1e-99)) / np.log(0.01)
    away = np.empty(len(centroids), np.int64)
    _measure(signs.view(np.uint64), True, centroids, away)
    order = _lowest(away, len(away))

    ids, found, scanned = np.empty(0, np.int64), np.empty(0, np.int64), 0
    while True:
        wanted = _lists_to_scan(order, away, directory, ids[: 1 + size // _BEST_SHARE], size, care)
        if wanted <= scanned:
            break
        lists = order[scanned : max(wanted, scanned + scanned // 2)]
        total = end = len(ids)
        for number in lists:
            total += directory[number, SIZE]
        all_ids, distances = np.empty(total, np.int64), np.empty(total, np.int64)
        for at in range(end):
            all_ids[at], distances[at] = ids[at], found[at]
        for number in lists:
            length = directory[number, SIZE]
            own = carray(_pointer(directory[number, IDS]), length, np.int64)
            for at in range(length):
                all_ids[end + at] = own[at]
            codes = carray(_pointer(directory[number, CODES]), (length, len(words)), np.uint64)
            _measure(words, binary, codes, distances[end:])
            end += length
        kept = _lowest(distances, size)
        ids, found = np.empty(len(kept), np.int64), np.empty(len(kept), np.int64)
        for at, place in enumerate(kept):
            ids[at], found[at] = all_ids[place], distances[place]
        scanned += len(lists)

    gaps = np.empty(len(ids))
    for at in range(len(ids)):
        ids[at] //= MOST_LISTS
        gaps[at] = found[at] if binary else np.sqrt(found[at])
    compared = len(centroids)
    for number in order[:scanned]:
        compared += directory[number, SIZE]
    return ids, gaps, compared
