"""Walsh-Hadamard butterflies on a *tile*: sixteen rows, held in registers.

The four quarters of a Lanes belong to four separate transforms, each of which has four consecutive
values there. So only two stages work within a Lanes, where a stage costs twice as much as between
two, and they are done on the way to and from memory. Addresses and steps count floats.

A row is a whole Lanes with AVX-512. Elsewhere the registers hold only half of each at a time.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spanseek.native.emit import FEATURES, address_of, fused, shuffled, value_type
from spanseek.native.lanes import LANES, VECTOR, WIDTH

HEIGHT, STAGES = 16, 4
HALF, QUARTER = WIDTH // 2, WIDTH // 4
ROW = WIDTH if "+avx512f" in FEATURES else HALF

_ROW, _QUARTER = (ir.VectorType(ir.FloatType(), length) for length in (ROW, QUARTER))
_EVEN, _ODD = [lane & ~1 for lane in range(ROW)], [lane | 1 for lane in range(ROW)]
_TILE = value_type("Tile", ir.ArrayType(_ROW, HEIGHT))


def _addresses(
    context: Any, builder: Any, signature: Any, values: Any, step: Any, pointee: Any = _ROW
) -> list[Any]:
    first = address_of(context, builder, signature, values, ir.FloatType())
    floats = (builder.gep(first, [builder.mul(step, step.type(at))]) for at in range(HEIGHT))
    return [builder.bitcast(address, pointee.as_pointer()) for address in floats]


def _lanes(pick: Callable[[int], int], count: int = ROW) -> list[int]:
    return [pick(lane) for lane in range(count)]


def _signs(bit: int) -> Any:
    return ir.Constant(_ROW, [-1.0 if lane & bit else 1.0 for lane in range(ROW)])


def _stages(builder: Any, rows: list[Any], done: int, stages: Any) -> Any:
    """Emit the butterflies between rows 8 apart, then 4, 2 and 1, from `done` up to `stages`."""
    slots = [cgutils.alloca_once_value(builder, row) for row in rows]
    for stage in range(done, STAGES):
        apart = HEIGHT // 2 >> stage
        with builder.if_then(builder.icmp_signed(">", stages, stages.type(stage))):
            for at in (at for at in range(HEIGHT) if not at & apart):
                low, high = builder.load(slots[at]), builder.load(slots[at + apart])
                builder.store(builder.fadd(low, high), slots[at])
                builder.store(builder.fsub(low, high), slots[at + apart])
    return cgutils.pack_array(builder, [builder.load(slot) for slot in slots])


@intrinsic
def repeated(_: Any, array: Any, at: Any, step: Any) -> Any:
    """A tile whose four transforms all start from the same values."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, signature, values, values[2], _QUARTER)
        order = _lanes(lambda lane: lane % QUARTER)
        rows = [shuffled(builder, order, builder.load(each, align=4)) for each in addresses]
        return cgutils.pack_array(builder, rows)

    return _TILE(array, types.intp, types.intp), emit


