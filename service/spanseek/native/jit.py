"""Compile kernels with numba when they are first needed, and cache them between starts."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

from spanseek.native.cache import KernelCache
from spanseek.native.notice import announced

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


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function with one signature. It is loaded or compiled when it is first needed."""

    def __init__(self, function: Any, arguments: tuple[Any, ...], brief: bool) -> None:
        options = {"nopython": True, "nogil": not brief, **_OPTIONS}
        super().__init__(function, targetoptions=options)
        self._arguments, self._cache = arguments, KernelCache(function)

    @property
    def is_loaded(self) -> bool:
        return not self._can_compile

    @property
    def is_cached(self) -> bool:
        return bool(self._cache.holds(self._arguments, self.targetctx))

    def load(self) -> None:
        """From the cache, or else by compiling it."""
        with global_compiler_lock:
            if not self.is_loaded:
                with nullcontext() if self.is_cached else announced():
                    self.compile(self._arguments)
                self.disable_compile()

    def _compile_for_args(self, *_: Any) -> Any:
        """numba asks this for something to call, when Python calls a function that has no code."""
        self.load()
        return self

    def get_call_template(self, *call: Any) -> Any:
        """And this, when it compiles another function that calls this one."""
        self.load()
        return super().get_call_template(*call)


KERNELS: list[Kernel] = []
"""Those of every module that has been imported."""

# A child would inherit the lock, held for ever, from a thread that is loading a kernel.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def kernel(*arguments: Any, brief: bool = False) -> Callable[[F], F]:
    """Mark a function that is compiled for exactly these argument types, to run without the GIL.

    Kernels are serial: numba's own threading layer aborts when two threads enter it. A `brief`
    one keeps the GIL, as getting it back from another thread would take longer than the work.
    """

    def mark(function: F) -> F:
        if numba.config.DISABLE_JIT:
            return function
        KERNELS.append(Kernel(function, arguments, brief))
        return cast(F, KERNELS[-1])

    return mark


def inlined(function: F) -> F:
    """Mark a helper that is compiled into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def bare(function: F) -> F:
    """Mark an inlined helper that makes and returns no array, so need not count references.

    Each count is an atomic operation, which a hot loop would pay for every view that it takes.
    """
    options = {**_OPTIONS, "_nrt": False}
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **options)(function))
