"""What the modules that spell out SIMD instructions share: new numba types, and bits of LLVM IR."""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

_CHOSEN: str | None = getattr(numba.config, "CPU_FEATURES", None)
FEATURES: str = get_host_cpu_features() if _CHOSEN is None else _CHOSEN
"""Those of the processor that numba compiles for, such as "+avx2,-avx512f"."""

_ARITHMETIC = {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}


class _ValueType(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name=name)


_LLVM_TYPES: dict[str, Any] = {}


@register_model(_ValueType)
class _ValueModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _LLVM_TYPES[numba_type.name])


def value_type(name: str, llvm_type: Any) -> Any:
    """A numba type for values that exist only inside compiled code."""
    _LLVM_TYPES[name] = llvm_type
    return _ValueType(name)


def address_of(context: Any, builder: Any, signature: Any, values: Any, pointee: Any) -> Any:
    """Emit the address of array.flat[at], which are an intrinsic's first two arguments."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), pointee.as_pointer())


def call(builder: Any, name: str, result: Any, values: Any, **options: Any) -> Any:
    """Emit a call of one of LLVM's own functions."""
    function_type = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, values, **options)


def shuffled(builder: Any, order: list[int], vector: Any, other: Any = None) -> Any:
    """Emit a choice of lanes. Those of `other` are numbered after those of `vector`."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector if other is None else other, mask)


def fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """Emit a * b + c."""
    return call(builder, f"llvm.fmuladd.v{a.type.count}f32", a.type, [a, b, c])


def memory_access(kind: Any, vector: Any) -> tuple[Any, Any]:
    """`load(array, at)` and `store(array, at, value)` for a type of vector, from array.flat[at]."""

    @intrinsic
    def load(_: Any, array: Any, at: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(address_of(context, builder, signature, values, vector), align=4)

        return kind(array, types.intp), emit

    @intrinsic
    def store(_: Any, array: Any, at: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            address = address_of(context, builder, signature, values, vector)
            builder.store(values[2], address, align=4)

        return types.void(array, types.intp, value), emit

    return load, store


def _define_operator(kind: Any, python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values)

        return kind(a, b), emit

    @overload(python_operator, jit_options={"forceinline": True}, strict=False)
    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if a == b == kind else None


def define_arithmetic(kind: Any) -> None:
    """Let +, -, * and / work lane by lane on a type of vector."""
    for python_operator, instruction in _ARITHMETIC.items():
        _define_operator(kind, python_operator, instruction)
