import numpy as np
import pytest
from sklearn.neighbors import KNeighborsClassifier
from threadpoolctl import ThreadpoolController

import spanseek
from benchmarks import datasets
from spanseek.learn import tune
from spanseek.learn.tuning.baselines import default_vote, nearest_samples
from spanseek.learn.tuning.folds import Fold, Query, sizes_to_try, split
from spanseek.learn.tuning.pool import Pool
from spanseek.learn.tuning.scoring import NEIGHBORS, Comparison, decomposed, score
from spanseek_client import InvalidRequestError, LimitError, Limits


def drowned(random, count, size=6):
    """Each of four labels has a faint line of its own, under noise that is loud along four axes."""
    lines = np.random.default_rng(0).normal(size=(4, 1, 12))
    labels, noise = np.arange(count) % 4, np.where(np.arange(12) < 4, 30, 0.1)
    along = random.normal(size=(count, size, 1))
    return along * lines[labels] + noise * random.normal(size=(count, size, 12)), labels


def accuracy(collection, sets, labels, **options):
    votes = collection.classify_batch(samples=sets, **options)
    return np.mean([vote.label for vote in votes] == labels)


@pytest.mark.slow
def test_tuned_settings_find_what_the_defaults_miss(db, create, random):
    (sets, labels), new = drowned(random, 48), drowned(random, 100)
    tuning = db.tune(sets, labels)
    tuned, usual = create(12, **tuning.settings, tuning_report=tuning.report), create(12, rank=3)
    for collection in (tuned, usual):
        collection.add(samples=sets, labels=labels)
    assert accuracy(usual, *new) < 0.5 < tuning.accuracy.low <= accuracy(tuned, *new) >= 0.95
    assert not tuning.mean_does_as_well
    assert tuned.info().tuning_report == tuning.report == tune(sets, labels).report


def test_a_copy_keeps_the_report_only_while_it_is_true(embedded):
    embedded.create_collection("a", 4, rank=2, tuning_report="Good.")
    assert embedded.copy_collection("a", "b", features=64).info().tuning_report == "Good."
    assert embedded.copy_collection("a", "c", rank=1).info().tuning_report is None


@pytest.mark.parametrize("center", [False, True])
def test_a_trial_answers_as_a_collection_does(embedded, random, center):
    samples, rows = random.normal(size=(400, 16)) + 1, np.split(np.arange(400), 50)
    rows = [each[: random.integers(5, 9)] for each in rows]
    labels = random.integers(3, size=50)
    fold = Fold(rows[:35], labels[:35], [Query(rows[at], labels[at], at) for at in range(35, 50)])
    comparisons = [
        *(Comparison(3, "projection"), Comparison(6, "containment"), Comparison(2, "min_angle")),
        *(Comparison(6, "weighted", 0.5), Comparison(4, "weighted", 2.0)),
    ]
    stored, new = (decomposed(samples, center, some, 6) for some in (rows[:35], rows[35:]))
    outcomes = score(stored, labels[:35], new, labels[35:], comparisons, lambda: None)
    for at, comparison in enumerate(comparisons):
        collection = embedded.create_collection(f"c{at}", 16, **comparison._asdict())
        collection.add(samples=[samples[r] for r in fold.stored], labels=fold.labels, center=center)
        asked = {"samples": [samples[query.rows] for query in fold.queries], "center": center}
        for step, count in enumerate(NEIGHBORS):
            votes = collection.classify_batch(**asked, neighbors=count, mode="exact")
            right = [vote.label for vote in votes] == labels[35:]
            assert outcomes[:, at, 2 + step].tolist() == right.tolist()
        nearest = outcomes[:, at, :2].min(axis=1)
        assert nearest == pytest.approx([vote.distance for vote in votes], abs=1e-3)


