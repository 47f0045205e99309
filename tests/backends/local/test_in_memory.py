"""What a process holds in memory of a folder: records, and pages of the bases."""

import os
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import spanseek
from benchmarks.measure import settle
from spanseek.backends.local.storage import committed
from spanseek.backends.local.storage.database import Database
from spanseek.model import paging
from spanseek_client import DamagedDataError
from tests import oracle


def test_every_client_sees_each_change_of_a_record_that_it_has_cached(tmp_path, random):
    bases, model = oracle.clustered(random, 30, 8, 2), {}
    with spanseek.open(tmp_path) as db, spanseek.open(tmp_path, read_only=True) as reading:
        collection = db.create_collection("c", 8)
        for step in range(120):
            id, metadata = str(random.integers(30)), {"text": "é" * int(random.choice([1, 300]))}
            if id not in model or step % 4 == 0:
                collection.add(bases=[bases[int(id)]], ids=[id], labels=[step], metadata=[metadata])
                model[id] = step, metadata
            elif step % 4 == 1:
                collection.delete([id])
                del model[id]
            else:
                collection.update(id, label=step)
                model[id] = step, model[id][1]
            for each in (collection, reading.collection("c"))[: 1 + (random.random() < 0.5)]:
                hits = each.query(basis=bases[0], limit=30).hits
                assert {hit.id: (hit.label, hit.metadata) for hit in hits} == model
                for hit in hits:
                    hit.metadata.clear()


def test_short_records_are_served_without_sql(embedded, random, monkeypatch):
    bases = oracle.clustered(random, 3000, 8, 2)
    collection = embedded.create_collection("c", 8)
    collection.add(bases=bases, ids=range(3000), labels=np.arange(3000) % 7)
    settle(collection)
    monkeypatch.setattr(Database, "by_serial", None)
    hits = collection.query(basis=oracle.near(random, bases[2999], 0.01)).hits
    assert [hit.label for hit in hits] == [int(hit.id) % 7 for hit in hits]
    assert hits[0].id == "2999"


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="cannot empty the page cache")
def test_it_looks_for_missing_pages_until_they_are_in_memory(tmp_path, random, monkeypatch):
    monkeypatch.setattr(paging, "_WORTH_LOOKING", 1)
    bases = oracle.clustered(random, 1000, 1024, 2, clusters=40)
    with spanseek.open(tmp_path) as db:
        db.create_collection("c", 1024, seed=0).add(bases=bases, ids=range(1000))
    with (tmp_path / "collections" / "c" / "bases.0").open() as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        try:
            os.preadv(file.fileno(), [bytearray(1)], 0, os.RWF_NOWAIT)
        except BlockingIOError:
            pass
        except OSError:
            pytest.skip("this file system cannot say what is in memory")
        else:
            pytest.skip("this file system keeps its files in memory")
    with spanseek.open(tmp_path, read_only=True) as db:
        state = db._transport.catalog.get("c").store.state
        wary, rows = state.files.wary, np.array([900, 300, 700])
        wary[0] = 5
        paging.ask_for_pages(state.rows.stored, rows, wary)
        assert wary[0] > 200
        hit = db.collection("c").query(basis=bases[900]).hits[0]
        assert (hit.id, hit.distance < 1e-6) == ("900", True)
        assert not len(state.rows.failing(rows, 1))
        wary[0] = 5
        paging.ask_for_pages(state.rows.stored, rows, wary)
        assert wary[0] == 2
        paging.note_time(wary, 0.01, 30)
        assert wary[0] > 200


def test_a_record_that_sqlite_cannot_read_fails_only_its_own_hits(tmp_path, random, monkeypatch):
    monkeypatch.setattr(committed, "_QUICK_TO_CHECK", 0)
    bases = oracle.clustered(random, 50, 8, 2)
    with spanseek.open(tmp_path) as db:
        db.create_collection("c", 8).add(bases=bases, ids=range(50))
    with closing(sqlite3.connect(tmp_path / "collections" / "c" / "records.sqlite")) as sql, sql:
        sql.execute("UPDATE items SET id = CAST(x'ff' AS TEXT) WHERE id = '40'")
    for read_only in (True, False):
        with spanseek.open(tmp_path, read_only=read_only) as db:
            assert db.collection("c").query(basis=bases[7], limit=1).hits[0].id == "7"
            with pytest.raises(DamagedDataError):
                db.collection("c").nearest(bases=bases[40:41], limit=1)
