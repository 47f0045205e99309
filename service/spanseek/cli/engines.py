"""The engine that each of a server's workers opens."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from spanseek.backends.local.catalog import LocalCatalog
from spanseek.backends.local.follower.catalog import ReadOnlyCatalog
from spanseek.backends.local.storage.folder import DataFolder
from spanseek.backends.milvus.address import Address
from spanseek.cli.milvus import open_milvus
from spanseek.engine.engine import Engine
from spanseek.native.scratch import keep_spare
from spanseek_client import Limits, UnavailableError

log = logging.getLogger("spanseek")

_SHORTEST_REST, _REST_PER_WORK = 1.0, 20  # so that keeping up takes at most a twentieth of a core


def _keep_up(catalog: ReadOnlyCatalog, stop: threading.Event) -> None:
    rest = _SHORTEST_REST
    while not stop.wait(rest):
        start = time.thread_time()
        catalog.keep_up()
        rest = max(_SHORTEST_REST, _REST_PER_WORK * (time.thread_time() - start))


class FolderEngines:
    """It holds the folder's lock for the whole server, so none slips in between two writers."""

    def __init__(self, data: Path, limits: Limits) -> None:
        self._folder, self._limits = DataFolder(data), limits
        keep_spare(self._folder.scratch_root)
        self._lent = self._folder.lock.lend()

    @contextmanager
    def open(self, is_first: bool) -> Iterator[Engine]:
        if is_first:
            with closing(
                Engine(LocalCatalog(self._folder.path, self._lent), self._limits)
            ) as engine:
                yield engine
            return
        catalog, stop = ReadOnlyCatalog(self._folder.path), threading.Event()
        with closing(Engine(catalog, self._limits)) as engine:
            catalog.keep_up()
            thread = threading.Thread(target=_keep_up, args=(catalog, stop), name="spanseek-follow")
            thread.start()
            try:
                yield engine
            finally:
                stop.set()
                thread.join()

    def close(self) -> None:
        os.close(self._lent)
        self._folder.close()


@dataclass(frozen=True)
class MilvusEngines:
    """Every worker is a replica like any other."""

    address: Address
    nprobe: int | None
    shards: int
    limits: Limits

    @contextmanager
    def open(self, is_first: bool) -> Iterator[Engine]:
        catalog = open_milvus(self.address, self.nprobe, self.shards)
        with closing(Engine(catalog, self.limits)) as engine:
            try:
                catalog.check_ready()
            except UnavailableError as error:
                log.warning("%s. Requests get 503 until it answers", error)
            yield engine

    def close(self) -> None:
        """Nothing outlives the engines."""
