"""A whole search of an inverted file in one compiled call, reading its lists where they lie.

A query scans about a thousand codes. At that size most of FAISS's own search goes to its set-up and
its heap, and it cannot decide on the way how many lists to scan.
"""

from typing import Any

import numpy as np
from numba import boolean, carray, float64, int64, intp, types, uint8, uint64
from numba.extending import intrinsic

from spanseek.features.codes import Bytes, Integers, Words, differing, squared_distance
from spanseek.geometry.lapack import Doubles
from spanseek.native.jit import bare, inlined, kernel, reads
from spanseek.native.lanes import prefetch

COLUMNS = 4
SIZE, CODES, IDS, SCATTERED = range(COLUMNS)
"""The columns of a directory: each list's length, and the addresses of its codes and its ids.

Where the last is 1, the codes at that address are those of all rows, and the ids pick the list's.
"""

# A list's *excess* is how much farther its centroid is from the query than the nearest centroid.
# At a target recall of 0.99, a search scans every list whose excess is within:
_BLIND_REACH = 0.35  # times the distance to the nearest centroid,
_SEEN_REACH = 1.6  # or times the largest excess among the lists of the best candidates so far.
# In a long scan, where the lists' excesses crowd together, it also stops once it has compared
_DEPTH_REACH = 3.0  # times as many codes as it took to meet the last of the best candidates.
_LONG_SCAN = 4096  # codes
_FEWEST_LISTS = 8
_LIST_SHARE = 6  # the nearest sixth of the codes that were compared make a dependable list
_BEST_SHARE = 4  # the best candidates are the first quarter of those asked for

_BUCKETS = 4096
_LINE, _LEAD = 8, 256  # words in a cache line, and how many to fetch ahead
_ROWS_AHEAD = 6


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


@bare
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


@bare
def _measure_rows(
    code: Words, binary: bool, codes: Words, rows: Integers, distances: Integers
) -> None:
    """The same, for codes[rows]."""
    ours, theirs = code.view(np.uint8), codes.view(np.uint8)
    for at in range(-_ROWS_AHEAD, len(rows)):
        if at + _ROWS_AHEAD < len(rows):
            for word in range(0, len(code), _LINE):
                prefetch(codes, rows[at + _ROWS_AHEAD] * len(code) + word)
        if at >= 0 and binary:
            distances[at] = differing(code, codes, rows[at])
        elif at >= 0:
            distances[at] = squared_distance(ours, theirs, rows[at])


@bare
def _lists_to_scan(
    order: Integers, away: Integers, starts: Integers, last: int, size: int, care: float
) -> int:
    """How many lists, in `order`, to scan if the best candidates lie in those up to the `last`."""
    nearest = away[order[0]]
    reach = max(_BLIND_REACH * nearest, _SEEN_REACH * (away[order[last]] - nearest))
    depth = care * max(_LONG_SCAN, _DEPTH_REACH * starts[last + 1])
    for count, number in enumerate(order):
        enough = count >= _FEWEST_LISTS * care and starts[count] >= size
        if enough and (away[number] - nearest > care * reach or starts[count] > depth):
            return count
    return len(order)


@bare
def _list_at(starts: Integers, place: int) -> int:
    low, high = 0, len(starts) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if starts[middle] <= place else (low, middle)
    return low


@kernel(
    *(reads(uint8), boolean, reads(uint64), reads(uint64, 2), reads(int64, 2), intp, intp, float64)
)
def search_lists(
    code: Bytes,
    binary: bool,
    signs: Words,
    centroids: Words,
    directory: Integers,
    size: int,
    most: int,
    recall: float,
) -> tuple[Integers, Doubles, int]:
    """The rows of about the `size` nearest codes, their distances, and how many were compared.

    A long scan gives up to `most` rows, which saves the next one.
    """
    words, care = code.view(np.uint64), np.log(max(1 - recall, 1e-99)) / np.log(0.01)
    away = np.empty(len(centroids), np.int64)
    _measure(signs, True, centroids, away)
    order, starts = _lowest(away, len(away)), np.zeros(len(away) + 1, np.int64)
    for at, number in enumerate(order):  # a code's place counts along the lists in this order
        starts[at + 1] = starts[at] + directory[number, SIZE]

    distances, kept, scanned, last = np.empty(0, np.int64), np.empty(0, np.int64), 0, 0
    while scanned < len(order):
        wanted = _lists_to_scan(order, away, starts, last, size, care)
        if wanted <= scanned:
            break
        wanted = min(len(order), max(wanted, scanned + scanned // 3))
        known, distances = distances, np.empty(starts[wanted], np.int64)
        for place in range(len(known)):
            distances[place] = known[place]
        for at in range(scanned, wanted):
            entry, into = directory[order[at]], distances[starts[at] :]
            codes = carray(_pointer(entry[CODES]), (entry[SIZE], len(words)), np.uint64)
            if entry[SCATTERED]:  # they reach beyond that shape, which kernels do not check
                own = carray(_pointer(entry[IDS]), entry[SIZE], np.int64)
                _measure_rows(words, binary, codes, own, into)
            else:
                _measure(words, binary, codes, into)
        kept, scanned = (
            _lowest(distances, max(size, min(most, len(distances) // _LIST_SHARE))),
            wanted,
        )
        last = _list_at(starts, int(kept[: 1 + size // _BEST_SHARE].max())) if len(kept) else 0

    ids = np.empty(len(distances), np.int64)
    for at in range(scanned):
        length = directory[order[at], SIZE]
        own, into = carray(_pointer(directory[order[at], IDS]), length, np.int64), ids[starts[at] :]
        for place in range(length):
            into[place] = own[place]
    rows, near = np.empty(len(kept), np.int64), np.empty(len(kept))
    for at, chosen in enumerate(kept):
        rows[at] = ids[chosen]
        near[at] = distances[chosen] if binary else np.sqrt(distances[chosen])
    return rows, near, len(centroids) + len(distances)
