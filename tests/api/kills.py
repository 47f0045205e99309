"""Kills a server's workers at random moments, while it is written to and read from.

python -m tests.api.kills KILLS
"""

import collections
import os
import re
import signal
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np
import psutil

import spanseek
from benchmarks.server import Server
from spanseek.backends.local.audit import audit
from spanseek_client import Client, NotFoundError, UnavailableError
from tests import oracle
from tests.backends.local.crashes import DIM, IDS, RANK, Changer, Writer, basis_of, verify


def workers_of(server):
    """Their process ids, the writer's first."""
    children = psutil.Process(server.process.pid).children()
    writer = re.findall(r"worker 0 is process (\d+)", server.log)[-1]
    return sorted((child.pid for child in children), key=lambda pid: pid != int(writer))


def await_workers(server, count, without=None):
    while True:
        with suppress(httpx.TransportError, psutil.Error):
            is_gone = not (without and psutil.pid_exists(without))
            text = httpx.get(f"{server.url}/metrics", verify=False, trust_env=False).text
            if is_gone and f"spanseek_workers {count}.0" in text:
                return workers_of(server)
        time.sleep(0.02)


def keep_reading(db, stop):
    """Each item must be as one write left it, and each distance that of the hit's own write."""
    random, collection, reads = np.random.default_rng(0), db.collection("c"), 0
    while not stop.wait(0.005):
        with suppress(UnavailableError, NotFoundError):
            item = collection.get(f"a-{(number := random.integers(IDS))}", basis=True)
            query = np.linalg.qr(basis_of(number, item.metadata["stamp"]))[0]
            assert oracle.same_span(item.basis, query)
            for hit in collection.query(basis=query, limit=3, angles=True).hits:
                own = basis_of(int(hit.id[2:]), hit.metadata["stamp"])
                overlap = np.sum((np.linalg.qr(own)[0].T @ query) ** 2)
                assert abs(RANK - overlap - hit.distance**2) < 1e-4
            reads += 1
    return reads


def _write_until(writer, url, stop):
    with Client(url, retries=0) as db, suppress(UnavailableError):
        while not stop.is_set():
            writer.write(db.collection("c"))


def kill_repeatedly(scratch, kills):
    random, seen, finished = np.random.default_rng(0), collections.Counter(), threading.Event()
    writers = [Writer(name, at) for at, name in enumerate("ab")]
    with (
        Server(scratch / "data", "--workers", "2", "--log-level", "info") as server,
        Client(server.url, retries=0) as remote,
        spanseek.open(scratch / "data", read_only=True) as beside,
        ThreadPoolExecutor(4) as pool,
    ):
        remote.create_collection("c", DIM, rank=RANK, keep_samples=True)
        readers = [pool.submit(keep_reading, db, finished) for db in (remote, beside)]
        try:
            pids = await_workers(server, 2)
            for kill in range(kills):
                stop, is_writer = threading.Event(), kill % 3 != 2
                runs = [pool.submit(_write_until, writer, server.url, stop) for writer in writers]
                time.sleep(random.uniform(0.02, 0.4))
                os.kill(victim := pids[not is_writer], signal.SIGKILL)
                stop.set()
                for run in runs:
                    run.result()
                pids = await_workers(server, 2, without=victim)
                while not is_writer and _is_written(beside):  # a write may outlive its forwarder
                    pass
                verify(server.url, writers, Changer(), scratch)
                seen["kills of the writer" if is_writer else "kills of another worker"] += 1
        finally:
            finished.set()
        seen["checked reads"] = sum(reader.result() for reader in readers)
        assert "Traceback" not in server.log, server.log[-5000:]
    folder = scratch / "data" / "collections" / "c"
    assert audit(folder)[1] == []
    seen["compactions"] = int(next(folder.glob("bases.*")).suffix[1:])
    seen["acknowledged writes"] = sum(writer.writes for writer in writers)
    return seen


def _is_written(db):
    before = db.collection("c").facets("label")
    time.sleep(0.2)
    return db.collection("c").facets("label") != before


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        print(dict(kill_repeatedly(Path(temporary), int(sys.argv[1]))))