@pytest.mark.filterwarnings("ignore::spanseek_client.AccuracyWarning")
@pytest.mark.parametrize("dim", [6, 60])
def test_the_baselines_are_what_their_names_say(embedded, random, dim):
    samples, labels = random.normal(size=(500, dim)), random.integers(3, size=100)
    rows = [each[: random.integers(2, 6)] for each in np.split(np.arange(500), 100)]
    fold = Fold(rows[:60], labels[:60], [Query(rows[at], labels[at], at) for at in range(60, 100)])
    collection = embedded.create_collection("c", dim)
    collection.add(samples=[samples[each] for each in rows[:60]], labels=labels[:60])
    votes = collection.classify_batch(samples=[samples[each] for each in rows[60:]])
    right = default_vote(Pool(samples, rows, labels, False, np.ones(3)), fold, dim, lambda: None)
    assert right.tolist() == ([vote.label for vote in votes] == labels[60:]).tolist()
    unit = samples / np.linalg.norm(samples, axis=1, keepdims=True)
    sums = [[(unit[q] @ unit[s].T).max(axis=1).sum() for s in rows[:60]] for q in rows[60:]]
    expected = labels[np.argmax(sums, axis=1)] == labels[60:]
    assert nearest_samples(samples, fold).tolist() == expected.tolist()


@pytest.mark.parametrize("seed", range(20))
def test_no_query_shares_a_sample_or_a_group_with_what_is_stored(seed):
    random = np.random.default_rng(seed)
    labels = np.repeat(np.arange(6), random.integers(1, 9, size=6))
    own, grouped = random.normal(size=(6, 60, 3)), seed % 2
    sets = [own[label, random.choice(60, random.integers(8, 20), False)] for label in labels]
    sets = [each + at for at, each in enumerate(sets)] if grouped else sets
    pool, groups = Pool.of(sets, labels, False, np.ones(6)), random.integers(4, size=len(labels))
    found = split(
        pool,
        groups if grouped else None,
        sizes_to_try([None, 1, 3][seed % 3], False, False),
        5,
        1000,
    )
    group_of = {row: group for rows, group in zip(pool.sets, groups, strict=True) for row in rows}
    for fold in found.folds:
        stored, asked = np.concatenate(fold.stored), np.concatenate([q.rows for q in fold.queries])
        assert not set(stored) & set(asked)
        assert not (grouped and set(map(group_of.get, stored)) & set(map(group_of.get, asked)))


@pytest.mark.slow
def test_groups_keep_look_alikes_from_flattering_the_estimate(random):
    groups = np.repeat(np.arange(60), 3)
    sets = random.normal(size=(60, 4, 10))[groups] + random.normal(0, 0.05, (180, 4, 10))
    labels = random.permutation(np.arange(60) % 2)[groups]
    assert tune(sets, labels).accuracy.expected > 0.95
    honest = tune(sets, labels, groups)
    assert honest.accuracy.low < 0.5
    assert "no better than chance" in honest.report


def test_sets_that_share_samples_of_noise_score_by_chance(random):
    noise, labels = random.normal(size=(8, 30, 40)), np.arange(64) % 8
    found = tune([noise[label, random.choice(30, 12, False)] for label in labels], labels)
    assert found.accuracy.low < 1 / 8
    assert "split by sample" in " ".join(found.report.split())


@pytest.mark.slow
def test_it_says_so_when_the_mean_vector_does_as_well(random):
    labels = np.arange(60) % 3
    found = tune(random.normal(size=(3, 1, 8))[labels] + random.normal(size=(60, 12, 8)), labels)
    assert found.mean_does_as_well
    assert "a plain vector database may serve" in " ".join(found.report.split())


@pytest.mark.slow
def test_unknown_turns_away_about_that_share_of_single_vectors(embedded, random):
    planes = random.normal(size=(5, 2, 16))
    old, new = (
        random.normal(size=(5, 300, 2)) @ planes + random.normal(0, 0.2, (5, 300, 16))
        for _ in range(2)
    )
    settings = tune(old, range(5), query_size=1, unknown=0.1).settings
    collection = embedded.create_collection("c", 16, **settings)
    collection.add(samples=old, labels=range(5))
    known, strange = (
        np.mean([vote.label is None for vote in collection.classify_batch(samples=queries)])
        for queries in (new.reshape(-1, 1, 16), random.normal(size=(200, 1, 16)))
    )
    assert 0.07 < known < 0.13
    assert strange > 0.9