@intrinsic
def alternate(_: Any, even: Any, odd: Any) -> Any:
    """Transforms 0 and 2 of one tile, with 1 and 3 of another."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = _lanes(lambda lane: lane + ROW * (lane // QUARTER % 2))
        pairs = zip(*(cgutils.unpack_tuple(builder, tile) for tile in values), strict=True)
        return cgutils.pack_array(builder, [shuffled(builder, order, *pair) for pair in pairs])

    return _TILE(even, odd), emit


@intrinsic
def begin(_: Any, diagonal: Any, at: Any, tile: Any, stages: Any) -> Any:
    """Multiply by sixteen Lanes of a diagonal, and do one or more stages between the rows."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        factors = _addresses(context, builder, signature, values, values[1].type(WIDTH))
        rows = cgutils.unpack_tuple(builder, values[2])
        for low, high in enumerate(range(HEIGHT // 2, HEIGHT)):
            row, factor = rows[low], builder.load(factors[low], align=4)
            product = builder.fmul(rows[high], builder.load(factors[high], align=4))
            rows[low] = fused(builder, row, factor, product)
            rows[high] = fused(builder, row, factor, builder.fneg(product))
        return _stages(builder, rows, 1, values[3])

    return _TILE(diagonal, types.intp, tile, types.intp), emit


@intrinsic
def set_aside(_: Any, array: Any, at: Any, step: Any, tile: Any) -> Any:
    """Store a tile, after the stage between lanes two apart."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = _addresses(context, builder, signature, values, values[2])
        for address, row in zip(addresses, cgutils.unpack_tuple(builder, values[3]), strict=True):
            partner = shuffled(builder, _lanes(lambda lane: lane ^ 2), row)
            builder.store(fused(builder, row, _signs(2), partner), address, align=4)

    return types.void(array, types.intp, types.intp, tile), emit


@intrinsic
def finish(_: Any, array: Any, at: Any, step: Any, stages: Any) -> Any:
    """Load a tile, and do the stage between neighbouring lanes and some between the rows."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # x86 doubles the even or the odd lanes of a load for nothing, but not of a register. So
        # each row is loaded twice, from addresses that LLVM cannot tell are the same.
        same = ir.FunctionType(values[1].type, [values[1].type])
        disguised = builder.asm(same, "", "=r,0", [values[1]], side_effect=False)
        evens, odds = (
            [
                shuffled(builder, order, builder.load(address, align=4))
                for address in _addresses(context, builder, signature, [values[0], at], values[2])
            ]
            for at, order in ((values[1], _EVEN), (disguised, _ODD))
        )
        rows = [fused(builder, odd, _signs(1), even) for even, odd in zip(evens, odds, strict=True)]
        return _stages(builder, rows, 0, values[3])

    return _TILE(array, types.intp, types.intp, types.intp), emit


@intrinsic
def keep(_: Any, array: Any, at: Any, tile: Any) -> Any:
    """Store a tile as it is."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        addresses = _addresses(context, builder, signature, values, values[1].type(WIDTH))
        for address, row in zip(addresses, cgutils.unpack_tuple(builder, values[2]), strict=True):
            builder.store(row, address, align=4)

    return types.void(array, types.intp, tile), emit


@intrinsic
def add_products(_: Any, array: Any, at: Any, kept: Any, tile: Any) -> Any:
    """Add transform 0 times 2, and 1 times 3, to 128 sums: a quarter of each in turn.

    If rows are halves, the tile has transforms 2 and 3, and the others are `kept` in the array.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows, number = cgutils.unpack_tuple(builder, values[3]), values[1].type
        if ROW == HALF:
            others = _addresses(context, builder, signature, values[::2], number(WIDTH))
            factors = zip((builder.load(each, align=4) for each in others), rows, strict=True)
        else:
            lower = _lanes(lambda lane: lane + lane // HALF * HALF)
            upper = [lane + HALF for lane in lower]
            pairs = list(zip(rows[::2], rows[1::2], strict=True))
            lowers = (shuffled(builder, lower, *pair) for pair in pairs)
            factors = zip(lowers, (shuffled(builder, upper, *pair) for pair in pairs), strict=True)
        addresses = _addresses(context, builder, signature, values, number(ROW))
        for (a, b), address in zip(factors, addresses, strict=False):
            builder.store(fused(builder, a, b, builder.load(address, align=4)), address, align=4)

    return types.void(array, types.intp, types.intp, tile), emit


@intrinsic
def every_other_quarter(_: Any, sums: Any, at: Any, parity: Any) -> Any:
    """Sixteen consecutive products of one pair of transforms, out of 32 of those sums."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, signature, values, values[1].type(WIDTH), VECTOR)
        pair = [builder.load(address, align=4) for address in addresses[:2]]
        even = _lanes(lambda lane: lane + lane // QUARTER * QUARTER, WIDTH)
        odd = shuffled(builder, [lane + QUARTER for lane in even], *pair)
        return builder.select(values[2], odd, shuffled(builder, even, *pair))

    return LANES(sums, types.intp, types.boolean), emit
