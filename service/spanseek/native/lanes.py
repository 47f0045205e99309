"""Sixteen float32 values as one numba value.

The auto-vectoriser neither keeps butterflies in registers nor shuffles within a vector, so the hot
kernels spell their vectors out. These are generic LLVM operations: they become one AVX-512
register, two AVX2 registers or four NEON registers. Addresses are counted in array elements and
are not checked.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

from spanseek.native.jit import inlined

WIDTH = 16
Lanes = Any  # how annotations name a value that exists only inside compiled code

_INT = ir.IntType(32)
VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


def address_of(context: Any, builder: Any, signature: Any, values: Any, pointee: Any) -> Any:
    """Emit the address of array.flat[at], which are an intrinsic's first two arguments."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), pointee.as_pointer())


def _call(builder: Any, name: str, result: Any, values: Any, **options: Any) -> Any:
    function_type = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, values, **options)


def shuffled(builder: Any, order: list[int], vector: Any, other: Any = None) -> Any:
    """Emit a choice of lanes. Those of `other` are numbered after those of `vector`."""
    mask = ir.Constant(ir.VectorType(_INT, len(order)), order)
    return builder.shuffle_vector(vector, vector if other is None else other, mask)


def fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """Emit a * b + c."""
    return _call(builder, f"llvm.fmuladd.v{a.type.count}f32", a.type, [a, b, c])


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """array.flat[at : at + 16]"""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address_of(context, builder, signature, values, VECTOR), align=4)

    return LANES(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """array.flat[at : at + 16] = lanes"""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], address_of(context, builder, signature, values, VECTOR), align=4)

    return types.void(array, types.intp, lanes), emit


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start to pull array.flat[at] into the second-level cache. Any address is harmless."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = address_of(context, builder, signature, values, ir.IntType(8))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), [address, _INT(0), _INT(2), _INT(1)])

    return types.void(array, types.intp), emit


@intrinsic
def zeros(_: Any) -> Any:
    """Zero in every lane."""
    return LANES(), lambda *_: ir.Constant(VECTOR, [0.0] * WIDTH)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""
    return LANES(a, b, c), lambda _, builder, __, values: fused(builder, *values)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [ir.FloatType()(-0.0), values[0]]
        name = "llvm.vector.reduce.fadd.v16f32"
        return _call(builder, name, ir.FloatType(), arguments, fastmath=("reassoc",))

    return types.float32(lanes), emit


@intrinsic
def positive_bits(_: Any, lanes: Any) -> Any:
    """A 16-bit integer whose bit i says whether lane i is above zero."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        positive = builder.fcmp_ordered(">", values[0], ir.Constant(VECTOR, [0.0] * WIDTH))
        return builder.bitcast(positive, ir.IntType(16))

    return types.uint16(lanes), emit


def _define_operator(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values)

        return LANES(a, b), emit

    @overload(python_operator, jit_options={"forceinline": True}, strict=False)
    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if a == b == LANES else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")


@inlined
def aligned_zeros(size: int) -> NDArray[np.float32]:
    """A float32 buffer that starts on a cache line, so that no load straddles two."""
    buffer = np.zeros(size + WIDTH, np.float32)
    start = -(np.int64(buffer.ctypes.data) // 4) % WIDTH
    return buffer[start : start + size]
