import os
import re
import resource
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time

import numpy as np
import pytest

import spanseek
from benchmarks.measure import settle
from benchmarks.server import Server
from spanseek.backends.local.storage import disk
from spanseek.backends.local.storage.database import Database
from spanseek_client import Client, ConflictError, DiskFullError
from tests import oracle
from tests.backends.local.crashes import crash_repeatedly


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_ten_kills_lose_nothing(tmp_path):
    seen = crash_repeatedly(tmp_path, kills=10)
    assert seen["acknowledged writes"] > 20
    assert seen["generations"] > 0
    assert seen["kills in a rebuild"] > 0


def test_files_are_synced_whole_before_the_commit_that_refers_to_them(tmp_path, monkeypatch):
    synced, commits, real_sync = {}, [], disk.sync

    def sync(descriptor):
        real_sync(descriptor)
        synced[os.fstat(descriptor).st_ino] = os.fstat(descriptor).st_size

    def trace(statement):
        if statement == "COMMIT":
            newest = max(int(path.suffix[1:]) for path in folder.glob("bases.*"))
            files = [path.stat() for path in folder.glob(f"*.{newest}")]
            commits.append((newest, [synced.get(file.st_ino) == file.st_size for file in files]))

    monkeypatch.setattr(disk, "sync", sync)
    folder = tmp_path / "collections" / "c"
    with spanseek.open(tmp_path) as db:
        collection, backend = db.create_collection("c", 3, rank=1), db._transport.catalog.get("c")
        with backend.store.latest() as records:  # the one connection, which writes reuse
            assert records.sql.execute("PRAGMA synchronous").fetchone() == (2,)  # FULL
            records.sql.set_trace_callback(trace)
        collection.add(bases=np.ones((5, 3)), ids=range(5))
        collection.add(bases=np.ones((2, 3)), ids=range(2))
        backend.compact(lambda: None)
    assert commits == [(generation, [True] * 4) for generation in (0, 0, 1)]


@pytest.mark.skipif(not shutil.which("strace"), reason="strace is not installed")
@pytest.mark.slow
def test_the_system_calls_run_data_then_log_then_reply(tmp_path):
    trace = tmp_path / "trace"
    calls = "trace=fsync,fdatasync,pwrite64,write,writev,sendto"
    strace = ["strace", "-I2", "-f", "-y", "--seccomp-bpf", "-o", str(trace), "-e", calls]
    with Server(tmp_path / "data", prefix=strace) as server, Client(server.url) as db:
        db.create_collection("c", 3, rank=1).add(bases=[[1, 0, 0]])
    text = trace.read_text()
    text = text[re.search(r"pwrite64\(\d+<\S+/collections/c/entries", text).start() :]
    text = text[: text.index("HTTP/1.1 200")]
    events = re.findall(r"(sync|write)\w*\(\d+<\S+/(entries|codes|bases|records\.sqlite-wal)", text)
    first_log_write = events.index(("write", "records.sqlite-wal"))
    for name in ("entries", "codes", "bases"):
        assert events.index(("write", name)) < events.index(("sync", name)) < first_log_write
    assert events[-1] == ("sync", "records.sqlite-wal")


def test_a_torn_tail_and_leftovers_are_dropped_at_start(tmp_path):
    with spanseek.open(tmp_path) as db:
        db.collection().add(bases=[[1, 0, 0]], ids=["a"])
    folder = tmp_path / "collections" / "default"
    before = {path.name: path.stat().st_size for path in folder.iterdir()}
    for name in ("entries.0", "codes.0", "bases.0", "bases.1"):
        with (folder / name).open("ab") as file:
            file.write(b"torn!")
    with spanseek.open(tmp_path) as db:
        assert db.collection().count() == 1
    assert {path.name: path.stat().st_size for path in folder.iterdir()} == before


@pytest.fixture
def small_disk(tmp_path):
    """A real file system of 6 MB, where we may mount one."""
    mount = ["mount", "-t", "tmpfs", "-o", "size=6m", "tmpfs", tmp_path]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root on Linux")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def survive_a_full_disk(db, make_room, dim):
    collection, random, stored = db.collection("c"), np.random.default_rng(0), 0

    def fill():
        nonlocal stored
        for _ in range(2000):
            stored += len(collection.add(bases=random.standard_normal((20, dim, 1))).ids)

    with pytest.raises(DiskFullError, match="no room") as caught:
        fill()
    assert (caught.value.status, collection.count()) == (507, stored)
    assert len(collection.query(basis=np.ones(dim)).hits) == 10
    make_room()
    collection.add(bases=[np.ones(dim)], ids=["later"])
    assert collection.query(basis=np.ones(dim)).hits[0].id == "later"
    return stored + 1


