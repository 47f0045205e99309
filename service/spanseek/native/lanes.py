"""Sixteen float32 values as one numba value.

The auto-vectoriser neither keeps butterflies in registers nor shuffles within a vector, so the
Hadamard kernel spells its vectors out. These are generic LLVM operations: they become one AVX-512
register, two AVX2 registers or four NEON registers. Addresses are counted in array elements and
are not checked.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from spanseek.native.emit import address_of, call, define_arithmetic, memory_access, value_type
from spanseek.native.jit import inlined

WIDTH = 16

_INT = ir.IntType(32)
VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
LANES = value_type("Lanes", VECTOR)

load, store = memory_access(LANES, VECTOR)
define_arithmetic(LANES)


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to pull array.flat[at] into the second-level cache. Any address is harmless."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = address_of(context, builder, signature, values, ir.IntType(8))
        call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, _INT(0), _INT(2), _INT(1)])

    return types.void(array, types.intp), emit


@intrinsic
def zeros(_: Any) -> Any:
    """Zero in every lane."""
    return LANES(), lambda *_: ir.Constant(VECTOR, [0.0] * WIDTH)


@intrinsic
def positive_bits(_: Any, lanes: Any) -> Any:
    """A 16-bit integer whose bit i says whether lane i is above zero."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        positive = builder.fcmp_ordered(">", values[0], ir.Constant(VECTOR, [0.0] * WIDTH))
        return builder.bitcast(positive, ir.IntType(16))

    return types.uint16(lanes), emit


@inlined
def aligned_zeros(size: int) -> NDArray[np.float32]:
    """A float32 buffer that starts on a cache line, so that no load straddles two."""
    buffer = np.zeros(size + WIDTH, np.float32)
    start = -(np.int64(buffer.ctypes.data) // 4) % WIDTH
    return buffer[start : start + size]
