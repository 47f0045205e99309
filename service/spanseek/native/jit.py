"""Compile kernels with numba, and cache them where that is possible and safe."""

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types

F = TypeVar("F", bound=Callable[..., Any])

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


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder for machine code, or None to compile in memory on each start.

    numba notices edits to a kernel's own file only, so the folder is named after the contents of
    every file that uses it. Cache files are executable, hence no fallback to a shared /tmp.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.parent.rglob("*.py")):
        text = source.read_bytes()
        if b"native.jit import" in text or source.parent.name == "native":
            digest.update(text)
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), user_cache)):
        folder = Path(root, "spanseek", digest.hexdigest()[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None


def kernel(*arguments: Any, brief: bool = False) -> Callable[[F], F]:
    """Compile a function now, for exactly these argument types, to run without the GIL.

    Kernels are serial: numba's own threading layer aborts when two threads enter it. A `brief`
    one keeps the GIL, as getting it back from another thread would take longer than the work.
    """

    def compile_now(function: F) -> F:
        folder = cache_folder()
        config: Any = numba.config
        # numba reads the setting when it decorates, so the caller's own kernels are unaffected.
        previous, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
        try:
            compiler = numba.njit([arguments], cache=bool(folder), nogil=not brief, **_OPTIONS)
            return cast(F, compiler(function))
        finally:
            config.CACHE_DIR = previous

    return compile_now


def inlined(function: F) -> F:
    """Mark a helper that is compiled into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
