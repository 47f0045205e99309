"""Tuning a collection on the samples that it keeps."""

import numpy as np
import pytest
from sklearn.datasets import load_digits, load_wine

from benchmarks import datasets
from spanseek.engine import retuning
from spanseek.learn import tune
from spanseek_client import AccuracyWarning, InvalidRequestError
from tests.learn.test_tuning import accuracy, drowned

quietly = pytest.mark.filterwarnings("ignore::spanseek_client.AccuracyWarning")


@pytest.fixture(scope="module")
def tuned_first():
    sets, labels = drowned(np.random.default_rng(7), 48, 12)
    return sets, labels, tune(sets, labels)


@quietly
@pytest.mark.slow
def test_it_equals_tuning_before_the_upload(create, random, tuned_first):
    (sets, labels, before), new = tuned_first, drowned(np.random.default_rng(8), 100, 12)
    collection = create(12)
    collection.add(samples=sets, labels=labels, ids=random.permutation(48))
    trial = collection.tune(apply=False)
    assert (trial.report, collection.info().tuning_report) == (before.report, None)
    assert accuracy(collection, *new) < 0.5
    assert collection.tune().report == collection.info().tuning_report == before.report
    fresh = create(12, **before.settings)
    fresh.add(samples=sets, labels=labels, ids=range(48))
    ours, theirs = (each.classify_batch(samples=new[0]) for each in (collection, fresh))
    assert [vote.distance for vote in ours] == pytest.approx(
        [vote.distance for vote in theirs], abs=1e-5
    )
    assert accuracy(collection, *new) >= 0.95


def by_label(load):
    vectors, labels = load(return_X_y=True)
    names = np.unique(labels)
    return (
        [vectors[::2][labels[::2] == name] for name in names],
        names,
        vectors[1::2, None],
        labels[1::2],
    )


def vowels():
    utterances, speakers, is_test = datasets.japanese_vowels()
    stored, asked = ([utterances[at] for at in np.flatnonzero(m)] for m in (~is_test, is_test))
    return stored, speakers[~is_test], asked, speakers[is_test]


@pytest.mark.parametrize(
    ("task", "aim"),
    [(lambda: by_label(load_digits), {"query_size": 1}), (vowels, {})],
    ids=["digits", "vowels"],
)
@pytest.mark.slow
def test_real_data_stored_with_no_settings_is_mended_by_the_call_that_is_named(remote, task, aim):
    sets, labels, *test = task()
    collection = remote.create_collection("c", sets[0].shape[1])
    with pytest.warns(AccuracyWarning, match=r"call collection\.tune\(\)"):
        collection.add(samples=sets, labels=labels)
    assert accuracy(collection, *test) < 0.2
    collection.tune(**aim)
    assert (accuracy(collection, *test) > 0.97, collection.info().warnings) == (True, [])


def test_a_late_label_is_mended_by_tuning_with_the_same_aim(embedded):
    sets, _, rows, truth = by_label(load_wine)
    settings = tune(sets[::2], [0, 2], query_size=1, unknown=0.02).settings
    collection = embedded.create_collection("c", 13, **settings)
    collection.add(samples=sets[::2], labels=[0, 2])
    with pytest.warns(AccuracyWarning, match="gained labels since it was tuned: 1"):
        collection.add(samples=sets[1:2], labels=[1])
    assert accuracy(collection, rows[truth == 1], truth[truth == 1]) < 0.5
    assert collection.tune().report.startswith("Queries of 1 sample")
    info = collection.info()
    assert (sorted(info.tuned_for.labels), info.tuned_for.unknown, info.warnings) == (
        [0, 1, 2],
        0.02,
        [],
    )
    assert accuracy(collection, rows[truth == 1], truth[truth == 1]) > 0.8


