"""Kills a real server at random moments, and checks what it kept.

    python -m tests.backends.local.crashes KILLS

Each writer owns a range of ids and has one request in flight, so after a kill its
items must be as its acknowledged requests left them, with the last request wholly in or out. The
settings change meanwhile, and must be those last acknowledged or those that were under way.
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
from tests import oracle

DIM, RANK, IDS = 48, 2, 2500


def basis_of(number, stamp):
    """A basis that shows which item and which write it belongs to."""
    return np.sin(np.arange(DIM * RANK).reshape(DIM, RANK) ** 1.5 * (1 + number % 97) + stamp)


class Changer:
    """Goes round settings that differ in the subspaces, the probes and the codes."""

    MATRIX = np.random.default_rng(0).normal(size=(DIM, 40))
    SETTINGS = (
        {"rank": RANK, "features": 2048, "transform": None},
        {"rank": 1, "features": 1024, "transform": {"matrix": MATRIX}},
        {"rank": RANK, "features": 512, "transform": {"matrix": MATRIX[:, :24]}},
    )

    def __init__(self):
        self.acknowledged = self.if_applied = self.SETTINGS[0]
        self.changes = 0

    def run(self, url):
        with Client(url, retries=0) as db, suppress(UnavailableError):
            while True:
                self.if_applied = self.SETTINGS[(self.changes + 1) % len(self.SETTINGS)]
                db.collection("c").configure(**self.if_applied)
                self.acknowledged, self.changes = self.if_applied, self.changes + 1

    def reconcile(self, info):
        found = [
            each
            for each in (self.acknowledged, self.if_applied)
            if each["features"] == info.features
        ]
        assert found, "a change of settings was lost"
        self.acknowledged = self.if_applied = found[0]
        assert info.rank == found[0]["rank"]

    def stored_basis(self, samples):
        matrix = (self.acknowledged["transform"] or {"matrix": np.eye(DIM)})["matrix"]
        return oracle.leading(samples @ matrix, self.acknowledged["rank"])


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
            sets = [basis_of(number, stamp).T for number in numbers]
            metadata = [{"stamp": stamp}] * len(ids)
            collection.add(samples=sets, ids=ids, labels=[stamp] * len(ids), metadata=metadata)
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


def verify(url, writers, changer, scratch):
    with Client(url) as db:
        collection = db.collection("c")
        items = list(collection.items())
        stored = {item.id: (item.metadata["stamp"], item.label) for item in items}
        for writer in writers:
            writer.reconcile(stored)
        changer.reconcile(collection.info())
        assert {item.rank for item in items} <= {changer.acknowledged["rank"]}
        for id in list(stored)[:: max(1, len(stored) // 25)]:
            samples = basis_of(int(id.split("-")[1]), stored[id][0]).T
            assert np.array_equal(collection.samples(id), samples)
            basis = collection.get(id, basis=True).basis
            assert oracle.same_span(basis, changer.stored_basis(samples), 1e-5)
            hits = collection.query(samples=samples, limit=500, max_distance=1e-5).hits
            assert id in [hit.id for hit in hits]
        if "restored" in [info.name for info in db.list_collections()]:
            db.collection("restored").export(scratch / "whole.npz")
            with np.load(scratch / "whole.npz") as arrays, tarfile.open(scratch / "s.tar") as tar:
                assert len(arrays["ids"]) == json.load(tar.extractfile("snapshot.json"))["count"]
            db.delete_collection("restored")


def crash_repeatedly(scratch, kills, seed=0):
    """Returns counts of what the kills interrupted."""
    random, seen = np.random.default_rng(seed), collections.Counter()
    writers = [Writer(name, [seed, at]) for at, name in enumerate("abc")]
    folder, changer = scratch / "data" / "collections" / "c", Changer()
    for kill in range(kills + 1):
        with Server(scratch / "data") as server, ThreadPoolExecutor(5) as pool:
            if not kill:
                with Client(server.url) as db:
                    db.create_collection("c", DIM, rank=RANK, keep_samples=True)
            verify(server.url, writers, changer, scratch)
            if kill == kills:
                break
            runs = [pool.submit(writer.run, server.url) for writer in writers]
            if kill % 3 == 2:
                runs.append(pool.submit(take_snapshots, server.url, scratch / "s.tar"))
            if rebuilds := kill % 5 in (1, 2, 4):
                runs.append(pool.submit(changer.run, server.url))
            time.sleep(random.uniform(0.02, 1.0))
            if kill % 2 or rebuilds:  # aim at the next generation of files
                deadline = time.monotonic() + 3
                while len(list(folder.glob("bases.*"))) < 2 and time.monotonic() < deadline:
                    time.sleep(0.001)
                time.sleep(random.exponential(0.02))
            server.process.kill()
            for run in runs:
                run.result()
            assert "Traceback" not in server.log, server.log
        is_building = len(list(folder.glob("bases.*"))) > 1
        seen["kills in a rebuild" if rebuilds else "kills in a compaction"] += is_building
        seen["kills in a restore"] += any((scratch / "data" / "scratch").iterdir())
        seen["kills with an inverted file"] += any(folder.glob("index.*"))
    assert audit(folder)[1] == []
    seen["generations"] = int(next(folder.glob("bases.*")).suffix[1:])
    seen["acknowledged changes of settings"] = changer.changes
    seen["acknowledged writes"] = sum(writer.writes for writer in writers)
    return seen


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        print(dict(crash_repeatedly(Path(temporary), int(sys.argv[1]))))
