"""Kills a real server at random moments, and checks what it kept.

    python -m tests.backends.local.crashes KILLS

Each writer owns a range of ids and has one request in flight, so after a kill its
items must be as its acknowledged requests left them, with the last request wholly in or out.
"""

import collections
import itertools
import json
import sys
import tarfile
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from benchmarks.server import Server
from spanseek.backends.local.audit import audit
from spanseek_client import Client, UnavailableError

DIM, RANK, IDS = 48, 2, 2500


def basis_of(number, stamp):
    """A basis that shows which item and which write it belongs to."""
    return np.sin(np.arange(DIM * RANK).reshape(DIM, RANK) ** 1.5 * (1 + number % 97) + stamp)


class Writer:
    def __init__(self, name, seed):
        self.name, self.random = name, np.random.default_rng(seed)
        self.stamps = itertools.count(1)
        self.acknowledged = {}  # id -> (the stamp of its basis, its label)
        self.if_applied = {}
        self.writes = 0

    def write(self, collection):
        stamp, after = next(self.stamps), dict(self.acknowledged)
        numbers = self.random.choice(IDS, self.random.choice([1, 30, 600]), replace=False).tolist()
        ids, kind = [f"{self.name}-{number}" for number in numbers], self.random.random()
        if kind < 0.75:
            self.if_applied = after | dict.fromkeys(ids, (stamp, stamp))
            bases = [basis_of(number, stamp) for number in numbers]
            metadata = [{"stamp": stamp}] * len(ids)
            collection.add(bases=bases, ids=ids, labels=[stamp] * len(ids), metadata=metadata)
        elif kind < 0.9 or ids[0] not in after:
            self.if_applied = {id: after[id] for id in after.keys() - set(ids[:150])}
            collection.delete(ids[:150])
        else:
            self.if_applied = after | {ids[0]: (after[ids[0]][0], stamp)}
            collection.update(ids[0], label=stamp)
        self.acknowledged, self.writes = self.if_applied, self.writes + 1

    def run(self, url):
        with Client(url, retries=0) as db, suppress(UnavailableError):
            collection = db.collection("c")
            while True:
                self.write(collection)

    def reconcile(self, stored):
        own = {id: state for id, state in stored.items() if id.startswith(self.name)}
        assert own in (self.acknowledged, self.if_applied), f"{self.name} lost or gained writes"
        self.acknowledged = self.if_applied = own


def take_snapshots(url, path):
    with Client(url, retries=0) as db, suppress(UnavailableError):
        while True:
            db.collection("c").snapshot(path)
            db.restore("restored", path)
            db.delete_collection("restored")


def verify(url, writers, scratch):
    with Client(url) as db:
        collection = db.collection("c")
        items = list(collection.items())
        stored = {item.id: (item.metadata["stamp"], item.label) for item in items}
        for writer in writers:
            writer.reconcile(stored)
        for id in list(stored)[:: max(1, len(stored) // 25)]:
            query = basis_of(int(id.split("-")[1]), stored[id][0])
            assert id in [
                hit.id for hit in collection.query(basis=query, limit=500, max_distance=1e-5).hits
            ]
        if "restored" in [info.name for info in db.list_collections()]:
            db.collection("restored").export(scratch / "whole.npz")
            with np.load(scratch / "whole.npz") as arrays, tarfile.open(scratch / "s.tar") as tar:
                assert len(arrays["ids"]) == json.load(tar.extractfile("snapshot.json"))["count"]
            db.delete_collection("restored")


def crash_repeatedly(scratch, kills, seed=0):
    """Returns counts of what the kills interrupted."""
    random, seen = np.random.default_rng(seed), collections.Counter()
    writers = [Writer(name, [seed, at]) for at, name in enumerate("abc")]
    folder = scratch / "data" / "collections" / "c"
    for kill in range(kills + 1):
        with Server(scratch / "data") as server, ThreadPoolExecutor(4) as pool:
            if not kill:
                with Client(server.url) as db:
                    db.create_collection("c", DIM, rank=RANK)
            verify(server.url, writers, scratch)
            if kill == kills:
                break
            runs = [pool.submit(writer.run, server.url) for writer in writers]
            if kill % 3 == 2:
                runs.append(pool.submit(take_snapshots, server.url, scratch / "s.tar"))
            time.sleep(random.uniform(0.02, 1.0))
            if kill % 2:  # aim at a compaction
                deadline = time.monotonic() + 3
                while len(list(folder.glob("bases.*"))) < 2 and time.monotonic() < deadline:
                    time.sleep(0.001)
                time.sleep(random.exponential(0.02))
            server.process.kill()
            for run in runs:
                run.result()
            assert "Traceback" not in server.log, server.log
        seen["kills in a compaction"] += len(list(folder.glob("bases.*"))) > 1
        seen["kills in a restore"] += any((scratch / "data" / "scratch").iterdir())
        seen["kills with an inverted file"] += any(folder.glob("index.*"))
    assert audit(folder)[1] == []
    seen["compactions"] = int(next(folder.glob("bases.*")).suffix[1:])
    seen["acknowledged writes"] = sum(writer.writes for writer in writers)
    return seen


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        print(dict(crash_repeatedly(Path(temporary), int(sys.argv[1]))))
