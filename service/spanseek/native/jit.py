"""Compile kernels with numba, and cache them between starts."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numpy.typing import NDArray

from spanseek.native.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])
A = TypeVar("A", bound=NDArray[Any])

# No "nnan" or "ninf": kernels rely on comparisons that fail for NaN.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_OPTIONS: dict[str, Any] = {
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def reads(dtype: Any, ndim: int = 1) -> Any:
    """The type of a C-ordered input array. Writable arrays convert to it without a recompile."""
    return types.Array(dtype, ndim, "C", readonly=True)


def writes(dtype: Any, ndim: int = 1) -> Any:
    """The type of a C-ordered output array."""
    return types.Array(dtype, ndim, "C")


def bundle(fields: type, *kinds: Any) -> Any:
    """The type of a NamedTuple. Its arrays are not converted: those it reads must be `frozen`."""
    return types.BaseTuple.from_types(kinds, fields)


def frozen(array: A) -> A:
    """A view that has the type `reads`."""
    view = array.view()
    view.flags.writeable = False
    return view


def kernel(*arguments: Any, brief: bool = False) -> Callable[[F], F]:
    """Compile a function now, for exactly these argument types, to run without the GIL.

    Kernels are serial: numba's own threading layer aborts when two threads enter it. A `brief`
    one keeps the GIL, as getting it back from another thread would take longer than the work.
    """

    def compile_now(function: F) -> F:
        dispatcher: Any = numba.njit(nogil=not brief, **_OPTIONS)(function)
        if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
            dispatcher._cache = KernelCache(function)
            dispatcher.compile(arguments)
            dispatcher.disable_compile()
        return cast(F, dispatcher)

    return compile_now


def inlined(function: F) -> F:
    """Mark a helper that is compiled into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def bare(function: F) -> F:
    """Mark an inlined helper that makes and returns no array, so need not count references.

    Each count is an atomic operation, which a hot loop would pay for every view that it takes.
    """
    options = {**_OPTIONS, "_nrt": False}
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **options)(function))
