"""How many calls a request makes, and how many of them wait for one of Milvus's time ticks."""

from collections import Counter

import pytest

from spanseek.backends.milvus.connection import ANY_TIME, Connection
from tests import oracle


@pytest.fixture
def calls(monkeypatch):
    """Each call's method and options. Milvus Lite gives no timestamps, but takes any."""
    made, call, clock = [], Connection.call, iter(range(2**58, 2**59))

    def recorded(self, method, *arguments, **options):
        made.append((method, options))
        if method == "get_server_version":
            return Connection.version
        if method == "_handler.alloc_timestamp":
            return call(self, method) or next(clock)
        return call(self, method, *arguments, **options)

    monkeypatch.setattr(Connection, "version", "v2.5.4", raising=False)
    monkeypatch.setattr(Connection, "call", recorded)
    return made


def waits(calls):
    """Before 2.6, those are each Strong read, and the first read at each timestamp."""
    strong = sum(options.get("consistency_level") == "Strong" for _, options in calls)
    stamps = {options.get("guarantee_timestamp", ANY_TIME) for _, options in calls}
    return strong + len(stamps - {ANY_TIME})


def test_a_request_waits_once_unless_it_changes_what_it_read(calls, direct, random):
    collection, bases = direct.create_collection("c", 16), oracle.clustered(random, 301, 16, 3)
    collection.add(bases=bases[1:], ids=range(300), labels=[0, 1, 2] * 100)
    collection.query(basis=bases[0][:, :1])  # so that every blob has arrived
    collection.count(filter={"not": {"label": 0}})  # and it is known whether Milvus can negate
    requests = [
        (1, lambda: collection.query(basis=bases[0])),
        (1, lambda: collection.query(basis=bases[0][:, :1])),
        (1, lambda: collection.query(id=3, filter={"label": 1}, metric="min_angle")),
        (1, lambda: collection.query(basis=bases[0], group_by="label")),
        (1, lambda: collection.query_batch(bases=bases[:3])),
        (1, lambda: list(collection.items(filter={"label": 2}))),
        (2, lambda: collection.update(4, label=0)),
        (2, lambda: collection.delete(5)),
        (0, lambda: collection.add(bases=bases[:1], ids=[7])),
    ]
    counted = []
    for _, request in requests:
        collection.count()
        calls.clear()
        request()
        counted.append(waits(calls))
    assert counted == [expected for expected, _ in requests]


def test_a_query_makes_few_calls_and_describes_no_table(calls, direct, random):
    collection, bases = direct.create_collection("c", 16), oracle.clustered(random, 301, 16, 3)
    collection.add(bases=bases[1:], ids=range(300))
    collection.query(basis=bases[0])
    calls.clear()
    collection.query(basis=bases[0], candidates=50)
    once = dict.fromkeys(["_handler.alloc_timestamp", "list_collections", "search"], 1)
    assert Counter(method for method, _ in calls) == {**once, "query": 4}


@pytest.mark.parametrize(
    ("version", "level"), [("pkg/v2.5.11", "Customized"), ("2.6.9", "Strong"), ("v3.0.0", "Strong")]
)
def test_reads_are_strong_where_those_need_no_tick(calls, direct, monkeypatch, version, level):
    monkeypatch.setattr(Connection, "version", version)
    collection = direct.create_collection("c", 2)
    calls.clear()
    assert collection.count() == 0
    assert [options["consistency_level"] for name, options in calls if name == "query"] == [level]
