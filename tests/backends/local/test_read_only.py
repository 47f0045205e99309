import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import spanseek
from benchmarks.server import Server
from spanseek_client import AccessError, Client, NotFoundError
from tests import oracle


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def nearest(bases, query, limit=5):
    """By a plain scan of a dictionary."""
    overlaps = {id: np.sum((basis.T @ query) ** 2) for id, basis in bases.items()}
    return sorted(overlaps, key=overlaps.get, reverse=True)[:limit]


def ids_of(result):
    return [hit.id for hit in result.hits]


@pytest.fixture
def filled(tmp_path, random):
    bases = {str(at): oracle.random_basis(random, 8, 2) for at in range(40)}
    with spanseek.open(tmp_path / "data") as db:
        db.create_collection("c", 8).add(bases=list(bases.values()), ids=list(bases))
    return tmp_path / "data", bases


def test_a_reader_changes_no_file_and_refuses_every_write(filled, tmp_path):
    (folder, bases), before = filled, contents(filled[0])
    with spanseek.open(folder, read_only=True) as db:
        collection = db.collection("c")
        assert ids_of(collection.query(basis=bases["3"], limit=5)) == nearest(bases, bases["3"])
        collection.snapshot(tmp_path / "c.tar")
        for write in (
            lambda: collection.add(bases=[bases["3"]]),
            lambda: collection.delete(["3"]),
            lambda: collection.update("3", label="x"),
            lambda: collection.cluster(2, store_as="k"),
            lambda: db.create_collection("d", 3),
            lambda: db.copy_collection("c", "d"),
            lambda: db.restore("d", tmp_path / "c.tar"),
            lambda: db.delete_collection("c"),
        ):
            with pytest.raises(AccessError, match="read-only"):
                write()
    assert contents(folder) == before
    with pytest.raises(NotFoundError, match="not a Spanseek data folder"):
        spanseek.open(tmp_path / "absent", read_only=True)
    assert not (tmp_path / "absent").exists()


def test_a_folder_of_format_1_is_read_as_it_is(tmp_path):
    shutil.copytree(Path(__file__).parent / "format-1" / "folder", folder := tmp_path / "data")
    before = contents(folder)
    with spanseek.open(folder, read_only=True) as reader:
        items = list(reader.collection("binary").items())
        hits = reader.collection("binary").query(id=items[0].id).hits
        assert contents(folder) == before
        with spanseek.open(folder) as writer:
            assert writer.collection("binary").query(id=items[0].id).hits == hits
            writer.collection("binary").delete([items[0].id])
            assert list(reader.collection("binary").items()) == items[1:]


@pytest.mark.slow
def test_a_reader_follows_compaction_training_deletion_and_the_writers_death(tmp_path, random):
    centres, bases = random.normal(size=(20, 96, 2)), {}
    with Server(folder := tmp_path / "data") as server, Client(server.url) as db:
        written = db.create_collection("c", 96)
        reader = spanseek.open(folder, read_only=True)
        collection = reader.collection("c")
        for _ in range(12):
            ids = random.choice(6000, 2500, replace=False).astype(str).tolist()
            fresh = centres[random.integers(20, size=2500)] + random.normal(0, 0.1, (2500, 96, 2))
            bases |= zip(ids, np.linalg.qr(fresh)[0], strict=True)
            written.add(bases=fresh, ids=ids)
            written.delete(gone := ids[:50])
            bases = {id: basis for id, basis in bases.items() if id not in set(gone)}
            query = bases[ids[-1]]
            assert collection.count() == len(bases)
            assert collection.query(basis=query).hits[0].id == ids[-1]
            assert ids_of(collection.query(basis=query, limit=5, mode="exact")) == nearest(
                bases, query
            )
        assert not (folder / "collections" / "c" / "bases.0").exists()
        db.delete_collection("c")
        with pytest.raises(NotFoundError):
            collection.count()
        db.create_collection("c", 96).add(bases=[query], ids=["again"])
        assert ids_of(collection.query(basis=query)) == ["again"]
        server.process.kill()
    before = contents(folder)
    with reader, spanseek.open(folder, read_only=True) as late:
        assert collection.count() == late.collection("c").count() == 1
        assert contents(folder) == before
        with spanseek.open(folder) as writer:
            writer.collection("c").delete(["again"])
        assert collection.count() == 0


def _ask(collection, basis, answers):
    answers.put(ids_of(collection.query(basis=basis, limit=5)))


def test_a_reader_works_in_a_forked_child_and_when_pickled(filled):
    (folder, bases), fork = filled, multiprocessing.get_context("fork")
    with spanseek.open(folder) as writer, spanseek.open(folder, read_only=True) as reader:
        collection, answers = reader.collection("c"), fork.SimpleQueue()
        collection.count()
        writer.collection("c").delete(["3"])
        query = bases.pop("3")
        child = fork.Process(target=_ask, args=(collection, query, answers))
        child.start()
        child.join()
        assert (child.exitcode, answers.get()) == (0, nearest(bases, query))
        assert pickle.loads(pickle.dumps(collection)).count() == 39


@pytest.mark.parametrize("killed", [False, True])
def test_commands_read_a_folder_on_a_read_only_mount(filled, killed):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"]).returncode:
        pytest.skip("a mount namespace cannot be made here")
    folder = filled[0]
    if killed:  # which leaves the last write in SQLite's log
        script = "d = spanseek.open(sys.argv[1]); d.collection('c').delete(['3']); os._exit(0)"
        subprocess.run([sys.executable, "-c", f"import os, sys, spanseek; {script}", folder])
    script = 'mount --bind -o ro "$1" "$1" && "$0" -m spanseek count -c c --data "$1"'
    command = ["unshare", "-rm", "sh", "-c", script, sys.executable, os.fspath(folder)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout == f"{40 - killed}\n", done.stderr
