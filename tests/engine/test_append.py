"""Growing an item by more samples."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import spanseek
from spanseek_client import InvalidRequestError
from tests import oracle


def gram(collection, id):
    item = collection.get(id, basis=True)
    return item.basis * np.square(item.singular_values) @ item.basis.T


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(sizes=st.lists(st.integers(1, 6), min_size=1, max_size=5), seed=st.integers(0, 999))
def test_appending_equals_adding_at_once_where_nothing_was_cut(embedded, sizes, seed):
    random = np.random.default_rng(seed)
    offset, id = np.arange(10.0), f"{seed}{sizes}"
    collection = embedded.get_or_create_collection(
        "c", 10, transform={"offset": offset}, weighting=1
    )
    parts = [random.standard_normal((size, 10)) for size in sizes]
    for part in parts:
        collection.add(samples=[part + offset], ids=[id], append=True)
    whole, item = np.vstack(parts), collection.get(id, basis=True)
    assert (item.samples, item.rank) == (len(whole), min(len(whole), 10))
    assert item.retained == pytest.approx(1)
    assert gram(collection, id) == pytest.approx(whole.T @ whole, abs=1e-4)


def test_a_retry_changes_nothing_and_the_label_stays(create, random):
    collection, (first, more) = create(9, weighting=1), random.standard_normal((2, 3, 9))
    collection.add(samples=[first], ids=["a"], labels=["x"], metadata=[{"n": 1}])
    results = [collection.add(samples=[more, more], ids=["a", "b"], append=True) for _ in range(2)]
    assert [(each.ranks, each.repeated) for each in results] == [([6, 3], []), ([6, 3], ["a", "b"])]
    collection.update("a", metadata={"n": 2})
    assert collection.add(samples=[more], ids=["a"], append=True).repeated == ["a"]
    (hit,) = collection.query(samples=np.vstack([first, more]), limit=1).hits
    assert (hit.id, hit.label, hit.metadata) == ("a", "x", {"n": 2})
    assert hit.distance < 1e-6

    collection.add(samples=[more], ids=["a"], labels=["y"], append=True, append_key="again")
    assert gram(collection, "a") == pytest.approx(first.T @ first + 2 * more.T @ more, abs=1e-4)
    assert collection.get("a").label == "y"


def test_a_retry_is_known_after_a_restart_and_a_restore(tmp_path, random):
    samples = random.standard_normal((1, 3, 9))
    with spanseek.open(tmp_path / "data") as db:
        db.create_collection("c", 9).add(samples=samples, ids=["a"], append=True)
        db.collection("c").snapshot(tmp_path / "c.tar")
    with spanseek.open(tmp_path / "data") as db:
        for collection in (db.collection("c"), db.restore("d", tmp_path / "c.tar")):
            assert collection.add(samples=samples, ids=["a"], append=True).repeated == ["a"]


def test_what_the_rank_cuts_is_reported(create, random):
    collection, parts = create(9, rank=2), random.standard_normal((3, 4, 9))
    for part in parts:
        collection.add(samples=[part], ids=["a"], append=True)
    item = collection.get("a", basis=True)
    assert (item.rank, item.samples) == (2, 12)
    assert item.retained == pytest.approx(np.square(item.singular_values).sum() / (parts**2).sum())
    assert not oracle.same_span(item.basis, oracle.leading(np.vstack(parts), 2))


@pytest.mark.parametrize("client", ["remote", "on_milvus"])
def test_appends_from_many_threads_all_count(request, client, random):
    collection = request.getfixturevalue(client).create_collection("c", 6)
    parts = random.standard_normal((16, 2, 6))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda part: collection.add(samples=[part], ids=["a"], append=True), parts))
    whole = np.vstack(parts)
    assert gram(collection, "a") == pytest.approx(whole.T @ whole, abs=1e-3)


def test_what_cannot_grow_is_refused_and_nothing_is_stored(remote):
    collection, rows = remote.create_collection("c", 3, keep_samples=False), np.eye(3)
    collection.add(bases=[rows[0]], ids=["basis"])
    collection.add(samples=[rows], ids=["centred"], center=True)
    for arguments, cause in (
        ({"samples": [rows, rows], "ids": ["new", "basis"]}, "no singular values"),
        ({"samples": [rows], "ids": ["centred"]}, "was centred"),
        ({"samples": [rows]}, "needs the id"),
        ({"bases": [rows], "ids": ["new"]}, "needs samples"),
        ({"samples": [rows], "ids": ["new"], "center": True}, "center cannot"),
    ):
        with pytest.raises(InvalidRequestError, match=cause):
            collection.add(**arguments, append=True)
    assert collection.count() == 2


@pytest.mark.parametrize("keep_samples", [False, True])
def test_an_item_keeps_a_rank_of_its_own(embedded, random, keep_samples):
    collection = embedded.create_collection("c", 16, rank=2, keep_samples=keep_samples)
    collection.add(samples=[random.normal(size=(20, 16))], ids=["own"], rank=8)
    collection.add(samples=[random.normal(size=(20, 16))], ids=["usual"])
    more = {"ids": ["own", "usual"], "append": True}
    assert collection.add(samples=random.normal(size=(2, 1, 16)), **more).ranks == [8, 2]
    assert collection.add(samples=random.normal(size=(2, 1, 16)), **more, rank=3).ranks == [3, 3]
