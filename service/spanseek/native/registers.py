"""One SIMD register as a numba value: sixteen 32-bit lanes with AVX-512, and otherwise eight.

A kernel that keeps a tile of nine sums then fits the registers on AVX2 and on NEON too. Lanes are
float32, but the functions that say so read their bits as int32, or as *pairs* of int16. Addresses
are counted in array elements and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from spanseek.native.emit import (
    FEATURES,
    address_of,
    call,
    define_arithmetic,
    fused,
    memory_access,
    shuffled,
    value_type,
)

WIDTH = 16 if "+avx512bw" in FEATURES else 8
Register = Any  # how annotations name a value that exists only inside compiled code

_FLOATS, _INTS = (ir.VectorType(kind, WIDTH) for kind in (ir.FloatType(), ir.IntType(32)))
_SHORTS = ir.VectorType(ir.IntType(16), 2 * WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH // 2)
_ZEROS = ir.Constant(_FLOATS, [0.0] * WIDTH)
_EVEN, _ODD = (list(range(first, 2 * WIDTH, 2)) for first in (0, 1))
_REGISTER = value_type("Register", _FLOATS)
_PAIR_INSTRUCTION = "llvm.x86.avx512.pmaddw.d.512" if WIDTH == 16 else "llvm.x86.avx2.pmadd.wd"

load, store = memory_access(_REGISTER, _FLOATS)
define_arithmetic(_REGISTER)


def _in_every_lane(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, None), value, ir.IntType(32)(0))
    return shuffled(builder, [0] * WIDTH, first)


@intrinsic
def zeros(_: Any) -> Any:
    """Zero in every lane."""
    return _REGISTER(), lambda *_: _ZEROS


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A number in every lane."""
    return _REGISTER(types.float32), lambda _, builder, __, values: _in_every_lane(builder, *values)


@intrinsic
def broadcast(_: Any, array: Any, at: Any) -> Any:
    """The 32 bits of array.flat[at] in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = address_of(context, builder, signature, values, ir.FloatType())
        return _in_every_lane(builder, builder.load(address))

    return _REGISTER(array, types.intp), emit


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the processor can."""
    return _REGISTER(a, b, c), lambda _, builder, __, values: fused(builder, *values)


@intrinsic
def square_root(_: Any, a: Any) -> Any:
    """NaN in the lanes that are negative."""
    name = f"llvm.sqrt.v{WIDTH}f32"
    return _REGISTER(a), lambda _, builder, __, values: call(builder, name, _FLOATS, values)


@intrinsic
def positive_part(_: Any, a: Any) -> Any:
    """Zero in the lanes that are negative or NaN."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", values[0], _ZEROS), values[0], _ZEROS)

    return _REGISTER(a), emit


@intrinsic
def at_most(_: Any, a: Any, b: Any) -> Any:
    """An integer whose bit i says whether a's lane i is at most b's."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", *values), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(a, b), emit


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name, arguments = f"llvm.vector.reduce.fadd.v{WIDTH}f32", [ir.FloatType()(-0.0), values[0]]
        return call(builder, name, ir.FloatType(), arguments, fastmath=("reassoc",))

    return types.float32(a), emit


@intrinsic
def add_pair_products(_: Any, a: Any, b: Any, sums: Any) -> Any:
    """The int32 sums, plus in each lane the inner product of a's pair with b's. It is exact."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = [builder.bitcast(value, _SHORTS) for value in values[:2]]
        if "+avx2" in FEATURES:
            products = call(builder, _PAIR_INSTRUCTION, _INTS, pairs)
        else:
            wide = ir.VectorType(ir.IntType(32), 2 * WIDTH)
            each = builder.mul(*(builder.sext(value, wide) for value in pairs))
            products = builder.add(shuffled(builder, _EVEN, each), shuffled(builder, _ODD, each))
        return builder.bitcast(builder.add(builder.bitcast(values[2], _INTS), products), _FLOATS)

    return _REGISTER(a, b, sums), emit


@intrinsic
def add_differing_bits(_: Any, a: Any, b: Any, sums: Any) -> Any:
    """The int32 sums, plus in every other lane how many of 64 bits differ between a and b."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second, before = (builder.bitcast(value, _WORDS) for value in values)
        bits = call(builder, f"llvm.ctpop.v{WIDTH // 2}i64", _WORDS, [builder.xor(first, second)])
        return builder.bitcast(builder.add(before, bits), _FLOATS)

    return _REGISTER(a, b, sums), emit


@intrinsic
def from_integers(_: Any, a: Any) -> Any:
    """The int32 lanes as floats."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sitofp(builder.bitcast(values[0], _INTS), _FLOATS)

    return _REGISTER(a), emit


@intrinsic
def row_totals(_: Any, array: Any, at: Any) -> Any:
    """In lane i, the int32 sum of the i-th of WIDTH registers that are stored from array.flat[at].

    Adding them in a tree takes three instructions for each, against eight for one alone.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = address_of(context, builder, signature, values, _INTS)
        addresses = (builder.gep(first, [values[1].type(row)]) for row in range(WIDTH))
        rows = [builder.load(address, align=4) for address in addresses]
        while len(rows) > 1:
            rows = [
                builder.add(shuffled(builder, _EVEN, *pair), shuffled(builder, _ODD, *pair))
                for pair in zip(rows[::2], rows[1::2], strict=True)
            ]
        return builder.bitcast(rows[0], _FLOATS)

    return _REGISTER(array, types.intp), emit
