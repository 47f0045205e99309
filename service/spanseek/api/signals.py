"""What each signal does to a server, whatever its number of workers."""

import signal
import sys

STOPS = (signal.SIGTERM, signal.SIGINT)
"""They let the requests in flight finish. A second Ctrl-C does not wait for those."""


def take_signals() -> None:
    """A hang-up stops the server too, unless `nohup` has said to ignore it."""
    for number in STOPS:  # uvicorn raises it again once it has drained, and this closes the engine
        signal.signal(number, lambda *_: sys.exit(0))
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    for number in (signal.SIGUSR1, signal.SIGUSR2):  # which tools that rotate logs send
        signal.signal(number, signal.SIG_IGN)
