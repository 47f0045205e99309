"""Collections that classify by ridge regression."""

import numpy as np
import pytest
from sklearn.linear_model import RidgeCV

from benchmarks.server import Server
from spanseek.engine.ridge import following
from spanseek.regression import solving
from spanseek_client import AccuracyWarning, Client, InvalidRequestError

KINDS = {
    "items": {},
    "codes": {"keep_bases": False},
    "samples": {"bandwidth": 1, "keep_samples": True},
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def near_planes(random, count, dim=10):
    labels, planes = np.arange(count) % 3, np.random.default_rng(0).normal(size=(3, 2, dim))
    noise = random.normal(0, 0.5, (count, 4, dim))
    return random.normal(size=(count, 4, 2)) @ planes[labels] + noise, labels


def scores(collection, sets, **options):
    """(query, label), for labels from 0 to 4."""
    found = np.zeros((len(sets), 5))
    for row, answer in zip(found, collection.classify_batch(samples=sets, **options), strict=True):
        assert answer.classifier == "ridge"
        row[[each.label for each in answer.scores]] = [each.score for each in answer.scores]
    return found


def projectors(sets):
    bases = np.linalg.svd(sets)[2][:, :2]
    return (bases.mT @ bases).reshape(len(sets), -1) / np.sqrt(2)


@pytest.mark.parametrize("dim", [10, 140])
def test_it_is_a_ridge_on_the_projectors_and_still_gives_hits(create, random, dim):
    (sets, labels), (new, _) = near_planes(random, 45, dim), near_planes(random, 9, dim)
    collection, rows = create(dim, rank=2, classifier="ridge"), projectors(sets)
    collection.add(samples=sets, labels=labels)
    peer = RidgeCV(solving._PENALTIES * rows.var(axis=0).sum()).fit(rows, np.eye(3)[labels])
    expected = peer.predict(projectors(new)).clip(0)
    expected /= expected.sum(axis=1, keepdims=True)
    assert scores(collection, new)[:, :3] == pytest.approx(expected, abs=1e-3)
    answer, found = collection.classify(samples=new[0]), collection.query(samples=new[0], limit=5)
    assert [hit.id for hit in answer.hits] == [hit.id for hit in found.hits]
    assert collection.classify(samples=new[0], reject_distance=answer.distance / 2).label is None


@each_kind
@pytest.mark.parametrize("where", ["embedded", "on_milvus"])
@pytest.mark.slow
def test_after_any_writes_it_answers_as_a_fresh_collection(request, where, random, kind):
    db, settings = request.getfixturevalue(where), {"rank": 2, "seed": 1, "features": 256, **kind}
    (sets, labels), (new, truth) = near_planes(random, 90), near_planes(random, 30)
    changed, fresh = (
        db.create_collection(name, 10, classifier="ridge", **settings) for name in "ab"
    )
    changed.add(samples=sets[:60], labels=labels[:60], ids=range(60))
    assert np.mean(scores(changed, new).argmax(axis=1) == truth) > 0.9
    sets[20], labels[labels == 2] = sets[0], 4
    for write in (
        lambda: changed.delete(ids=range(10)),
        lambda: changed.add(samples=sets[60:], labels=labels[60:], ids=range(60, 90)),
        lambda: changed.add(samples=sets[20:21], labels=labels[20:21], ids=[20]),
        lambda: [changed.update(id, label=4) for id in range(11, 60, 3)],
    ):
        before = scores(changed, new)
        write()
        assert not np.allclose(scores(changed, new), before)
    fresh.add(samples=sets[:9:-1], labels=labels[:9:-1])
    assert scores(changed, new) == pytest.approx(scores(fresh, new), abs=1e-4)


@each_kind
@pytest.mark.slow
def test_every_worker_gives_the_same_answers(tmp_path, random, kind):
    (sets, labels), (new, _) = near_planes(random, 60), near_planes(random, 5)
    with Server(tmp_path, "--workers", "2") as server, Client(server.url) as db:
        collection = db.create_collection("c", 10, rank=2, features=256, classifier="ridge", **kind)
        for part in (slice(30), slice(30, 60)):
            collection.add(samples=sets[part], labels=labels[part])
            expected = scores(collection, new)
            for _ in range(8):
                with Client(server.url) as other:
                    assert scores(other.collection("c"), new) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("kind", ["items", "codes"])
def test_a_stored_item_is_classified_without_its_own_label(embedded, random, kind):
    collection = embedded.create_collection("c", 40, rank=2, classifier="ridge", **KINDS[kind])
    labels = np.arange(80) % 2
    collection.add(samples=random.normal(size=(80, 2, 40)), labels=labels, ids=range(80))
    assert np.mean([collection.classify(id=id).label for id in range(80)] == labels) < 0.7


def test_a_filter_gets_the_vote_of_the_items_that_pass(embedded, random):
    sets, labels = near_planes(random, 30)
    collection = embedded.create_collection("c", 10, rank=2, classifier="ridge")
    collection.add(samples=sets, labels=labels)
    answer = collection.classify(samples=sets[0], filter={"label": 1})
    assert (answer.label, answer.classifier) == (1, "vote")


def test_a_slow_fit_says_when_it_is_behind(embedded, random, monkeypatch):
    monkeypatch.setattr(following, "_SLOW_SECONDS", 0)
    monkeypatch.setattr(following, "_REST_PER_SECOND", 1e6)
    sets, labels = near_planes(random, 30)
    collection = embedded.create_collection("c", 10, rank=2, classifier="ridge")
    for part in (slice(10), slice(10, 20)):
        collection.add(samples=sets[part], labels=labels[part])
        assert not collection.classify(samples=sets[0]).warnings
    collection.add(samples=sets[20:], labels=labels[20:])
    with pytest.warns(AccuracyWarning, match="does not yet reflect"):
        assert collection.classify(samples=sets[25]).distance < 1e-3


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bandwidth": 1}, "classifier"),
        ({"classifier": "ridge", "bandwidth": 1, "rank": 2}, "keep_samples"),
    ],
)
def test_a_bandwidth_that_cannot_apply_is_refused(embedded, settings, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        embedded.create_collection("c", 10, **settings)
