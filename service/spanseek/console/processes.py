"""The processes that read dropped files, so that a crashing parser cannot stop the server.

One is kept for a while after its job, as starting it takes longer than most files do, and each
change in the form reads them again.
"""

import multiprocessing
import pickle
import signal
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spanseek.console.jobs import Teller
from spanseek.console.models import Models, Offer, Unfinished
from spanseek.encoders.encoder import Batch, Embedded
from spanseek.encoders.files import ModelFiles
from spanseek.model.watching import Progress
from spanseek.readers.sets import unreadable
from spanseek_client import InvalidRequestError, LimitError

if TYPE_CHECKING:  # it needs the compiler, which most jobs do not
    from spanseek.model.meter import Meter

Job = Callable[[Teller], Any]

_PATIENCE = 300  # seconds
_KEPT, _MARGIN = 60, 10  # seconds for which an idle one is used again, and waits beyond that


def _ask_server(pipe: Connection, files: ModelFiles, batch: Batch) -> Embedded:
    pipe.send((files, batch))
    embedded: Embedded = pipe.recv()
    return embedded


def _work(pipe: Connection, job: Job, offer: Offer, result: Path) -> None:
    """The result goes by a file: `recv` would unpickle it all in one call, holding the GIL."""
    tempfile.tempdir = str(result.parent)  # which is removed even if this process is killed
    teller = Teller(pipe.send)
    try:
        with offer.in_force(partial(_ask_server, pipe), teller.embedding):
            outcome = job(teller)
        with result.open("wb") as file:
            pickle.dump(outcome, file, pickle.HIGHEST_PROTOCOL)
        pipe.send(None)
    except (InvalidRequestError, Unfinished) as error:
        pipe.send(error)


def _serve(pipe: Connection) -> None:
    """It ends when its pipe does, so it cannot outlive the server."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C lets the requests in flight finish
    with suppress(EOFError, ConnectionError):
        while pipe.poll(_KEPT + _MARGIN):
            _work(pipe, *pipe.recv())


class _Process:
    def __init__(self) -> None:
        spawn = multiprocessing.get_context("spawn")
        self._pipe, theirs = spawn.Pipe()
        with theirs:
            self._process = spawn.Process(target=_serve, args=(theirs,), daemon=True)
            self._process.start()
        self._used = time.monotonic()

    @property
    def is_waiting(self) -> bool:
        return self._process.is_alive() and time.monotonic() < self._used + _KEPT

    def run(self, job: Job, result: Path, models: Models, meter: "Meter") -> BaseException | None:
        """Embed what the job asks for and pass on its progress. Gives its error, if it has one."""
        deadline = time.monotonic() + _PATIENCE
        try:
            self._pipe.send((job, models.offer(meter.limits), result))
            while time.monotonic() < deadline:
                meter.checkpoint()
                if not self._pipe.poll(0.1):
                    continue
                if isinstance(message := self._pipe.recv(), Progress):
                    meter.progress = message
                elif isinstance(message, tuple):
                    self._pipe.send(models.embed(*message))
                else:
                    self._used = time.monotonic()
                    error: BaseException | None = message
                    return error
        except (EOFError, OSError):
            raise unreadable("a file is damaged in a way that stopped its reader") from None
        raise LimitError(f"this took over {_PATIENCE} seconds; use the command line")

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()


class Readers:
    """Safe to call from many threads. The files of two keys never meet in one process."""

    def __init__(self, models: Models) -> None:
        self.models = models
        self._idle: dict[bool, _Process] = {}
        """By whether the key may write."""

    def run(self, job: Job, result: Path, meter: "Meter") -> Any:
        """What the job returns, which passes through the file `result`."""
        if (process := self._idle.pop(meter.may_write, None)) and not process.is_waiting:
            process.close()
            process = None
        process = process or _Process()
        try:
            error = process.run(job, result, self.models, meter)
        except BaseException:
            process.close()
            raise
        if self._idle.setdefault(meter.may_write, process) is not process:
            process.close()
        if error:
            raise error
        with result.open("rb") as file:
            return pickle.load(file)
