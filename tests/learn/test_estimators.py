import joblib
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from benchmarks.paper.best import inner_folds
from benchmarks.workloads import object_views, sets_of
from spanseek.geometry import pairwise_kernel
from spanseek.learn import (
    SubspaceBasis,
    SubspaceFeatures,
    SubspaceKNeighborsClassifier,
    features_needed,
)
from tests import oracle

KERNEL_OF = {"linear": "projection", "binary": "binary", "periodic": "periodic"}


@pytest.fixture
def sets(random):
    """Sets of two to six samples from three classes."""
    spaces, labels = random.standard_normal((3, 3, 20)), np.arange(45) % 3
    sizes = random.integers(2, 7, 45)
    noise = [0.05 * random.standard_normal((size, 20)) for size in sizes]
    return [
        random.random((len(e), 3)) @ spaces[c] + e for e, c in zip(noise, labels, strict=True)
    ], labels


def test_bases_are_the_leading_directions_less_the_training_mean(sets):
    training, mean = sets[0][:20], np.vstack(sets[0][:20]).mean(axis=0)
    bases = SubspaceBasis(3, remove_mean=True).fit(training).transform(sets[0][20:])
    for basis, samples in zip(bases, sets[0][20:], strict=True):
        assert oracle.same_span(basis, oracle.leading(samples - mean, 3))


