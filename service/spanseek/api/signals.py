"""What each signal does to a server, whatever its number of workers."""

import signal
import sys

STOPS = (signal.SIGTERM, signal.SIGINT)
"""They let the requests in flight finish. A second Ctrl-C does not wait for those."""
LIKE_STOPS = (signal.SIGHUP, signal.SIGQUIT)
"""So do these, unless the server was started with them ignored, as by `nohup`."""


def take_signals() -> None:
    for number in STOPS:  # uvicorn raises it again once it has drained, and this closes the engine
        signal.signal(number, lambda *_: sys.exit(0))
    for number in LIKE_STOPS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: signal.raise_signal(signal.SIGTERM))
    for number in (signal.SIGUSR1, signal.SIGUSR2):  # which tools that rotate logs send
        signal.signal(number, signal.SIG_IGN)
