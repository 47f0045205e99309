"""The models that a server's operator has listed. No request can make it find or run another.

They run in a process of their own, so that torch cannot hold the server's GIL or take it down.
"""

import functools
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection

from spanseek.encoders import choice, models, progress
from spanseek.encoders.encoder import Batch, Embedded, Encoder, Wanted
from spanseek.encoders.files import ModelFiles
from spanseek.native.cores import cores
from spanseek_client import InvalidRequestError, Limits, SpanseekError, UnavailableError
from spanseek_client.protocol.wording import quoted

log = logging.getLogger("spanseek")

Embed = Callable[[ModelFiles, Batch], Embedded]
Tell = Callable[[progress.Count], None]

_SHARE = 4  # of a usual batch, as other requests wait behind each
_SECONDS, _USUAL_WORK = 20.0, Limits().max_work


class Unfinished(BaseException):
    """A request has had its time. What it has embedded is cached, so the page sends it again.

    It is no Exception, as the readers take those for faults of a file.
    """

    def __init__(self, count: progress.Count) -> None:
        super().__init__(count)
        self.count = count


def not_listed(name: str) -> InvalidRequestError:
    return InvalidRequestError(
        f"this server does not run the encoder {quoted(name)}; its operator can list it in "
        "SPANSEEK_ENCODERS. The command line and spanseek.read need no such list",
        code="encoder_not_listed",
    )


@dataclass(frozen=True)
class Offer:
    """What one request may use."""

    listed: tuple[ModelFiles, ...]
    seconds: float
    """Of embedding."""

    def _find(self, embed: Embed, wanted: Wanted) -> Encoder:
        for files in self.listed:
            if files.digest == wanted.digest if wanted.digest else files.name == wanted.name:
                usual = models.encoder_of(files)
                run = functools.partial(embed, files)
                return replace(usual, embed=run, at_once=usual.at_once // _SHARE)
        raise not_listed("@".join(filter(None, [wanted.name, wanted.revision])))

    def _watch(self, tell: Tell, count: progress.Count) -> None:
        tell(count)
        is_late = time.monotonic() > count.start + self.seconds
        if is_late and count.embedded and count.done != count.total:
            raise Unfinished(count)

    @contextmanager
    def in_force(self, embed: Embed, tell: Tell = lambda _: None) -> Iterator[None]:
        """For all that this thread reads meanwhile."""
        finder = choice.FINDER.set(functools.partial(self._find, embed))
        watcher = progress.WATCHER.set(functools.partial(self._watch, tell))
        try:
            yield
        finally:
            choice.FINDER.reset(finder)
            progress.WATCHER.reset(watcher)


def _serve(listed: Sequence[ModelFiles], threads: int, pipe: Connection) -> None:
    """It ends when its pipe does, so it cannot outlive the server."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C lets the requests in flight finish
    os.environ["HF_HUB_OFFLINE"] = "1"
    os.environ.setdefault("OMP_NUM_THREADS", str(threads))
    load = functools.cache(models.load)
    for files in listed:
        try:
            load(files)
        except InvalidRequestError as error:
            log.error("%s", error)
    with suppress(EOFError, OSError):
        while True:
            files, batch = pipe.recv()
            try:
                pipe.send(load(files)(batch))
            except InvalidRequestError as error:
                pipe.send(error)


class Models:
    """Safe to call from many threads, which take turns."""

    def __init__(self, listed: Sequence[ModelFiles]) -> None:
        self.listed, self._turn = tuple(listed), threading.Lock()
        if listed:
            self._start()

    def _start(self) -> None:
        spawn = multiprocessing.get_context("spawn")
        self._pipe, theirs = spawn.Pipe()
        with theirs:
            arguments = self.listed, cores(), theirs
            self._process = spawn.Process(target=_serve, args=arguments, daemon=True)
            self._process.start()

    def offer(self, limits: Limits) -> Offer:
        return Offer(self.listed, _SECONDS * min(1, limits.max_work / _USUAL_WORK))

    def embed(self, files: ModelFiles, batch: Batch) -> Embedded:
        with self._turn:
            if not self._process.is_alive():
                self._pipe.close()
                self._start()
            try:
                self._pipe.send((files, batch))
                answer: Embedded | SpanseekError = self._pipe.recv()
            except (EOFError, OSError):
                self._process.kill()
                self._process.join()
                raise UnavailableError("the process that runs the encoders was stopped") from None
        if isinstance(answer, SpanseekError):
            raise answer
        return answer
