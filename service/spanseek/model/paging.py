"""Ask the disk for a shortlist's pages all at once, where they are not in memory.

Left to itself, the system reads each as it is touched, with many that nobody wants around it. To
look costs a call of the system for each basis, so a collection looks only while it is *wary*: after
it is opened or a search has been slow, and until many bases in a row have been in memory.
"""

import mmap
from typing import Any

import numpy as np
from llvmlite import ir
from numba import int64, types
from numba.extending import intrinsic

from spanseek.model.checksums import STORED, Stored, summary_start
from spanseek.model.rows import Integers
from spanseek.native.emit import call
from spanseek.native.jit import inlined, kernel, reads, writes

_LOOKS = 256
_WORTH_LOOKING = 16 << 20  # bytes of bases; fewer are soon all in memory
_SLOW = 100e-6  # seconds for each basis
_SPARSE = 8  # denser rows are best left to the system, which reads ahead
_PAGE, _WILL_NEED = mmap.PAGESIZE, 3  # madvise's number on Linux and macOS


def wariness(stored_bytes: int) -> Integers:
    """One number, which threads share: how many more bases to look for."""
    return np.array([_LOOKS if stored_bytes >= _WORTH_LOOKING else 0])


def note_time(wary: Integers, seconds: float, bases: int) -> None:
    """The system may have dropped pages since they were last read."""
    if seconds > _SLOW * bases:
        wary[0] = _LOOKS


def _system_call(name: str, last: Any) -> Any:
    @intrinsic  # type: ignore[untyped-decorator]
    def function(_: Any, address: Any, length: Any, third: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return call(builder, name, ir.IntType(32), values)

        return types.int32(types.int64, types.int64, last), emit

    return function


_mincore, _madvise = _system_call("mincore", types.int64), _system_call("madvise", types.int32)


@inlined
def _address(array: Any) -> Any:
    return np.int64(array.ctypes.data)


@inlined
def _ask_for(address: int, size: int, flag: Any) -> bool:
    """Whether the bytes had to be asked for, as judged by their middle page."""
    middle, first = (address + size // 2) // _PAGE * _PAGE, address // _PAGE * _PAGE
    if _mincore(middle, 1, flag.ctypes.data) or flag[0] & 1:
        return False
    _madvise(first, address + size - first, _WILL_NEED)
    return True


@kernel(STORED, reads(int64), writes(int64))
def ask_for_pages(stored: Stored, rows: Integers, wary: Integers) -> None:
    """Those of the rows' bases and summaries. It does not wait for them."""
    floats, summaries = _address(stored.floats), _address(stored.summaries)
    flag = np.zeros(1, np.uint8)
    first, last = len(stored.entries), 0
    for row in rows:
        first, last = min(first, row), max(last, row)
    if last - first < _SPARSE * (len(rows) - 1):
        return
    for row in rows:
        entry = stored.entries[row]
        if _ask_for(floats + 4 * entry.offset, 4 * entry.rank * stored.dim, flag):
            _ask_for(summaries + 8 * summary_start(stored, row), 1, flag)
            wary[0] = _LOOKS
        wary[0] = max(0, wary[0] - 1)
