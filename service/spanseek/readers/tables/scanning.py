"""The numbers in plain lines of text, in compiled code.

NumPy's and pyarrow's parsers each took longer than all the rest of adding a table.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64, intp, types, uint8
from numba.extending import intrinsic
from numpy.typing import NDArray

from spanseek.native.emit import call
from spanseek.native.jit import bare, kernel, reads, writes

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]

UNUSED = -1
"""A column's place. From 0 up it is one among the numbers, and from −2 down among the texts."""

_TAB, _FEED, _RETURN, _SPACE, _QUOTE, _PLUS, _MINUS, _POINT, _ZERO, _E = b'\t\n\r "+-.0e'
_POWERS = np.array([float(10**power) for power in range(23)])  # all that a float holds exactly
_EXACT, _LONGEST = 1 << 53, 64


@intrinsic  # type: ignore[untyped-decorator]
def _strtod(_: Any, text: Any, end: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call(builder, "strtod", ir.DoubleType(), values)

    return types.float64(types.int64, types.int64), emit


@bare
def _digits(text: Bytes, at: int, value: int) -> tuple[int, int]:
    """Where they end, and `value` with them appended. It stops growing once it is past _EXACT."""
    while text[np.uint64(at)] >= _ZERO and text[np.uint64(at)] <= _ZERO + 9:
        if value <= _EXACT:
            value = 10 * value + int(np.int64(text[np.uint64(at)])) - _ZERO
        at += 1
    return at, value


@bare
def _by_library(text: Bytes, start: int, end: int, mark: int, copy: Bytes, stop: Integers) -> float:
    """NaN unless it takes all of the text, as it would not in a locale with a decimal comma."""
    if end - start >= len(copy):
        return np.nan
    for at in range(start, end):
        copy[at - start] = _POINT if text[at] == mark else text[at]
    copy[end - start], address = 0, np.int64(copy.ctypes.data)
    value: float = _strtod(address, np.int64(stop.ctypes.data))
    return value if stop[0] == address + end - start else np.nan


@bare
def _number(text: Bytes, start: int, mark: int, copy: Bytes, stop: Integers) -> tuple[int, float]:
    """Where it ends, and its value or NaN. One operation on two exact floats rounds correctly."""
    first = start + (text[start] == _MINUS) + (text[start] == _PLUS)
    at, whole = _digits(text, first, 0)
    count, power = at - first, 0
    if text[at] == mark:
        end, whole = _digits(text, at + 1, whole)
        count, power, at = count + end - at - 1, at + 1 - end, end
    if text[at] | 32 == _E:
        first = at + 1 + (text[at + 1] == _MINUS) + (text[at + 1] == _PLUS)
        end, exponent = _digits(text, first, 0)
        power += -exponent if text[at + 1] == _MINUS else exponent
        count, at = count * (end > first), end
    if not count:
        return at, np.nan
    if whole > _EXACT or abs(power) >= len(_POWERS):
        return at, _by_library(text, start, at, mark, copy, stop)
    value = whole / _POWERS[-power] if power < 0 else whole * _POWERS[power]
    return at, value * (1 - 2 * (text[start] == _MINUS))


@bare
def _past(text: Bytes, at: int, one: int, other: int) -> int:
    while text[at] == one or text[at] == other:
        at += 1
    return at


@kernel(reads(uint8), reads(int64), intp, intp, writes(float64, 2), writes(int64, 3))
def scan_lines(
    text: Bytes,
    places: Integers,
    delimiter: int,
    mark: int,
    numbers: NDArray[np.float64],
    spans: Integers,
) -> bool:
    """Fill in each line's numbers, and where its texts start and end. False if any is not plain.

    The text ends with a line feed, which stops every loop. A `mark` of −1 takes no fractions.
    """
    copy, stop, at = np.empty(_LONGEST, np.uint8), np.empty(1, np.int64), 0
    blank, twin = (_TAB, _TAB) if delimiter == _SPACE else (_SPACE, delimiter)
    for row in range(len(numbers)):
        for column, place in enumerate(places):
            if column:
                at = at if delimiter == _SPACE else _past(text, at, _SPACE, _SPACE)
                if text[at] != delimiter and text[at] != twin:
                    return False
                at += 1
            at = _past(text, at, _SPACE, blank)
            is_quoted = text[at] == _QUOTE
            start = at = at + is_quoted
            if place >= 0:
                own_mark = mark if is_quoted or mark != delimiter else -1
                at, numbers[row, place] = _number(text, at, own_mark, copy, stop)
            else:
                while text[at] != _FEED and text[at] != _RETURN and text[at] != _QUOTE:
                    if not is_quoted and (text[at] == delimiter or text[at] == twin):
                        break
                    at += 1
                if place != UNUSED:
                    spans[-2 - place, row, 0], spans[-2 - place, row, 1] = start, at
            if is_quoted and text[at] != _QUOTE:
                return False
            at += is_quoted
        at = _past(text, at, _SPACE, twin)  # some writers end every row with the delimiter
        at += text[at] == _RETURN
        if text[at] != _FEED:
            return False
        at += 1
    return True
