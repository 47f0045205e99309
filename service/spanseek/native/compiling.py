"""Compile kernels into the cache in another process, while slower code serves.

A thread would hold numba's one lock, and mostly the GIL, for as long as that takes. This module is
also that process's program. With no arguments it compiles every kernel, as the image does.
"""

import importlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from spanseek.native.cache import can_cache, kernel_modules, turn_to_compile
from spanseek.native.jit import KERNELS, Kernel

_DELAY = 1.0  # seconds, in which a short command ends

_lock = threading.Lock()
_ended: dict[Kernel, threading.Event] = {}
"""For each kernel that a process has been started for, whether that has ended."""
_may_start = bool(sys.executable) and not getattr(sys, "frozen", False)  # it needs an interpreter


def _forget() -> None:
    global _lock
    _lock = threading.Lock()
    _ended.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget)


def _run(kernels: list[Kernel], ended: threading.Event) -> None:
    names = [f"{each.__module__}:{each.__name__}" for each in kernels]
    time.sleep(_DELAY)
    try:
        with subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *names],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            start_new_session=True,  # Ctrl-C in a notebook ends only a cell
        ) as process:
            process.wait()
    except OSError:
        pass  # the kernels are then compiled where they are called
    finally:
        ended.set()


def are_ready(*functions: Callable[..., Any]) -> bool:
    """Whether these kernels should be called. If not, they are being compiled.

    Where that cannot be done, as with no cache to write to, a call will compile them.
    """
    missing = []
    for each in functions:
        if isinstance(each, Kernel) and not (each.is_loaded or each.is_cached):
            missing.append(each)
    if not (missing and _may_start and can_cache()):
        return True
    with _lock:
        if new := [each for each in missing if each not in _ended]:
            _ended.update(dict.fromkeys(new, ended := threading.Event()))
            name = "spanseek-compiler"
            threading.Thread(target=_run, args=(new, ended), name=name, daemon=True).start()
        return all(_ended[each].is_set() for each in missing)


def load_kernels() -> None:
    """Spare a server's first requests the wait for that, and let its workers share the code.

    With no cache to write to, no other process can compile the rest, so that is done now too.
    """
    for each in KERNELS:
        if each.is_cached or not can_cache():
            each.load()


def compile_no_more_ahead() -> None:
    """For a program that is about to end, and so should not wait for what it will never call."""
    global _may_start
    _may_start = False


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


def _main(names: list[str]) -> None:
    if names:
        threading.Thread(target=_end_with_parent, daemon=True).start()
    for module in [name.partition(":")[0] for name in names] or kernel_modules():
        importlib.import_module(module)
    known = {f"{each.__module__}:{each.__name__}": each for each in KERNELS}
    for name in names or known:
        with turn_to_compile():
            if not known[name].is_cached:
                known[name].load()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        _main(sys.argv[1:])
