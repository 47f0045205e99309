"""Changing settings in place gives what a fresh upload would have."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import spanseek
from benchmarks.server import Server
from spanseek_client import AccessError, Client, ConflictError, InvalidRequestError, NotFoundError
from tests import oracle
from tests.engine.test_kept import assert_same, mixed, transform_for

pytestmark = pytest.mark.filterwarnings("ignore::spanseek_client.AccuracyWarning")


def distances(collection, query, **options):
    hits = collection.query(samples=query, limit=100, **options).hits
    return {hit.id: hit.distance for hit in hits}


def settings_of(info):
    return info.model_dump(exclude={"name", "notes", "indexing", "warnings"})


def test_each_change_equals_a_fresh_upload(create, random):
    collection, settings, query = create(8), {}, random.normal(size=(4, 8))
    mixed(collection, np.random.default_rng(0))
    for change in (
        {"rank": 2, "transform": transform_for(random), "weighting": 1},
        {"rank": 5, "transform": None, "features": 128, "feature_map": "periodic"},
    ):
        settings |= change
        info = collection.configure(**change)
        fresh = create(8, **settings, keep_samples=True)
        mixed(fresh, np.random.default_rng(0))
        assert settings_of(info) == settings_of(fresh.info())
        assert_same(fresh, collection)
        assert distances(collection, query) == pytest.approx(distances(fresh, query), abs=1e-5)
        ours, theirs = (
            each.query(samples=query, mode="sketch").hits for each in (collection, fresh)
        )
        assert [hit.estimate for hit in ours] == pytest.approx(
            [hit.estimate for hit in theirs], abs=0.02
        )


@pytest.mark.parametrize(
    ("start", "change"),
    [
        ({}, {"rank": 2}),
        ({"omega": 3}, {"rank": 2}),
        ({"metric": "geodesic"}, {"rank": 2}),
        ({"rank": 2, "keep_samples": True}, {"rank": None}),
        ({"weighting": 1}, {"weighting": 0}),
        ({}, {"tolerance": 0.4}),
        ({}, {"keep_samples": False, "rank": 3}),
        ({"rank": 4}, {"rank": 2, "weighting": 0.5}),
        ({"rank": 4}, {"tolerance": 0.6}),
        ({"rank": 4}, {"probes": "gaussian", "seed": 5}),
        ({"rank": 7}, {"rank": 8}),
        ({"rank": 7}, {"transform": {"matrix": np.diag(np.arange(1.0, 9))}}),
    ],
)
def test_settings_that_follow_from_others_follow_the_change(embedded, random, start, change):
    sets, keeps = random.normal(size=(9, 6, 8)), {"keep_samples": "rank" not in start}
    collection = embedded.create_collection("c", 8, seed=0, **keeps | start)
    fresh = embedded.create_collection("fresh", 8, **{"seed": 0} | keeps | start | change)
    for each in (collection, fresh):
        each.add(samples=sets[1:], ids=range(8))
    info = collection.configure(**change)
    assert settings_of(info) == settings_of(fresh.info())
    for metric in (None, "periodic"):
        expected = distances(fresh, sets[0], metric=metric)
        assert distances(collection, sets[0], metric=metric) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("start", "change", "cause"),
    [
        ({"rank": 2}, {"rank": 3}, "keeps no samples.*new rank"),
        ({"rank": 2}, {"rank": None}, "keeps no samples.*new rank"),
        ({"rank": 2}, {"transform": {"matrix": np.eye(8, 4)}}, "new transform"),
        ({"rank": 8}, {"transform": {"offset": np.ones(8)}}, "offset, which needs the samples"),
        ({"rank": 2, "transform": {"offset": np.ones(8)}}, {"transform": None}, "old transform"),
        ({"keep_bases": False}, {"features": 64}, "keep_bases"),
        ({}, {"rank": 9}, "at most dim"),
        ({}, {"dim": 4}, "whole life"),
        ({}, {"rnak": 4}, "did you mean 'rank'"),
        ({}, {"transform": {"matrix": np.eye(8, 2, -6)}}, "item 'flat'.*spans nothing"),
    ],
)
@pytest.mark.parametrize("client", ["remote", "on_milvus"])
def test_a_setting_that_cannot_apply_changes_nothing(request, client, random, start, change, cause):
    collection = request.getfixturevalue(client).create_collection("c", 8, **start)
    collection.add(samples=[random.normal(size=(5, 8)), np.eye(3, 8)], ids=["a", "flat"])
    before = collection.info(), collection.query(id="a")
    with pytest.raises(InvalidRequestError, match=cause):
        collection.configure(**change)
    assert (collection.info(), collection.query(id="a")) == before


def test_settings_that_change_no_subspace_rewrite_no_file(embedded, random, tmp_path):
    collection = embedded.create_collection("c", 8, rank=2, keep_bases=False)
    collection.add(samples=random.normal(size=(5, 3, 8)), labels=range(5))
    info = collection.configure(neighbors=2, target_recall=0.9, metric="geodesic")
    assert (info.neighbors, info.target_recall, info.metric) == (2, 0.9, "geodesic")
    assert len(collection.classify(samples=np.eye(2, 8)).hits) == 2
    assert (tmp_path / "data/collections/c/codes.0").exists()


def test_what_else_a_change_does_is_said(embedded, random):
    collection = embedded.create_collection(
        "c", 8, rank=3, reject_distance=0.5, tuning_report="Good."
    )
    collection.add(samples=random.normal(size=(5, 3, 8)))
    assert collection.configure(features=64).tuning_report == "Good."
    with pytest.warns(RuntimeWarning, match="stays 0.5, which was set for another rank"):
        assert collection.configure(rank=2).tuning_report is None
    with pytest.warns(RuntimeWarning, match="cleared, as it belongs to the metric projection"):
        assert collection.configure(metric="geodesic").reject_distance is None
    with pytest.warns(RuntimeWarning, match="metric stays geodesic"):
        collection.configure(weighting=1)
    with pytest.warns(RuntimeWarning, match=r"stored already \(5\) are gone"):
        collection.configure(keep_samples=True)
    collection.add(samples=[np.eye(3, 8)], ids=["later"])
    assert (collection.samples("later") == np.eye(3, 8)).all()


def test_a_read_only_client_cannot_change_settings_but_sees_the_change(embedded, tmp_path):
    collection = embedded.create_collection("c", 4)
    collection.add(samples=[np.diag([3, 2, 1, 0])], ids=["a"])
    with spanseek.open(tmp_path / "data", read_only=True) as beside:
        with pytest.raises(AccessError):
            beside.collection("c").configure(rank=1)
        for rank in (2, 1):
            collection.configure(rank=rank, transform={"matrix": np.eye(4, rank + 1)})
            assert beside.collection("c").query(samples=np.eye(4)).rank == rank
            assert beside.collection("c").get("a").rank == rank


class Load:
    """Writers that keep a model of their items, and readers that check each answer against it.

    Every item is a plane that its id and its label give. The two settings differ in their rank and
    in their transform, so a mixture of them would give a distance that is neither's.
    """

    DIM, IDS = 10, 40
    MATRIX = np.random.default_rng(0).normal(size=(DIM, 7))
    SETTINGS = ({"rank": 2, "transform": {"matrix": MATRIX}}, {"rank": 3, "transform": None})

    def __init__(self):
        self.stop, self.stored, self.ranks_seen = threading.Event(), {}, set()

    def samples(self, id, label):
        return np.random.default_rng([int(id), label]).normal(size=(4, self.DIM))

    def basis(self, samples, rank):
        return oracle.leading(samples @ self.MATRIX if rank == 2 else samples, rank)

    def write(self, collection, first):
        random = np.random.default_rng(first)
        for label in itertools.takewhile(lambda _: not self.stop.is_set(), itertools.count(1)):
            id, kind = str(first + random.integers(self.IDS)), random.random()
            if kind < 0.2:
                collection.delete(id)
                self.stored.pop(id, None)
            else:
                collection.add(samples=[self.samples(id, label)], ids=[id], labels=[label])
                self.stored[id] = label
            time.sleep(0.002)

    def append(self, collection):
        parts = []
        while not self.stop.wait(0.01):
            parts.append(self.samples(0, len(parts))[:1])
            collection.add(samples=parts[-1:], ids=["grown"], append=True)
        return np.vstack(parts)

    def read(self, collection):
        random = np.random.default_rng(1)
        while not self.stop.wait(0.002):
            queries = random.normal(size=(3, 4, self.DIM))
            results = collection.query_batch(
                samples=queries, limit=3, filter={"label": {"exists": True}}
            )
            (rank,) = {result.rank for result in results}
            self.ranks_seen.add(rank)
            for query, result in zip(queries, results, strict=True):
                for hit in result.hits:
                    own = self.basis(self.samples(hit.id, hit.label), rank)
                    assert hit.distance == pytest.approx(
                        oracle.distance(self.basis(query, rank), own), abs=1e-5
                    )

    def run(self, clients, changes):
        collection = clients[0].create_collection(
            "c", self.DIM, keep_samples=True, **self.SETTINGS[1]
        )
        self.stored = dict.fromkeys(map(str, range(1000, 1300)), 0)
        sets = [self.samples(id, 0) for id in self.stored]
        collection.add(samples=sets, ids=list(self.stored), labels=[0] * len(sets))
        others = [client.collection("c") for client in clients]
        with ThreadPoolExecutor(5) as pool:
            runs = [pool.submit(self.write, others[-at], 1000 + 100 * at) for at in (0, 1)]
            runs += [pool.submit(self.read, others[-at]) for at in (0, 1)]
            appended = pool.submit(self.append, others[-1])
            try:
                for change in range(changes):
                    collection.configure(**self.SETTINGS[change % 2])
                    time.sleep(0.2)
            finally:
                self.stop.set()
        for run in runs:
            run.result()
        assert self.ranks_seen == {2, 3}
        assert {item.id: item.label for item in collection.items()} == self.stored | {"grown": None}
        assert (collection.samples("grown") == appended.result()).all()
        for id in [id for id, label in self.stored.items() if label]:
            item = collection.get(id, basis=True)
            assert oracle.same_span(item.basis, self.basis(self.samples(id, item.label), item.rank))


@pytest.mark.slow
def test_reads_and_writes_go_on_and_see_one_setting_or_the_other(embedded):
    Load().run([embedded], changes=10)


@pytest.mark.slow
def test_they_do_through_two_workers(tmp_path):
    with (
        Server(tmp_path, "--workers", "2") as server,
        Client(server.url, retries=0) as one,
        Client(server.url, retries=0) as other,
    ):
        Load().run([one, other], changes=10)
        assert "Traceback" not in server.log


@pytest.fixture
def slow(remote, random):
    """A collection whose rebuild with many Gaussian probes takes long enough to be seen."""
    collection = remote.create_collection("slow", 256)
    collection.add(samples=random.normal(size=(3000, 8, 256)).astype("f4"))
    return collection


SLOW = {"probes": "gaussian", "features": 32768}


def under_way(collection):
    while not ((rebuild := collection.info().rebuild) and rebuild.done):
        time.sleep(0.01)
    return rebuild


def test_a_rebuild_shows_its_progress_and_can_be_cancelled(slow, server, capsys):
    before = settings_of(slow.info())
    with ThreadPoolExecutor(1) as pool:
        change = pool.submit(slow.configure, **SLOW, progress=True)
        assert under_way(slow).total == 3000
        time.sleep(0.3)
        assert slow.cancel_rebuild()
        with pytest.raises(ConflictError, match="was cancelled"):
            change.result()
    assert "rebuilding [" in capsys.readouterr().err
    assert (settings_of(slow.info()), slow.cancel_rebuild()) == (before, False)
    assert not list((server.data / "collections/slow").glob("*.1*"))


@pytest.mark.slow
def test_deleting_a_collection_ends_its_rebuild(slow, remote):
    with ThreadPoolExecutor(1) as pool:
        change = pool.submit(slow.configure, **SLOW)
        under_way(slow)
        remote.delete_collection("slow")
        with pytest.raises(NotFoundError):
            change.result()


@pytest.mark.parametrize(("rank", "own"), [(None, 8), (6, 4), (3, 5)])
def test_an_item_without_samples_keeps_a_rank_of_its_own(embedded, random, rank, own):
    collection = embedded.create_collection("c", 16, rank=rank, keep_samples=False)
    collection.add(samples=random.normal(size=(1, 10, 16)), ids=["own"], rank=own)
    collection.add(samples=random.normal(size=(1, 10, 16)), ids=["usual"])
    collection.configure(rank=2)
    assert [item.rank for item in collection.items()] == [own, 2]