def test_centred_sets_are_tuned_as_they_will_be_stored(embedded, random):
    (sets, labels), (new, truth) = drowned(random, 48, 10), drowned(random, 100, 10)
    sets, new = (each + random.normal(0, 1000, (len(each), 1, 12)) for each in (sets, new))
    collection = embedded.create_collection("c", 12, **tune(sets, labels, center=True).settings)
    collection.add(samples=sets, labels=labels, center=True)
    assert accuracy(collection, new, truth, center=True) > 0.95


def test_it_takes_what_read_gives(tmp_path, random):
    sets, labels = drowned(random, 20)
    np.savez(tmp_path / "a.npz", sets=sets, labels=labels)
    read = spanseek.read(tmp_path / "a.npz", kind="samples")
    assert tune(read).report == tune(sets, labels).report


def test_a_large_input_is_sampled_to_fit_the_limit_on_work(tmp_path, random):
    sets, labels = drowned(random, 2000)
    with spanseek.open(tmp_path / "a", limits=Limits(max_work=10**10)) as db:
        assert "of the 2,000 sets" in " ".join(db.tune(sets, labels).report.split())
    tight = Limits(max_work=10**6)
    with spanseek.open(tmp_path / "b", limits=tight) as db, pytest.raises(LimitError):
        db.tune(sets, labels)


ONES = np.eye(4)[:, None]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (([], []), "at least two labels"),
        ((ONES, "aaaa"), "labels"),
        ((ONES, [1] * 4), "at least two labels"),
        ((ONES, range(4)), "two different samples"),
        ((ONES, [0, 0, 1, 1]), "only 4 queries"),
        ((ONES, [0, 0, 1, 1], [0, 0, 1, 1]), "occur in two groups"),
        ((ONES, [0, 1]), "labels: got 2"),
        ((ONES,), "each set is one sample"),
        ((ONES[:1],), "at least two sets"),
        (([np.ones((2, 3)), np.ones((2, 4))], [0, 1]), r"sets\[1\]: got shape"),
        (([np.ones((2, 3)), np.full((2, 3), np.nan)], [0, 1]), r"sets\[1\]"),
    ],
)
def test_bad_input_is_refused_with_the_reason(arguments, reason):
    with pytest.raises(InvalidRequestError, match=reason):
        tune(*arguments)


@pytest.mark.slow
def test_japanese_vowels_beat_the_mean_vector_and_shuffled_labels_do_not(embedded, random):
    sets, labels, is_test = datasets.japanese_vowels()
    old, new = ([sets[at] for at in np.flatnonzero(side)] for side in (~is_test, is_test))
    tuning = tune(old, labels[~is_test])
    collection = embedded.create_collection("c", 12, **tuning.settings)
    collection.add(samples=old, labels=labels[~is_test])
    means = np.array([each.mean(axis=0) for each in sets])
    peer = KNeighborsClassifier(1, metric="cosine").fit(means[~is_test], labels[~is_test])
    baseline = peer.score(means[is_test], labels[is_test])
    assert accuracy(collection, new, labels[is_test]) >= 0.965 > baseline
    nudged = [each + random.normal(0, 1e-8, each.shape) for each in old]
    again = tune(nudged, labels[~is_test]).accuracy
    assert again.expected == pytest.approx(tuning.accuracy.expected, abs=0.002)
    shuffled = tune(old, random.permutation(labels[~is_test])).accuracy
    assert shuffled.low <= 1 / 9 <= shuffled.high


def test_blas_has_one_thread_meanwhile_and_its_own_setting_afterwards(random):
    blas, seen = ThreadpoolController().select(user_api="blas"), set()
    if not blas.lib_controllers:
        pytest.skip("the threads of this BLAS cannot be set")

    def threads():
        return {each.get_num_threads() for each in blas.lib_controllers}

    with blas.limit(limits=2):
        before = threads()
        tune(*drowned(random, 24), progress=lambda _: seen.update(threads()))
        assert (seen, threads()) == ({1}, before)
