"""Hints to glibc's allocator. They do nothing with any other."""

import ctypes

_libc = ctypes.CDLL(None)
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def reuse_large_blocks() -> None:
    """Keep freed request buffers for the next request. For a process of our own only.

    By default each one is mapped afresh, and the page faults take a third of an upload's time.
    """
    if hasattr(_libc, "mallopt"):
        _libc.mallopt(_MMAP_THRESHOLD, 16 << 20)
        _libc.mallopt(_TRIM_THRESHOLD, 48 << 20)
        _libc.mallopt(_ARENA_MAX, 2)


def return_free_memory() -> None:
    """Give the system the pages of a replaced index, which the allocator would keep."""
    if hasattr(_libc, "malloc_trim"):
        _libc.malloc_trim(0)