@pytest.mark.slow
def test_groups_are_a_key_of_the_metadata(embedded, random):
    people = np.repeat(np.arange(40), 10)
    sets = random.normal(size=(40, 3, 6))[people] + random.normal(0, 0.01, (400, 3, 6))
    labels = random.permutation(np.arange(40) % 4)[people]
    collection = embedded.create_collection("c", 6)
    collection.add(samples=sets, labels=labels, metadata=[{"who": {"id": n}} for n in people])
    assert collection.tune(apply=False).accuracy.low > 0.9
    assert collection.tune(groups="who.id").accuracy.low < 0.25
    with pytest.raises(InvalidRequestError, match="has no value under 'person'"):
        collection.tune(groups="person")


def test_centred_items_are_tuned_as_centred_and_own_ranks_give_way(embedded, random):
    sets, labels = drowned(random, 48, 12)
    collection = embedded.create_collection("c", 12)
    collection.add(samples=sets, labels=labels, center=True, rank=5)
    tuning, before = collection.tune(), tune(sets, labels, center=True)
    assert tuning.accuracy == before.accuracy
    assert collection.facets("rank") == {before.settings["rank"]: 48} != {5: 48}


@pytest.mark.slow
def test_a_collection_too_large_for_memory_is_sampled_by_label(embedded, random, monkeypatch):
    monkeypatch.setattr(retuning, "_MOST_BYTES", 60 * 700)
    sets, labels = drowned(random, 400)
    kept = (labels != 3) | (np.arange(400) < 20)
    collection = embedded.create_collection("c", 12)
    collection.add(samples=sets[kept], labels=labels[kept])
    assert "of the 305 sets" in " ".join(collection.tune().report.split())
    assert accuracy(collection, *drowned(random, 100)) > 0.9


@quietly
@pytest.mark.parametrize(
    ("settings", "items", "cause"),
    [
        ({"rank": 2}, {"samples": np.ones((2, 1, 4)), "labels": [0, 1]}, "keeps none"),
        ({"field": "complex"}, {"samples": np.ones((2, 1, 4)), "labels": [0, 1]}, "is complex"),
        ({}, {"samples": np.ones((2, 1, 4))}, "each set is one sample"),
        ({}, {"bases": np.ones((2, 4, 1)), "labels": [0, 1]}, "given as bases"),
        ({}, {"samples": np.ones((2, 1, 4)), "labels": [0, 0]}, "at least two labels"),
    ],
)
def test_what_cannot_be_tuned_says_why(remote, settings, items, cause):
    collection = remote.create_collection("c", 4, **settings)
    collection.add(**items)
    with pytest.raises(InvalidRequestError, match=cause):
        collection.tune()


@pytest.mark.slow
def test_a_request_in_the_released_form_gets_only_released_settings(http, random):
    sets, labels = drowned(random, 48, 12)
    body = {"sets": sets.tolist(), "labels": labels.tolist(), "unknown": 0.1}
    released = {"rank", "metric", "weighting", "neighbors", "transform", "reject_distance"}
    assert http.post("/tune", json=body).json()["settings"].keys() == released
    settings = http.post("/tune", json=body | {"keep_samples": True}).json()["settings"]
    assert settings.keys() - released == {
        "keep_samples",
        "tuned_for",
        "classifier",
        "reject_by_size",
    }


def test_a_collection_that_a_release_tuned_is_still_found_by_its_settings(embedded, random):
    settings = tune(*drowned(random, 48, 12)).settings
    released = {name: settings[name] for name in settings.keys() - {"keep_samples", "tuned_for"}}
    embedded.create_collection("c", 12, **released)
    assert not embedded.get_or_create_collection("c", 12, **settings).info().keep_samples


def test_an_aim_can_be_cleared_and_the_bases_given_up(embedded, random):
    sets = random.normal(size=(2, 60, 2)) @ random.normal(size=(2, 2, 16))
    settings = embedded.tune(sets, ["a", "b"]).settings
    assert (
        not embedded.create_collection("lean", 16, **settings, keep_bases=False).info().keep_samples
    )
    collection = embedded.create_collection("c", 16, **settings)
    collection.add(samples=sets, labels=["a", "b"])
    collection.tune(unknown=0.1)
    assert "reject_distance" in collection.tune().settings
    collection.tune(unknown=None)
    assert collection.info().reject_distance is None
