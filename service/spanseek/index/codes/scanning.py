"""A whole search of an inverted file in one compiled call, reading its lists where they lie.

A query scans about a thousand codes. At that size most of FAISS's own search goes to its set-up and
its heap, and it cannot decide on the way how many lists to scan.
"""

from typing import Any

import numpy as np
from numba import boolean, carray, float64, int64, intp, types, uint8, uint64
from numba.extending import intrinsic

from spanseek.features.codes import Bytes, Integers, Words, differing, squared_distance
from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.index.selecting import about_lowest, ascending, lowest_in_order
from spanseek.native.jit import bare, inlined, kernel, reads
from spanseek.native.lanes import aligned_zeros, prefetch
from spanseek.native.registers import (
    WIDTH,
    add_differing_bits,
    from_integers,
    load,
    row_totals,
    store,
    zeros,
)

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
_LONG_SCAN, _LONG_SHARE = 4096, 1 / 64  # a scan is long at so many codes, and such a share of all
_FEWEST_LISTS = 8
_LIST_SHARE = 6  # the nearest sixth of the codes that were compared make a dependable list
_BEST_SHARE = 4  # the best candidates are the first quarter of those asked for

_LINE, _CODES_AHEAD = 8, 32  # words in a cache line, and how far to fetch ahead
_WORDS = WIDTH // 2  # in a register


@intrinsic  # type: ignore[untyped-decorator]
def _pointer(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), emit


@inlined
def _locate(entry: Integers, width: int, addresses: Integers) -> None:
    """The address of each code in a list."""
    rows, first = carray(_pointer(entry[IDS]), entry[SIZE], np.int64), entry[CODES]
    if entry[SCATTERED]:
        for at in range(len(rows)):
            addresses[at] = first + rows[at] * width
    else:
        for at in range(len(rows)):
            addresses[at] = first + at * width


@inlined
def _code_at(addresses: Integers, at: int, words: int) -> Words:
    """As a matrix of one row. Beyond the last address, it is the last code again."""
    address = addresses[np.uint64(min(at, len(addresses) - 1))]
    code: Words = carray(_pointer(address), (1, words), np.uint64)
    return code


@inlined
def _measure(code: Words, binary: bool, addresses: Integers, out: Floats, sums: Floats) -> None:
    """Hamming distances, or squared Euclidean ones between vectors of bytes.

    It may write a register's worth too many.
    """
    words = len(code)
    if binary and words % _WORDS == 0:
        for first in range(0, len(addresses), WIDTH):
            for lane in range(WIDTH):
                theirs, bits = _code_at(addresses, first + lane, words), zeros()
                later = _code_at(addresses, first + lane + _CODES_AHEAD, words)
                for word in range(0, words, _WORDS):
                    prefetch(later, word)
                    bits = add_differing_bits(load(code, word), load(theirs, word), bits)
                store(sums, lane * WIDTH, bits)
            store(out, first, from_integers(row_totals(sums, 0)))
        return
    for at in range(len(addresses)):
        theirs = _code_at(addresses, at, words)
        for word in range(0, words, _LINE):
            prefetch(_code_at(addresses, at + _CODES_AHEAD // 8, words), word)
        if binary:
            out[at] = differing(code, theirs, 0)
        else:
            out[at] = squared_distance(code.view(np.uint8), theirs.view(np.uint8), 0)


@bare
def _lists_to_scan(
    order: Integers, away: Floats, starts: Integers, last: int, size: int, care: float
) -> int:
    """How many lists, in `order`, to scan if the best candidates lie in those up to the `last`."""
    nearest = away[order[0]]
    reach = max(_BLIND_REACH * nearest, _SEEN_REACH * (away[order[last]] - nearest))
    depth = care * max(_LONG_SCAN, _LONG_SHARE * starts[-1], _DEPTH_REACH * starts[last + 1])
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
    sums, count = aligned_zeros(WIDTH * WIDTH), len(centroids)
    away, addresses = np.empty(count + WIDTH, np.float32), np.empty(count, np.int64)
    for at in range(count):
        addresses[at] = centroids.ctypes.data + at * centroids.strides[0]
    _measure(signs, True, addresses, away, sums)
    order, starts = ascending(away[:count]), np.zeros(count + 1, np.int64)
    for at in range(count):  # a code's place counts along the lists in this order
        starts[at + 1] = starts[at] + directory[order[at], SIZE]

    distances, scanned, last = np.empty(0, np.float32), 0, 0
    while scanned < count:
        wanted = _lists_to_scan(order, away, starts, last, size, care)
        if wanted <= scanned:
            break
        wanted = min(count, max(wanted, scanned + scanned // 3))
        done, end = starts[scanned], starts[wanted]
        known, distances = distances, np.empty(end + WIDTH, np.float32)
        for place in range(done):
            distances[place] = known[place]
        addresses = np.empty(end - done, np.int64)
        for at in range(scanned, wanted):
            _locate(directory[order[at]], len(code), addresses[starts[at] - done :])
        _measure(words, binary, addresses, distances[done:], sums)
        scanned, deepest = wanted, 0
        for place in lowest_in_order(distances[:end], 1 + size // _BEST_SHARE):
            deepest = max(deepest, place)
        last = _list_at(starts, deepest)

    end = starts[scanned]
    spare = min(most, end // _LIST_SHARE if end > _LONG_SCAN else min(2 * size, end // _LIST_SHARE))
    places, lowest = about_lowest(distances[:end], max(size, spare))
    at = 0
    for number, place in enumerate(places):  # each becomes the address of its id
        while place >= starts[at + 1]:
            at += 1
        places[number] = directory[order[at], IDS] + 8 * (place - starts[at])
        prefetch(carray(_pointer(places[number]), 1, np.int64), 0)
    kept = ascending(lowest)[: max(size, spare)]
    rows, near = np.empty(len(kept), np.int64), np.empty(len(kept))
    for at, number in enumerate(kept):
        rows[at] = carray(_pointer(places[number]), 1, np.int64)[0]
        near[at] = lowest[number] if binary else np.sqrt(lowest[number])
    return rows, near, count + end
