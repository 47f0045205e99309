"""A filter is charged for the rows that it reads, and can be stopped while it reads them."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

import spanseek
from spanseek.backends.local.storage import fields
from spanseek.model.fields import field_rows
from spanseek.model.filters import parse_filter
from spanseek_client import LimitError, Limits

ITEMS, FRAMES = 500, 200
EVERY_FRAME = {"metadata.frames": {"gte": 0}}


@pytest.fixture(scope="module")
def database():
    """Item i has the frames i to i + 199."""
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.execute(fields.SCHEMA)
        for serial in range(ITEMS):
            rows = field_rows(serial, None, {"frames": [*range(serial, serial + FRAMES)]})
            connection.executemany("INSERT INTO fields VALUES (?, ?, ?, ?)", rows)
        yield connection


def matches(database, document, charge):
    index = fields.FieldIndex(database, lambda serials: np.isin(range(ITEMS), serials), charge)
    return np.flatnonzero(index.evaluate(parse_filter(document))).tolist()


@pytest.mark.parametrize("least", [0, 300, 690])
def test_the_charge_follows_the_rows_read(database, least):
    charges = []
    found = matches(database, {"metadata.frames": {"gte": least}}, charges.append)
    rows = sum(min(FRAMES, max(0, serial + FRAMES - least)) for serial in range(ITEMS))
    assert found == [serial for serial in range(ITEMS) if serial + FRAMES > least]
    assert rows <= sum(charges) <= 2 * rows + 20_000


def test_a_scan_stops_midway_and_leaves_the_connection_usable(database):
    charges = []

    def refuse(count):
        charges.append(count)
        raise LimitError("enough")

    with pytest.raises(LimitError, match="enough"):
        matches(database, EVERY_FRAME, refuse)
    assert matches(database, EVERY_FRAME, None) == list(range(ITEMS))
    assert sum(charges) < ITEMS * FRAMES / 2


def test_a_scan_of_very_many_rows_gives_the_same_items(database, monkeypatch):
    monkeypatch.setattr(fields, "_MOST_REPEATING_ROWS", 1000)
    assert matches(database, {"metadata.frames": {"gte": 300}}, None) == list(range(101, ITEMS))


def test_long_lists_count_against_the_limit_on_work(tmp_path, random):
    with spanseek.open(tmp_path, limits=Limits(max_work=2 * 10**9)) as db:
        collection = db.create_collection("c", 4)
        for _ in range(4):
            metadata = [{"frames": list(range(300)), "first": 0}] * 20
            collection.add(bases=random.standard_normal((20, 4, 1)), metadata=metadata)

        def search(field):
            branches = [{field: {"gte": -at}} for at in range(30)]
            return collection.query(basis=np.ones(4), filter={"or": branches}, limit=1)

        assert search("metadata.first").hits
        with pytest.raises(LimitError, match="max_work"):
            search("metadata.frames")
