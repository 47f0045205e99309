"""What a change of settings, and a delete, leave in a collection's folder."""

import time

import numpy as np
import pytest

import spanseek
from benchmarks.measure import settle
from spanseek.backends.local.audit import audit
from spanseek.engine.remaking import Remaking
from spanseek_client import DamagedDataError, DiskFullError
from tests import oracle
from tests.backends.local.test_damage import flip
from tests.backends.local.test_durability import small_disk  # noqa: F401 (a fixture)


def files(folder):
    return {
        path.name: path.stat().st_size for path in folder.iterdir() if "sqlite" not in path.name
    }


def test_a_full_disk_leaves_the_collection_as_it_was(small_disk, random):  # noqa: F811
    with spanseek.open(small_disk / "data") as db:
        collection, folder = db.create_collection("c", 64), small_disk / "data/collections/c"
        collection.add(samples=random.normal(size=(400, 8, 64)), ids=range(400))
        before = files(folder), collection.info(), collection.query(id=0)
        (small_disk / "ballast").write_bytes(bytes(2 << 20))
        for change in (
            {"rank": 7},
            {"rank": 1, "keep_samples": False, "probes": "gaussian", "features": 4096},
        ):
            with pytest.raises(DiskFullError, match="no room"):
                collection.configure(**change)
            assert (files(folder), collection.info(), collection.query(id=0)) == before
        collection.add(samples=[np.eye(8, 64)])
        (small_disk / "ballast").unlink()
        assert collection.configure(rank=2).rank == 2
    assert audit(folder) == (401, [])


def test_ctrl_c_leaves_the_collection_as_it_was(embedded, random, tmp_path, monkeypatch):
    collection, folder = embedded.create_collection("c", 16), tmp_path / "data/collections/c"
    collection.add(samples=random.normal(size=(50, 4, 16)))
    before = files(folder), collection.info()

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Remaking, "_count", interrupt)
        with pytest.raises(KeyboardInterrupt):
            collection.configure(rank=2)
    assert (files(folder), collection.info()) == before
    assert collection.configure(rank=2).rank == 2


def test_the_old_files_go_and_new_indexes_come(tmp_path, random):
    bases, folder = oracle.clustered(random, 4201, 64, 3), tmp_path / "collections/c"
    with spanseek.open(tmp_path) as db:
        collection = db.create_collection("c", 64)
        collection.add(samples=bases[1:].mT * [[3], [2], [1]], ids=range(4200))
        settle(collection)
        collection.configure(rank=2, features=512)
        settle(collection)
        assert collection.info().index == "ivf"
    names = files(folder)
    assert (names.pop("probes.npz"), {name.split(".")[1] for name in names}) == (0, {"1"})
    assert {"index.1.2", "bounds.1.2.head"} <= names.keys()
    with spanseek.open(tmp_path) as db:
        hits = db.collection("c").query(basis=bases[0][:, :2], filter={"rank": 2}).hits
    nearest = np.sort(oracle.distance(bases[0][:, :2], bases[1:, :, :2]))[:10]
    assert [hit.distance for hit in hits] == pytest.approx(nearest, abs=1e-5)


def test_deleted_samples_are_overwritten_once_no_snapshot_needs_them(embedded, random, tmp_path):
    sets, stored = random.normal(size=(40, 3, 16)), tmp_path / "data/collections/c/samples.0"
    collection = embedded.create_collection("c", 16)
    collection.add(samples=sets, ids=range(40))
    collection.add(samples=[sets[0][:1] + 1], ids=[0], append=True)  # which leaves an old version
    collection.delete(0)
    assert [each[1].tobytes() in stored.read_bytes() for each in sets[:2]] == [False, True]

    with spanseek.open(tmp_path / "data", read_only=True) as beside:
        dump = beside._transport.catalog.get("c").dump()
        collection.delete(1)
        assert sum(len(records) for records, _ in dump.parts()) == 39
        del dump
    deadline = time.monotonic() + 20
    while sets[1].tobytes() in stored.read_bytes():
        assert time.monotonic() < deadline
        time.sleep(0.02)
    assert audit(stored.parent) == (38, [])
    collection.add(samples=[sets[2] + 1], ids=[2])
    assert sets[2][1].tobytes() not in stored.read_bytes()


def test_damaged_samples_are_named_and_never_used(tmp_path, random):
    with spanseek.open(tmp_path) as db:
        db.create_collection("c", 16).add(samples=random.normal(size=(2, 3, 16)), ids=["a", "b"])
    flip(tmp_path / "collections/c/samples.0", 100)
    assert "samples of item 'a'" in audit(tmp_path / "collections/c")[1][0]
    with spanseek.open(tmp_path) as db:
        collection = db.collection("c")
        assert collection.query(id="b").hits[0].id == "a"
        for use in (
            lambda: collection.samples("a"),
            lambda: collection.configure(rank=1),
            lambda: collection.snapshot(tmp_path / "s"),
        ):
            with pytest.raises(DamagedDataError, match="item 'a'"):
                use()
        collection.delete("a")
        assert collection.configure(rank=1).count == 1
    flip(tmp_path / "collections/c/ends.1", 0)
    assert "ends.1 fails its checksum" in audit(tmp_path / "collections/c")[1][0]
