import inspect
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import spanseek
from spanseek_client import Client, ConflictError, LimitError, Limits


def test_it_creates_once_and_then_finds_the_same_collection(db):
    settings = {"rank": 2, "features": 64, "tolerance": 1e-3, "preparation": {"center": True}}
    first = db.get_or_create_collection("c", 3, **settings)
    first.add(bases=[[1, 0, 0]])
    first.remember({"window": 5})
    assert db.get_or_create_collection("c", 3, **settings).count() == 1
    assert db.get_or_create_collection("c", dim=3).info().features == 64


def test_settings_that_differ_are_each_named(embedded):
    embedded.create_collection("c", 3, features=64, metric="geodesic")
    with pytest.raises(ConflictError) as caught:
        embedded.get_or_create_collection(
            "c", 4, features=64, metric="projection", rank=2, preparation={"center": True}
        )
    assert caught.value.code == "settings_differ"
    assert set(str(caught.value).split(": ")[1].split("; ")) == {
        "dim is 3, but 4 was asked for",
        "metric is 'geodesic', but 'projection' was asked for",
        "rank is None, but 2 was asked for",
        "preparation.center is None, but True was asked for",
    }


@pytest.mark.parametrize("kind", ["remote", "embedded"])
def test_racing_workers_share_one_collection(request, kind):
    client, start = request.getfixturevalue(kind), threading.Barrier(6)

    def work(number):
        start.wait(60)
        client.get_or_create_collection("c", 3).add(bases=[[1, 0, 0]], ids=[number])

    with ThreadPoolExecutor(6) as workers:
        list(workers.map(work, range(6)))
    assert client.collection("c").count() == 6


@pytest.mark.parametrize("room", [1, 2])
def test_a_rival_that_comes_between_looking_and_creating_is_checked_too(tmp_path, room):
    with spanseek.open(tmp_path, limits=Limits(max_collections=room)) as db:

        class Overtaken:
            def prepare(self, call):
                if call.route.operation == "create_collection":
                    db.create_collection("c", 5)
                return db._transport.prepare(call)

        with pytest.raises(ConflictError, match="dim is 5, but 3"):
            Client._over(Overtaken()).get_or_create_collection("c", 3)
        with pytest.raises(LimitError):
            db.get_or_create_collection("other", 10**9)


def test_help_shows_the_settings():
    for method in (Client.create_collection, Client.get_or_create_collection):
        assert list(inspect.signature(method).parameters)[:4] == ["self", "name", "dim", "rank"]
        assert "keep_bases: False stores" in method.__doc__
