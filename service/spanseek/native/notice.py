"""Tell a user who is waiting for the compiler what is going on."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from spanseek_client.protocol.wording import is_watched

log = logging.getLogger("spanseek")

_MESSAGE = "compiling for this processor, which is done once after an install or upgrade"
_PATIENCE = 1.0  # seconds of compiling, in all

_waited = 0.0
_told = threading.Event()


def _tell() -> None:
    if _told.is_set():
        return
    _told.set()
    if log.isEnabledFor(logging.INFO):
        log.info(_MESSAGE)
    elif is_watched():
        print(f"note: {_MESSAGE}", file=sys.stderr, flush=True)


@contextmanager
def announced() -> Iterator[None]:
    """Around the compiling of a kernel. A process says so once, in its log or its terminal."""
    global _waited
    start, timer = time.monotonic(), threading.Timer(max(0.0, _PATIENCE - _waited), _tell)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        _waited += time.monotonic() - start
