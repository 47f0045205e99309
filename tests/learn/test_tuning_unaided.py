"""Tuning with no options, on inputs that could mislead it."""

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, load_iris, load_wine
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks import datasets
from spanseek.learn import tune
from tests.engine.test_tune_in_place import by_label
from tests.learn.test_tuning import accuracy


def stored(db, sets, labels, tuning, name="c"):
    collection = db.create_collection(name, sets[0].shape[1], **tuning.settings)
    collection.add(samples=sets, labels=labels)
    return collection


def words(tuning):
    return " ".join(tuning.report.split())


@pytest.mark.parametrize("load", [load_breast_cancer, load_iris, load_wine])
def test_a_table_is_tuned_for_its_rows_and_keeps_up_with_logistic_regression(embedded, load):
    sets, names, rows, truth = by_label(load)
    tuning = tune(sets, names)
    peer = make_pipeline(StandardScaler(), LogisticRegression())
    peer.fit(np.concatenate(sets), names.repeat(list(map(len, sets))))
    found = accuracy(stored(embedded, sets, names, tuning), rows, truth)
    assert found >= max(tuning.accuracy.low, peer.score(rows[:, 0], truth) - 0.03)
    assert [each.fewest for each in tuning.by_size][:2] == [1, 3]
    assert tuning.baselines.keys() >= {"transformed_mean", "nearest_samples", "logistic_regression"}


@pytest.mark.slow
def test_settings_for_whole_sets_also_serve_a_few_samples(embedded, random):
    spaces, labels = random.normal(size=(8, 6, 40)), np.arange(48) % 8

    def draw(size):
        return random.normal(size=(48, size, 6)) @ spaces[labels] + random.normal(
            size=(48, size, 40)
        )

    collection = stored(embedded, sets := draw(20), labels, tune(sets, labels))
    assert min(accuracy(collection, draw(size), labels) for size in (20, 3, 1)) > 0.9


def test_vectors_that_recur_in_independent_sets_are_not_taken_as_shared(embedded, random):
    tokens, topics = random.normal(size=(200, 24)), random.dirichlet(np.full(200, 0.15), size=4)
    labels = np.arange(400) % 4
    sets = [tokens[random.choice(200, 7, p=topics[label])] for label in labels]
    tuning = tune(sets[:120], labels[:120])
    found = accuracy(stored(embedded, sets[:120], labels[:120], tuning), sets[120:], labels[120:])
    assert 0.85 < tuning.accuracy.low <= found
    assert "split by sample" not in words(tuning)


@pytest.mark.slow
def test_unknown_holds_at_each_size_of_query_where_a_label_is_one_set(embedded, random):
    planes, labels = random.normal(size=(40, 2, 24)), np.arange(400) % 40

    def draw(labels, size):
        shape = len(labels), size
        return random.normal(size=(*shape, 2)) @ planes[labels] + random.normal(size=(*shape, 24))

    sets = draw(range(40), 24)
    collection = stored(embedded, sets, range(40), tune(sets, range(40), unknown=0.1))
    for size in (1, 3, 12, 24, 60):
        votes = collection.classify_batch(samples=draw(labels, size))
        assert 0.03 < np.mean([vote.label is None for vote in votes]) < 0.22, size


@pytest.mark.parametrize("count", [5, 8, 30])
def test_a_perfect_score_is_not_called_chance(random, count):
    labels = np.arange(2 * count) % 2
    tuning = tune(50 * np.eye(6)[labels, None] + random.normal(size=(2 * count, 4, 6)), labels)
    assert tuning.accuracy.expected == 1
    assert "chance" not in tuning.report


@pytest.mark.slow
def test_a_rare_label_counts_and_is_named_if_it_is_weak(embedded, random):
    centres = np.array([[0] * 8, [3] * 4 + [0] * 4, [0] * 4 + [2.2] * 4])
    sets = [
        centre + random.normal(size=(n, 8))
        for centre, n in zip(centres, (406, 406, 8), strict=True)
    ]
    collection = stored(embedded, sets, ["a", "b", "rare"], tune(sets, ["a", "b", "rare"]))
    new = centres[2] + random.normal(size=(200, 1, 8))
    assert accuracy(collection, new, np.full(200, "rare")) > 0.6
    hidden = tune([*sets[:2], random.normal(size=(8, 8))], ["a", "b", "rare"])
    assert hidden.weakest_labels[0].label == "rare"
    assert "'rare' (" in words(hidden)


@pytest.mark.slow
def test_vowels_tuned_without_labels_find_their_speakers(embedded):
    sets, labels, is_test = datasets.japanese_vowels()
    old, new = ([sets[at] for at in np.flatnonzero(side)] for side in (~is_test, is_test))
    tuning = tune(old)
    assert "have no labels" in words(tuning)
    collection = embedded.create_collection("c", 12, **tuning.settings)
    collection.add(samples=old, ids=range(len(old)))
    nearest = [int(each.hits[0].id) for each in collection.query_batch(samples=new)]
    assert np.mean(labels[nearest] == labels[is_test]) > 0.9


def test_a_distance_that_is_set_by_hand_holds_for_every_size(embedded, random):
    sets = random.normal(size=(4, 30, 2)) @ random.normal(size=(4, 2, 12))
    tuning = tune(sets + random.normal(0, 0.1, sets.shape), range(4), query_size=5, unknown=0.1)
    tuning.settings["reject_distance"] = 0.3
    votes = stored(embedded, sets, range(4), tuning).classify_batch(samples=sets[0, :, None])
    assert [vote.label is None for vote in votes] == [vote.distance > 0.3 for vote in votes]


@pytest.mark.parametrize("copies", [(2, 2), (1, 8)])
def test_copies_of_rows_do_not_flatter_the_estimate(random, copies):
    sets = [np.tile(random.normal(size=(160 // count, 10)), (count, 1)) for count in copies]
    assert tune(sets, [0, 1]).accuracy.expected < 0.7


def test_rows_of_few_values_are_expected_to_recur(random):
    rows = random.integers(2, size=(300, 4))
    sets = [rows[rows.sum(axis=1) % 2 == parity] for parity in (0, 1)]
    assert tune(sets, [0, 1]).accuracy.expected > 0.95


@pytest.mark.slow
def test_unequal_labels_keep_their_shares_where_samples_are_left_out(embedded, random):
    """The best rule is right 93% of the time, and one that takes the labels as equal 84%."""
    shift, truth = np.array([2, 0, 0]), np.arange(3000) % 10 // 9
    collection = embedded.create_collection("c", 3, weighting=1)
    sets = [random.normal(size=(27_000, 3)), random.normal(size=(3000, 3)) + shift]
    collection.add(samples=sets, labels=[0, 1])
    tuning = collection.tune()
    rows = random.normal(size=(3000, 1, 3)) + truth[:, None, None] * shift
    assert accuracy(collection, rows, truth) > 0.915 < tuning.baselines["logistic_regression"].high


def test_what_is_tuned_on_can_be_stored_and_asked(embedded, random):
    """A series that is all zeros spans nothing, unless it is lifted or moved."""
    labels = np.arange(30) % 3
    sets = random.normal(size=(30, 20, 2)) @ random.normal(size=(3, 2, 12))[labels]
    sets[0] = 0
    assert stored(embedded, sets, labels, tune(sets, labels, ordered=True)).count() == 30
    assert "with no order" in words(tune(sets[1:4], labels[1:4], ordered=True))
