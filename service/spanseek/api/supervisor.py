"""Several workers on one port. gunicorn forks them, replaces a dead one, and stops them.

Forking after the imports lets the workers share the memory of the libraries and the kernels.
"""

import logging
import os
import shutil
import signal
import socket
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from fastapi import FastAPI
from gunicorn.app.base import BaseApplication
from gunicorn.arbiter import Arbiter
from gunicorn.glogging import Logger
from gunicorn.workers import base

from spanseek.api.access import Access
from spanseek.api.app import create_app
from spanseek.api.board import Board
from spanseek.api.routes import Pages
from spanseek.api.server import Tls, configure, dedicate_process, warn_if_open
from spanseek.api.worker import Worker
from spanseek.engine.engine import Engine

_LONGEST_DRAIN = 24 * 3600  # seconds; whoever sent SIGTERM decides when to kill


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


class _Logger(Logger):
    def setup(self, cfg: Any) -> None:
        """Its warnings go to the server's own log."""
        self.error_log.propagate = True
        self.error_log.setLevel(logging.WARNING)


class _Process(base.Worker):
    place = 0

    def init_signals(self) -> None:
        """A signal that comes while the engine loads must not leave it half open."""
        for number in self.SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self.handle_exit)

    def run(self) -> None:
        service, board, inner = self.app.service, self.app.board, self.app.inner
        board.take(self.place)
        board.pids[self.place], is_first = os.getpid(), not self.place
        with service.open_engine(is_first) as engine:
            writer = None if is_first else inner
            app = create_app(engine, service.pages(engine), service.access, board, writer)
            config, listener = configure(app, service.tls), self.sockets[0].sock
            dedicate_process()
            if self.alive:
                Worker(config, board, listener, inner if is_first else None).run()


class _Application(BaseApplication):
    def __init__(self, service: Service, board: Board, descriptor: int, inner: str | None) -> None:
        self.service, self.board, self.inner, self._descriptor = service, board, inner, descriptor
        super().__init__()

    def load_config(self) -> None:
        def take_place(arbiter: Any, worker: _Process) -> None:
            taken = {other.place for other in arbiter.WORKERS.values()}
            worker.place = min(set(range(self.board.workers)) - taken)

        settings = {
            "bind": f"fd://{self._descriptor}",
            "workers": self.board.workers,
            "worker_class": _Process,
            "logger_class": _Logger,
            "timeout": 0,  # a long load or a long request is no fault
            "graceful_timeout": _LONGEST_DRAIN,
            "control_socket_disable": True,
            "pre_fork": take_place,
            "child_exit": lambda _, worker: self.board.vacate(worker.place),
        }
        for name in settings.keys() & self.cfg.settings.keys():
            self.cfg.set(name, settings[name])

    def load(self) -> None:
        """Each worker makes its own application."""


class _Supervisor(Arbiter):
    def _ignore(self) -> None:
        """These would start more workers, and so perhaps a second writer."""

    handle_ttin = handle_ttou = handle_usr1 = handle_usr2 = _ignore
    handle_int = handle_hup = Arbiter.handle_term

    def stop(self, graceful: bool = True) -> None:
        self.app.board.stopping[0] = 1
        super().stop(graceful)


def supervise(service: Service, listener: socket.socket, workers: int) -> None:
    """Serve until SIGINT or SIGTERM. It leaves by SystemExit, here and in each worker."""
    configure(FastAPI(), service.tls)  # refuses a bad certificate once, not in each worker
    warn_if_open(listener, service.access)
    dedicate_process()
    folder, supervisor = tempfile.mkdtemp(prefix="spanseek-"), os.getpid()
    inner = os.path.join(folder, "writer") if service.one_writer else None
    try:
        _Supervisor(_Application(service, Board(workers), listener.detach(), inner)).run()
    finally:
        if os.getpid() == supervisor or os.getppid() != supervisor:
            shutil.rmtree(folder, ignore_errors=True)