@pytest.mark.parametrize("dim", [3, 4000])
@pytest.mark.slow
def test_a_full_disk_gives_507_and_writing_resumes(small_disk, dim):
    (small_disk / "ballast").write_bytes(bytes(4 << 20))
    with Server(small_disk / "data") as server, Client(server.url) as db:
        db.create_collection("c", dim, features=64)
        count = survive_a_full_disk(db, (small_disk / "ballast").unlink, dim)
        server.process.kill()
    with spanseek.open(small_disk / "data") as db:
        assert len(list(db.collection("c").items())) == count


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
@pytest.mark.parametrize("dim", [3, 4000])
@pytest.mark.slow
def test_a_quota_on_file_size_is_a_full_disk_too(tmp_path, dim):
    with Server(tmp_path) as server, Client(server.url) as db:
        db.create_collection("c", dim, features=64)

        def allow(size):
            limits = (size, resource.RLIM_INFINITY)
            resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, limits)

        allow(1 << 20)
        survive_a_full_disk(db, lambda: allow(resource.RLIM_INFINITY), dim)


def test_a_failed_transaction_leaves_no_trace(embedded, monkeypatch):
    collection = embedded.create_collection("c", 3)
    collection.add(bases=[[1, 0, 0]], ids=["a"])
    with monkeypatch.context() as patch:
        patch.setattr(Database, "put_version", lambda *_: sqlite3.connect("/"))
        with pytest.raises(sqlite3.Error):
            collection.add(bases=[[0, 1, 0], [0, 0, 1]], ids=["a", "b"])
    collection.add(bases=[[1, 1, 0]], ids=["c"])
    hits = collection.query(basis=[1, 0, 0]).hits
    assert [(hit.id, round(hit.distance, 3)) for hit in hits] == [("a", 0), ("c", 0.707)]


@pytest.mark.slow
def test_a_second_process_gets_a_lock_error(server):
    with pytest.raises(ConflictError, match="locked"):
        spanseek.open(server.data)
    command = [sys.executable, "-m", "spanseek", "serve", "--data", server.data, "--port", "0"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, "locked" in done.stderr, "Traceback" in done.stderr) == (
        1,
        True,
        False,
    )


def test_a_newer_format_is_refused_untouched(tmp_path):
    with spanseek.open(tmp_path) as db:
        db.collection().add(bases=[[1, 0, 0]])
    (tmp_path / "spanseek.json").write_text('{"format": 4}')
    (tmp_path / "scratch" / "theirs").write_text("kept")
    before = contents(tmp_path)
    with pytest.raises(ConflictError, match=r"format version 4.*upgrade"):
        spanseek.open(tmp_path)
    assert contents(tmp_path) == before


def test_a_folder_of_something_else_is_not_taken_over(tmp_path):
    (tmp_path / "scratch" / "work").mkdir(parents=True)
    with pytest.raises(ConflictError, match="not a Spanseek data folder"):
        spanseek.open(tmp_path)
    assert (tmp_path / "scratch" / "work").exists()


@pytest.mark.slow
def test_sigterm_finishes_the_request_in_flight(tmp_path):
    body = b'{"items": [{"id": "last", "basis": [1, 0, 0]}]}'
    head = "POST /subspaces HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/json\r\n"
    head += f"expect: 100-continue\r\ncontent-length: {len(body)}\r\n\r\n"
    with Server(tmp_path) as server:
        with socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2]))) as wire:
            wire.sendall(head.encode())
            assert b"100" in wire.recv(100)
            server.process.send_signal(signal.SIGTERM)
            time.sleep(0.5)
            wire.sendall(body)
            assert b"200 OK" in wire.recv(1000)
        assert server.process.wait(30) == 0
    with spanseek.open(tmp_path) as db:
        assert db.collection().get("last").rank == 1


@pytest.mark.slow
def test_space_is_reclaimed_while_serving(tmp_path, random):
    def size():
        settle(collection)
        return sum(path.stat().st_size for path in tmp_path.rglob("*"))

    bases = oracle.clustered(random, 10_000, 32, 3)
    with spanseek.open(tmp_path) as db:
        collection, sizes = db.create_collection("c", 32, rank=3), []
        for turn in range(21):
            collection.add(bases=bases, ids=range(10_000), labels=[turn] * 10_000)
            sizes += [size()] if turn in (0, 20) else []
        print(f"after 20 upserts: {sizes[1] / sizes[0]:.2f} times the first size")
        assert sizes[1] <= 2.5 * sizes[0]
        hit = collection.query(basis=bases[77]).hits[0]
        assert (hit.id, hit.label, collection.info().index) == ("77", 20, "ivf")
        collection.delete(filter={"id": {"ne": "77"}})
        assert size() < 0.05 * sizes[0]
        assert [hit.id for hit in collection.query(basis=bases[0]).hits] == ["77"]


def test_an_idle_reader_neither_goes_stale_nor_pins_the_log(tmp_path):
    with spanseek.open(tmp_path) as db:
        collection = db.create_collection("c", 3)
        collection.add(bases=[[1, 0, 0]], ids=["x"])
        for label in range(3):
            collection.update("x", label=label)
            assert collection.query(basis=[1, 1, 0]).hits[0].label == label
        db._transport.catalog.get("c").compact(lambda: None)
        assert (tmp_path / "collections" / "c" / "records.sqlite-wal").stat().st_size == 0
