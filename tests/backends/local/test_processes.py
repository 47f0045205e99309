"""A data folder among forks, workers, dropped clients and few open files."""

import copy
import gc
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing

import joblib
import numpy as np
import pytest

import spanseek
from spanseek.backends.local import backend
from spanseek.backends.local.audit import audit
from spanseek.backends.local.storage import connections
from spanseek.backends.local.storage.appendfile import AppendFile
from spanseek.backends.local.storage.compaction import Compaction
from spanseek.backends.local.storage.database import Database
from spanseek.backends.local.storage.store import Store
from spanseek.model.records import Record
from spanseek_client import ConflictError, NotFoundError, SpanseekError, UnavailableError

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
FORK = multiprocessing.get_context("fork")


def in_child(work):
    """What `work` returns or raises in a forked child."""
    ours, theirs = FORK.Pipe()

    def run():
        try:
            theirs.send(work())
        except SpanseekError as error:
            theirs.send((error.code, error.message))

    child = FORK.Process(target=run)
    child.start()
    with ours, theirs:
        assert ours.poll(60)
        outcome = ours.recv()
    child.join()
    return outcome


def run_script(text, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", text, *map(str, arguments)], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_a_forked_child_is_refused_with_advice_and_its_close_harms_nothing(embedded):
    items = embedded.create_collection("c", 3)
    items.add(bases=[[1, 0, 0]], ids=["a"])
    for call in (
        lambda: items.add(bases=[[0, 1, 0]]),
        lambda: items.query(basis=[1, 0, 0]),
        lambda: embedded.create_collection("d", 3),
        lambda: embedded.delete_collection("c"),
    ):
        code, message = in_child(call)
        assert (code, "spanseek serve" in message) == ("wrong_process", True)
    assert in_child(embedded.close) is None
    assert in_child(lambda: spanseek.open(embedded._transport.catalog.folder.path))[0] == (
        "folder_locked"
    )
    items.add(bases=[[0, 0, 1]], ids=["b"])
    assert [item.id for item in items.items()] == ["a", "b"]


def test_an_embedded_client_cannot_be_sent_to_a_worker(embedded):
    items = embedded.create_collection("c", 3)
    for send in (pickle.dumps, copy.deepcopy):
        with pytest.raises(ConflictError, match="spanseek serve"):
            send(items)
    for method in ("fork", "forkserver", "spawn"):
        with (
            ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool,
            pytest.raises(ConflictError, match="spanseek serve"),
        ):
            pool.submit(repr, items).result()
    counts = joblib.Parallel(2, prefer="threads")(joblib.delayed(items.count)() for _ in range(4))
    assert counts == [0] * 4


def test_a_folder_is_held_while_a_collection_is_in_use_and_free_once_all_is_dropped(tmp_path):
    items = spanseek.open(tmp_path).create_collection("c", 3)
    gc.collect()
    items.add(bases=[[1, 0, 0]])
    with pytest.raises(ConflictError, match="locked"):
        spanseek.open(tmp_path)
    del items
    gc.collect()
    with spanseek.open(tmp_path) as db:
        assert db.collection("c").count() == 1


def _add_one(path, id):
    with spanseek.open(path) as db:
        db.collection().add(bases=[[0, 1, 0]], ids=[id])
        return [item.id for item in db.collection().items()]


def test_a_worker_forked_while_the_folder_was_open_can_open_it_later(tmp_path):
    db = spanseek.open(tmp_path)
    db.collection().add(bases=[[1, 0, 0]], ids=["a"])
    with FORK.Pool(1) as pool:
        db.collection().add(bases=[[1, 1, 0]], ids=["b"])
        db.close()
        assert pool.apply(_add_one, (tmp_path, "c")) == ["a", "b", "c"]
        assert _add_one(tmp_path, "d") == ["a", "b", "c", "d"]


def test_a_database_in_use_at_a_fork_is_left_alone_by_the_child(tmp_path, monkeypatch):
    monkeypatch.setattr(connections, "_FORK_PATIENCE", 0)
    db = spanseek.open(tmp_path)
    db.collection().add(bases=[[1, 0, 0]], ids=["a"])
    with db._transport.catalog.get("default").read():
        pool = FORK.Pool(1)
    with pool:
        db.close()
        with pytest.raises(ConflictError, match="spawn"):
            pool.apply(_add_one, (tmp_path, "b"))
    assert _add_one(tmp_path, "c") == ["a", "c"]


MIXED = """
import os, random, signal, sys, threading, warnings
import numpy as np, spanseek
from spanseek_client import SpanseekError

warnings.simplefilter("ignore", DeprecationWarning)
path, choose = sys.argv[1], random.Random(int(sys.argv[2]))

def write(db, id):
    db.collection().add(bases=[[1, len(id), sum(id.encode())]], ids=[id])
    os.write(1, id.encode() + b" ")

def child(db, step, gate):
    os.read(gate, 1)
    for turn in range(3):
        try:
            match choose.randrange(3):
                case 0: write(db, f"inherited-{step}-{turn}")
                case 1: db.close()
                case 2: write(spanseek.open(path), f"child-{step}-{turn}")
        except SpanseekError:
            pass
    if choose.random() < 0.3:
        os.kill(os.getpid(), signal.SIGKILL)
    sys.exit()

def finish(pid, gate):
    os.write(gate, b"x")
    assert os.waitpid(pid, 0)[1] in (0, signal.SIGKILL)

db, children = spanseek.open(path), []
for step in range(70):
    match choose.randrange(5):
        case 0: write(db, f"parent-{step}")
        case 1 | 2 if len(children) < 3:
            writer = threading.Thread(target=write, args=(db, f"thread-{step}"))
            writer.start()
            gate = os.pipe()
            if not (pid := os.fork()):
                choose.seed(step)
                child(db, step, gate[0])
            children.append((pid, gate[1]))
            writer.join()
        case 3 if children: finish(*children.pop(0))
        case _:
            db.close()
            if children:
                finish(*children.pop())
            db = spanseek.open(path)
for each in children:
    finish(*each)
"""


@pytest.mark.slow
def test_forks_exits_closes_and_writes_lose_nothing_acknowledged(tmp_path):
    acknowledged = run_script(MIXED, tmp_path, 1).split()
    assert {id.split("-")[0] for id in acknowledged} == {"parent", "thread", "child"}
    with spanseek.open(tmp_path) as db:
        assert [item.id for item in db.collection().items()] == sorted(acknowledged)
        for id in acknowledged:
            line = np.array([1, len(id), sum(id.encode())])
            basis = db.collection().get(id, basis=True).basis
            assert abs(line @ basis[:, 0]) == pytest.approx(np.linalg.norm(line))
    assert audit(tmp_path / "collections" / "default") == (len(acknowledged), [])


def test_a_second_writer_that_the_lock_missed_cuts_nothing_committed(tmp_path):
    folder = tmp_path / "collections" / "default"
    with spanseek.open(tmp_path) as db:
        (collection := db.collection()).add(bases=[[1, 0, 0]], ids=["a"])
        with closing(Store(folder)) as other:
            rows = other.state.rows.take(np.array([0]))
            other.upsert(other.state.manifest, [Record("theirs", 1, None, {})], [rows])
        for write in (
            lambda: collection.add(bases=[[0, 1, 0]], ids=["b"]),
            lambda: db._transport.catalog.get("default").compact(lambda: None),
        ):
            with pytest.raises(UnavailableError, match="something else has written"):
                write()
    assert audit(folder) == (2, [])


def test_a_rollback_keeps_the_rows_of_a_commit_that_came_in_between(tmp_path, monkeypatch):
    folder = tmp_path / "collections" / "default"

    def fail_and_let_another_commit(records, version):
        monkeypatch.undo()
        records.sql.rollback()
        with closing(Store(folder)) as other:
            rows = other.state.rows.take(np.array([0]))
            other.upsert(other.state.manifest, [Record("theirs", 1, None, {})], [rows])
        raise OSError("failed")

    with spanseek.open(tmp_path) as db:
        db.collection().add(bases=[[1, 0, 0]], ids=["a"])
        monkeypatch.setattr(Database, "put_version", fail_and_let_another_commit)
        with pytest.raises(OSError, match="failed"):
            db.collection().add(bases=[[0, 1, 0]], ids=["b"])
    assert audit(folder) == (2, [])


def test_deleting_a_collection_waits_for_no_reader_and_its_successor_is_unharmed(embedded):
    embedded.create_collection("c", 3).add(bases=[[1, 0, 0]], ids=["old"])
    backend = embedded._transport.catalog.get("c")
    with backend.read() as reader:
        deleting = threading.Thread(target=embedded.delete_collection, args=["c"])
        deleting.start()
        deleting.join(30)
        assert not deleting.is_alive()
        embedded.create_collection("c", 3).add(bases=[[0, 1, 0]], ids=["new"])
        assert [record.id for record in reader.page("", 5)] == ["old"]
    with pytest.raises(NotFoundError):
        backend.read()
    assert os.path.getsize(backend.store.folder / "records.sqlite-wal") > 0
    assert [item.id for item in embedded.collection("c").items()] == ["new"]


MANY = """
import resource, sys
from concurrent.futures import ThreadPoolExecutor
import spanseek

resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

def create(n):
    db.create_collection(f"c{n}", 3, rank=1, features=64).add(bases=[[1, n, 0]], ids=[n])

def found(n):
    return db.collection(f"c{n}").query(basis=[1, 0, 0]).hits[0].id == str(n)

for opening in range(2):
    with spanseek.open(sys.argv[1]) as db, ThreadPoolExecutor(8) as pool:
        list(pool.map(create, range(0 if opening else db.limits().max_collections)))
        print(sum(pool.map(found, range(1000))), len(db.list_collections()))
"""


@pytest.mark.slow
def test_the_most_collections_fit_in_256_open_files(tmp_path):
    assert run_script(MANY, tmp_path).split() == ["1000"] * 4


def test_the_end_of_a_compaction_leaves_the_next_write_alone(tmp_path, monkeypatch):
    with spanseek.open(tmp_path) as db:
        db.collection().add(bases=[[1, 0, 0]], ids=["a"])
        compaction = Compaction(db._transport.catalog.get("default").store)
        with monkeypatch.context() as patch:
            patch.setattr(backend, "Compaction", lambda _: compaction)
            patch.setattr(compaction, "discard", lambda: None)
            db._transport.catalog.get("default").compact(lambda: None)
        append = AppendFile.append
        monkeypatch.setattr(
            AppendFile, "append", lambda *given: (append(*given), compaction.discard())
        )
        db.collection().add(bases=[[0, 1, 0], [0, 0, 1]], ids=["b", "c"])
    assert audit(tmp_path / "collections" / "default") == (3, [])


def test_a_reader_that_an_interrupt_lost_does_not_keep_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(connections, "_CLOSE_PATIENCE", 0.01)
    with spanseek.open(tmp_path) as db:
        db.collection().add(bases=[[1, 0, 0]], ids=["a"])
        lost = db._transport.catalog.get("default").read()
    assert _add_one(tmp_path, "b") == ["a", "b"]
    lost.__exit__(None, None, None)