def test_ragged_sets_go_through_model_selection_and_joblib(sets, tmp_path):
    svm = make_pipeline(SubspaceBasis(3), SubspaceFeatures("periodic", random_state=0), LinearSVC())
    assert cross_val_score(svm, *sets, cv=3).min() > 0.9
    grid = {"subspacebasis__rank": [1, 3], "subspacekneighborsclassifier__metric": oracle.METRICS}
    search = GridSearchCV(
        make_pipeline(SubspaceBasis(), SubspaceKNeighborsClassifier(3)), grid, cv=3
    )
    assert search.fit(*sets).best_score_ > 0.9
    joblib.dump(svm.fit(*sets), tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    assert (loaded.decision_function(sets[0]) == svm.decision_function(sets[0])).all()


@pytest.mark.parametrize("probes", ["structured", "gaussian"])
@pytest.mark.parametrize("name", KERNEL_OF)
def test_the_error_of_inner_products_falls_as_one_over_root_m(random, name, probes):
    bases, counts = oracle.clustered(random, 40, 50, 3), [64, 256, 1024, 4096]
    exact, pairs = pairwise_kernel(bases, kernel=KERNEL_OF[name]), np.triu_indices(40, 1)

    def error(count, seed):
        rows = SubspaceFeatures(name, count, probes, random_state=seed).fit_transform(bases)
        return np.abs(rows @ rows.T - exact)[pairs].mean()

    errors = [np.mean([error(count, seed) for seed in range(4)]) for count in counts]
    assert np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(-0.5, abs=0.06)


def test_packing_and_rounds(random):
    bases = oracle.clustered(random, 3, 10, 2)
    features = SubspaceFeatures(n_features=21, rounds=2, random_state=0)
    packed = clone(features).set_params(packed=True).fit_transform(bases)
    assert (np.unpackbits(packed, 1, 21, "little") == (features.fit_transform(bases) > 0)).all()
    assert features.probes_.diagonals.shape[2] == 2


@pytest.mark.parametrize(("name", "probes"), [("binary", "structured"), ("periodic", "gaussian")])
def test_a_live_collections_probes_give_its_features(remote, random, name, probes):
    collection = remote.create_collection(
        "c", 10, rank=4, feature_map=name, probes=probes, features=100
    )
    bases, features = (
        oracle.clustered(random, 5, 10, 2),
        SubspaceFeatures.from_collection(collection),
    )
    expected = collection.embed(bases=bases) / 10
    assert features.transform(bases) == pytest.approx(expected, abs=1e-6)
    assert clone(features).fit_transform(bases) == pytest.approx(expected, abs=1e-6)
    with pytest.raises(ValueError, match="for dim 10"):
        clone(features).fit([np.eye(11, 2)])


@pytest.mark.parametrize("weights", ["distance", "uniform"])
@pytest.mark.parametrize("metric", ["geodesic", "binet_cauchy"])
def test_the_classifier_votes_as_a_collection_does(embedded, random, metric, weights):
    bases, labels = oracle.clustered(random, 80, 10, 2), random.integers(4, size=60)
    collection = embedded.create_collection("c", 10)
    collection.add(bases=bases[:60], labels=labels)
    votes = collection.classify_batch(bases=bases[55:], neighbors=4, metric=metric, weights=weights)
    classifier = SubspaceKNeighborsClassifier(4, metric=metric, weights=weights).fit(
        bases[:60], labels
    )
    assert classifier.predict(bases[55:]).tolist() == [vote.label for vote in votes]
    shares = [vote.scores[0].score for vote in votes]
    assert classifier.predict_proba(bases[55:]).max(axis=1) == pytest.approx(shares, abs=1e-4)


def test_only_the_smallest_angles_count_when_asked(random):
    first, second = oracle.pair_at(random, 12, np.array([0.1, 0.2, 1.0]), extra=2)
    classifier = SubspaceKNeighborsClassifier(metric="geodesic", n_angles=2).fit([first], [0])
    assert classifier.kneighbors([second])[0][0] == pytest.approx([np.hypot(0.1, 0.2)])


@pytest.mark.parametrize(("name", "factor", "divisor"), [("binary", 2, 2), ("periodic", 4, 4)])
def test_sizing_is_the_least_that_meets_the_bound_and_holds_in_practice(
    random, name, factor, divisor
):
    count = features_needed(0.1, 0.99, n_items=30, feature_map=name)
    chances = 435 * factor * np.exp(-np.array([count, count - 1]) * 0.1**2 / divisor)
    assert chances[0] <= 0.01 < chances[1]
    bases = oracle.clustered(random, 30, 20, 3)
    rows = SubspaceFeatures(name, count, "gaussian", random_state=0).fit_transform(bases)
    assert np.abs(rows @ rows.T - pairwise_kernel(bases, kernel=name)).max() < 0.1
    with pytest.raises(ValueError, match="bounded"):
        features_needed(0.1, feature_map="linear")


@pytest.mark.parametrize("seed", range(20))
def test_no_test_view_reaches_a_training_set_or_the_tuning(seed):
    views = np.arange(80 * 41).reshape(80, 41, 1)  # each "image" is its own serial number

    def images(numbers):
        return set(sets_of(views, numbers)[0].ravel())

    pools, training, tests = object_views(seed)
    assert (training.shape, len(images(tests))) == ((80, 10, 15), 80 * 13)
    assert images(training) <= images(pools) == set(views.ravel()) - images(tests)
    for fitted, validation in inner_folds(pools, seed):
        assert images(fitted) | images(validation) <= images(pools)
        assert not images(fitted) & images(validation)


def test_weighted_estimators_agree_with_a_weighted_collection(embedded, random):
    sets = random.standard_normal((30, 6, 12)) * random.uniform(0.1, 3, (30, 6, 1))
    labels = np.arange(20) % 3
    collection = embedded.create_collection("c", 12, rank=3, weighting=1, feature_map="linear")
    collection.add(samples=sets[:20], labels=labels)
    scaled = SubspaceBasis(3, scaled=True).fit_transform(sets)
    voter = SubspaceKNeighborsClassifier(metric="weighted", weighting=1).fit(scaled[:20], labels)
    votes = collection.classify_batch(samples=sets[20:])
    assert voter.predict(scaled[20:]).tolist() == [vote.label for vote in votes]
    distances = np.array([[hit.distance for hit in vote.hits] for vote in votes])
    assert voter.kneighbors(scaled[20:])[0] == pytest.approx(distances, abs=1e-5)
    features = SubspaceFeatures.from_collection(collection).transform(scaled)
    assert features == pytest.approx(collection.embed(samples=sets) / 2048**0.5, abs=1e-5)
    with pytest.raises(ValueError, match="has a transform"):
        SubspaceFeatures.from_collection(
            embedded.create_collection("d", 12, transform={"offset": np.ones(12)})
        )
