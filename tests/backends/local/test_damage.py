import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

import spanseek
from benchmarks.measure import settle
from benchmarks.server import Server
from spanseek.backends.local.audit import audit
from spanseek_client import Client, DamagedDataError, SpanseekError
from tests import oracle

BASES = oracle.clustered(np.random.default_rng(0), 50, 16, 2)
FILES = ["bases.0", "codes.0", "entries.0", "summaries.0", "probes.npz", "records.sqlite"]


@pytest.fixture
def folder(tmp_path):
    with spanseek.open(tmp_path / "data") as db:
        for name in ("hurt", "sound"):
            collection = db.create_collection(name, 16, seed=0)
            collection.add(bases=BASES, ids=[f"item-{n}" for n in range(50)], labels=["cup"] * 50)
    return tmp_path / "data" / "collections" / "hurt"


def flip(path, at):
    with path.open("r+b") as file:
        file.seek(at)
        byte = file.read(1)[0]
        file.seek(at)
        file.write(bytes([byte ^ 0x10]))


def answers(db, name):
    collection = db.collection(name)
    results = [collection.query(basis=BASES[0], limit=50, mode=m) for m in ("rerank", "sketch")]
    return results, list(collection.items()), collection.query(id="item-3", filter={"label": "cup"})


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("harm", ["remove", "halve", "zero"])
def test_a_ruined_file_is_reported_and_other_collections_serve(folder, name, harm):
    content = (folder / name).read_bytes()
    (folder / name).unlink()
    if harm != "remove":
        ruined = content[: len(content) // 2] if harm == "halve" else bytes(len(content))
        (folder / name).write_bytes(ruined)
    assert audit(folder)[1]
    with spanseek.open(folder.parents[1]) as db:
        with pytest.raises(DamagedDataError, match="'hurt'"):
            answers(db, "hurt")
        assert db.collection("sound").query(basis=BASES[4]).hits[0].id == "item-4"
        db.delete_collection("hurt")
        assert [info.name for info in db.list_collections()] == ["sound"]


@pytest.mark.parametrize("name", FILES[:5])
def test_a_flipped_bit_is_never_served(folder, name, random):
    for at in random.integers((folder / name).stat().st_size, size=8):
        flip(folder / name, at)
        with spanseek.open(folder.parents[1]) as db, pytest.raises(DamagedDataError):
            answers(db, "hurt")
        flip(folder / name, at)


def test_a_flipped_bit_in_the_database_is_harmless_or_reported(folder, random):
    path = folder / "records.sqlite"
    content, reported = path.read_bytes(), 0
    for at in random.choice(np.flatnonzero(np.frombuffer(content, np.uint8)), 150):
        flip(path, at)
        with spanseek.open(folder.parents[1]) as db:
            try:
                hurt, sound = answers(db, "hurt"), answers(db, "sound")
            except SpanseekError:
                reported += 1
            else:  # only an audit compares the filter index with the records
                assert hurt[:2] == sound[:2]
                assert hurt == sound or "filter index" in audit(folder)[1][0]
        path.write_bytes(content)
    assert reported > 50


@pytest.mark.parametrize(("name", "width"), [("bases.0", 128), ("codes.0", 256)])
def test_a_damaged_item_is_named_and_can_be_replaced(folder, name, width, tmp_path):
    flip(folder / name, 7 * width + 5)
    assert ["'item-7'" in fault for fault in audit(folder)[1]] == [True]
    with spanseek.open(folder.parents[1]) as db:
        collection = db.collection("hurt")
        db._transport.catalog.get("hurt").compact(lambda: None)  # must not launder the damage
        with pytest.raises(DamagedDataError, match="'item-7'"):
            collection.query(basis=BASES[7])
        with pytest.raises(DamagedDataError, match="'item-7'"):
            collection.snapshot(tmp_path / "s.tar")
        assert not list(tmp_path.glob("*s.tar*"))
        collection.add(bases=BASES[7:8], ids=["item-7"])
        assert collection.query(basis=BASES[7]).hits[0].id == "item-7"
    assert audit(folder) == (50, [])


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("UPDATE items SET body = CAST('[\"cow\",{}]' AS BLOB) WHERE id = 'item-9'", "'item-9'"),
        ("UPDATE fields SET value = 'cow' WHERE serial = 4", "filter index"),
        ("DELETE FROM items WHERE id = 'item-9'", "50 items"),
    ],
)
def test_check_finds_records_that_sqlite_thinks_are_fine(folder, statement, named):
    with closing(sqlite3.connect(folder / "records.sqlite")) as database, database:
        database.execute(statement)
    assert named in audit(folder)[1][0]


@pytest.mark.slow
def test_the_server_and_the_command_report_damage(folder):
    check = [sys.executable, "-m", "spanseek", "check", "--data", folder.parents[1]]
    assert subprocess.run(check, capture_output=True).returncode == 0
    flip(folder / "probes.npz", 500)
    done = subprocess.run(check, capture_output=True, text=True)
    assert (done.returncode, "probes.npz" in done.stdout) == (1, True)
    with Server(folder.parents[1]) as server, Client(server.url) as db:
        with pytest.raises(DamagedDataError, match=r"'hurt'.*probes\.npz"):
            db.collection("hurt")
        with pytest.warns(RuntimeWarning, match="'hurt'"):
            assert [info.name for info in db.list_collections()] == ["sound"]


@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: flip(path, 2000)])
def test_a_lost_index_cache_is_rebuilt(tmp_path, random, harm):
    bases = oracle.clustered(random, 4200, 16, 2)
    with spanseek.open(tmp_path) as db:
        db.create_collection("default", 16, seed=0).add(bases=bases)
        settle(db.collection())
        before = db.collection().query(basis=bases[0]).hits
    (cache,) = tmp_path.rglob("index.*")
    content = cache.read_bytes()
    harm(cache)
    with spanseek.open(tmp_path) as db:
        assert db.collection().query(basis=bases[0]).hits == before
        settle(db.collection())
        assert db.collection().info().index == "ivf"
    assert len(cache.read_bytes()) == len(content)
