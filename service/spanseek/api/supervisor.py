"""Several workers on one port. Their supervisor forks them, replaces a dead one, and stops them.

Forking after the imports lets the workers share the memory of the libraries and the kernels.
"""

import logging
import os
import signal
import socket
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import NoReturn

from fastapi import FastAPI

from spanseek.api.access import Access
from spanseek.api.app import create_app
from spanseek.api.board import Board
from spanseek.api.handover import Line
from spanseek.api.routes import Pages
from spanseek.api.server import Tls, configure, dedicate_process, warn_if_open
from spanseek.api.signals import LIKE_STOPS, STOPS
from spanseek.api.worker import Worker
from spanseek.engine.engine import Engine
from spanseek.native.cores import share_quota
from spanseek_client import ServerError, SpanseekError

log = logging.getLogger("spanseek")

_MOST_EARLY_DEATHS = 5  # in a row, by a signal, as when a collection does not fit in memory


@dataclass(frozen=True)
class Service:
    """What each worker serves."""

    open_engine: Callable[[bool], AbstractContextManager[Engine]]
    """Called in a worker, with whether that is the first."""
    pages: Callable[[Engine], Pages]
    one_writer: bool
    """Whether only the first worker's engine can write."""
    access: Access
    tls: Tls | None


def _ending(status: int) -> str:
    code = os.waitstatus_to_exitcode(status)
    return f"status {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"


class _Supervisor:
    def __init__(self, service: Service, listener: socket.socket, workers: int) -> None:
        self._service, self._listener, self._board = service, listener, Board(workers)
        self._line, self._pid = Line() if service.one_writer else None, os.getpid()
        self._places: dict[int, int] = {}
        """By process id."""
        self._early_deaths = Counter[int]()
        self.failure: str | None = None

    def _serve(self, place: int) -> None:
        service, board, line, asked = self._service, self._board, self._line, list[int]()
        # A signal that comes while the engine loads must not leave it half open. Those that a
        # terminal sends to the whole group are left to the supervisor.
        signal.signal(signal.SIGTERM, lambda number, _: asked.append(number))
        for number in (signal.SIGINT, *LIKE_STOPS):
            signal.signal(number, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOPS)
        board.take(place)
        with service.open_engine(not place) as engine:
            pages, to_writer = service.pages(engine), line if place else None
            config = configure(
                create_app(engine, pages, service.access, board, to_writer), service.tls
            )
            dedicate_process()
            worker = Worker(config, board, self._pid, self._listener, None if place else line)
            signal.signal(signal.SIGTERM, worker.handle_exit)
            if not asked:
                worker.run()

    def _be_worker(self, place: int) -> NoReturn:
        status = 1
        try:
            self._serve(place)
            status = 0
        except SpanseekError as error:
            log.error("worker %d cannot start: %s", place, error)
        except BaseException:
            log.exception("worker %d has failed", place)
        finally:
            sys.stderr.flush()
            os._exit(status)

    def _start(self, place: int) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, STOPS)  # until the worker has its own handlers
        try:
            if not self._board.stopping[0]:
                pid = os.fork() or self._be_worker(place)
                self._places[pid], self._board.pids[place] = place, pid
                log.info("worker %d is process %d", place, pid)
        except OSError as error:
            self._give_up(f"worker {place} cannot be started: {error.strerror}")
        finally:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, STOPS)

    def _stop(self, number: int = signal.SIGTERM, _: object = None) -> None:
        """The workers see it on the board."""
        if self._board.stopping[0] and number == signal.SIGINT:
            for pid in self._places:
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
        self._board.stopping[0] = 1
        self._listener.close()

    def _give_up(self, cause: str) -> None:
        self.failure = self.failure or cause
        self._stop()

    def _replace(self, place: int, status: int) -> None:
        has_served = self._board.served[place]
        self._board.vacate(place)
        if self._board.stopping[0]:
            return
        deaths = self._early_deaths[place] = 0 if has_served else self._early_deaths[place] + 1
        has_failed = os.WIFEXITED(status) and status
        if deaths and (has_failed or deaths == _MOST_EARLY_DEATHS):
            self._give_up(f"worker {place} did not start ({_ending(status)})")
        else:
            log.warning("worker %d has ended (%s), and is being replaced", place, _ending(status))
            self._start(place)

    def run(self) -> None:
        for number in STOPS:
            signal.signal(number, self._stop)
        for place in range(self._board.workers):
            self._start(place)
        while self._places:
            pid, status = os.wait()  # as a container's first process, it also inherits orphans
            if pid in self._places:
                self._replace(self._places.pop(pid), status)


def supervise(service: Service, listener: socket.socket, workers: int) -> None:
    """Serve until a signal stops the server, or a worker cannot start."""
    configure(FastAPI(), service.tls)  # refuses a bad certificate once, not in each worker
    warn_if_open(listener, service.access)
    dedicate_process()
    share_quota(workers)
    supervisor = _Supervisor(service, listener, workers)
    supervisor.run()
    if supervisor.failure:
        raise ServerError(f"the server has stopped, as {supervisor.failure}; see its log above")
