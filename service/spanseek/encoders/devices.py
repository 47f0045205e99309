"""Where a model runs, and how its work is shared among the cores."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch
from transformers.utils import logging

from spanseek.native.cores import cores

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 16  # with more, they wait for the GIL


def best_device() -> str:
    if torch.cuda.is_available():
        return "cuda"
    return "mps" if torch.backends.mps.is_available() else "cpu"


@contextmanager
def loading(*, quietly: bool = False) -> Iterator[None]:
    """Without the library's progress bars, and `quietly` without its warnings too."""
    had_bars, verbosity = logging.is_progress_bar_enabled(), logging.get_verbosity()
    logging.disable_progress_bar()
    logging.set_verbosity(logging.ERROR if quietly else verbosity)
    try:
        yield
    finally:
        logging.set_verbosity(verbosity)
        if had_bars:
            logging.enable_progress_bar()


def run_parts(work: Callable[[T], R], parts: Sequence[T], device: str) -> list[R]:
    """On a processor, each core takes parts of its own.

    That is quicker than dividing every product among them, as no core waits at a layer's end, and
    preprocessing runs on all of them too.
    """
    if device != "cpu" or len(parts) < 2:
        return list(map(work, parts))
    allowed = torch.get_num_threads()
    usable = min(allowed, cores())
    threads = min(usable, len(parts), _MOST_THREADS)
    pool = ThreadPoolExecutor(
        threads, "spanseek-embed", torch.set_num_threads, (usable // threads,)
    )
    try:
        return list(pool.map(work, parts))
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(allowed)  # which threads that start later would inherit
