"""Collections that turn the steps of a series into samples."""

import numpy as np
import pytest
from scipy.linalg import subspace_angles

import spanseek
from benchmarks.accuracy.measuring import measure
from benchmarks.accuracy.tasks import TASKS
from spanseek.features import series as lifting
from spanseek.learn import tune
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.series import Series
from tests.learn.test_tuning import accuracy

LIFT = {"series": {"form": "lift", "length": 40}, "rank": 8, "weighting": 0.5}


def saws(random, count, channels=1):
    """Teeth that rise, or the same values in reverse. Only their order tells the labels apart."""
    labels, found = np.arange(count) % 2, []
    for label in labels:
        teeth = (np.linspace(0, 3, random.integers(35, 50)) + random.random()) % 1
        found.append(teeth[:: 1 - 2 * label, None] + random.normal(0, 0.1, (len(teeth), channels)))
    return found, labels


def distances(collection, steps):
    return {hit.id: hit.distance for hit in collection.query(samples=steps, limit=20).hits}


def test_runs_are_the_columns_of_a_hankel_matrix(create, random):
    first, second = random.normal(size=(30, 2)), random.normal(size=(21, 2))
    collection = create(2, series={"form": "runs", "lags": 4}, rank=3, metric="geodesic")
    collection.add(samples=[first], ids=["a"])
    bases = [
        np.linalg.svd([each[at : at + 4].ravel() for at in range(len(each) - 3)])[2][:3].T
        for each in (first, second)
    ]
    expected = np.linalg.norm(subspace_angles(*bases))
    assert distances(collection, second)["a"] == pytest.approx(expected, abs=1e-4)


def test_the_lift_has_the_gaussian_kernel_of_its_weights(random):
    """Over many seeds, cos(w·z) cos(w·z′) + sin(w·z) sin(w·z′) has the mean exp(−s²‖z − z′‖²/2)."""
    low, high, products = np.zeros((20, 1)), np.full((20, 1), 0.8), []
    for seed in range(40):
        form = lifting.with_lift(Series(form="lift", length=20, seed=seed), 1)
        first, second = (lifting.samples_of(form, each)[0] for each in (low, high))
        products.append((first * second).reshape(2, 16, 16).sum(axis=0))
    as_they_are, less_their_means = np.split(np.array(products), 2, axis=1)
    expected = np.exp(-((0.8 * np.array([0.6, 1.6])) ** 2) / 2)
    assert as_they_are.reshape(-1, 2).mean(axis=0) == pytest.approx(expected, abs=0.04)
    assert less_their_means == pytest.approx(1, abs=1e-5)


def test_tuned_series_of_one_channel_and_unequal_lengths_are_told_by_their_order(create, random):
    (sets, labels), new = saws(random, 20), saws(random, 30)
    collection = create(1, **tune(sets, labels, ordered=True).settings)
    collection.add(samples=sets, labels=labels, ids=range(20))
    assert accuracy(collection, *new) > 0.95
    assert collection.samples(3) == pytest.approx(sets[3])


def test_a_rest_client_sends_the_raw_steps(http, random):
    sets, labels = saws(random, 6, 2)
    assert http.post("/collections", json={"name": "c", "dim": 2, **LIFT}).is_success
    items = [{"samples": s.tolist(), "label": int(k)} for s, k in zip(sets, labels, strict=True)]
    assert http.post("/collections/c/subspaces", json={"items": items}).is_success
    reply = http.post("/collections/c/classify", json={"samples": sets[3].tolist()}).json()
    assert (reply["label"], reply["distance"]) == (1, pytest.approx(0, abs=2e-3))


def test_filters_clusters_and_duplicates_work_as_on_any_items(embedded, random):
    sets, labels = saws(random, 12)
    collection = embedded.create_collection("c", 1, **LIFT)
    collection.add(samples=[*sets, sets[4] + 1e-4], labels=[*labels, 0], ids=range(13))
    hits = collection.query(samples=sets[0], filter={"label": 1}).hits
    assert {hit.id for hit in hits} == set(map(str, range(1, 12, 2)))
    assert list(map(set, collection.duplicates(0.01))) == [{"4", "12"}]
    groups = collection.cluster(n_clusters=2)
    assert len({(int(id) % 2, at) for id, at in zip(groups.ids, groups.clusters, strict=True)}) == 2


def test_the_random_weights_are_stored_and_not_drawn_again(tmp_path, random, monkeypatch):
    sets, _ = saws(random, 6)
    with spanseek.open(tmp_path / "data") as db:
        collection = db.create_collection("c", 1, **LIFT)
        collection.add(samples=sets[1:])
        expected = distances(collection, sets[0])
        collection.snapshot(tmp_path / "c.tar")
    monkeypatch.setattr(lifting, "_DETAILS", (5.0, 9.0))
    with spanseek.open(tmp_path / "data") as db:
        restored, copy = db.restore("r", tmp_path / "c.tar"), db.copy_collection("c", "d")
        db.collection("c").configure(features=512)
        for each in (db.collection("c"), restored, copy):
            assert distances(each, sets[0]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore::spanseek_client.AccuracyWarning")
@pytest.mark.parametrize("where", ["embedded", "on_milvus"])
def test_stored_steps_become_series_and_an_append_goes_on_in_time(request, where, random):
    db, (sets, _) = request.getfixturevalue(where), saws(random, 6, 2)
    changed, fresh = db.create_collection("a", 2), db.create_collection("b", 2, **LIFT)
    changed.add(samples=[each[:20] for each in sets[1:]], ids=range(5))
    changed.configure(**LIFT)
    changed.add(samples=[each[20:] for each in sets[1:]], ids=range(5), append=True)
    fresh.add(samples=sets[1:], ids=range(5))
    assert distances(changed, sets[0]) == pytest.approx(distances(fresh, sets[0]), abs=1e-4)


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        ({"form": "lift"}, "needs length"),
        ({"form": "runs", "length": 9}, "does not apply"),
        ({"form": "lift", "length": 9, "offset": [0, 0, 0]}, "each of the 2 channels"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(embedded, series, cause):
    with pytest.raises(InvalidRequestError, match=cause):
        embedded.create_collection("c", 2, series=series)


@pytest.mark.parametrize("name", ["ERing", "GunPoint"])
@pytest.mark.slow
def test_real_series_come_near_the_published_accuracy_of_rocket(name):
    task = TASKS[name][2](0)
    assert measure(task, with_rivals=False).rows[""]["tuned"] > task.published["ROCKET"] - 2
