"""Real image sets and utterances, through a real server with default settings."""

import numpy as np
import pytest

from benchmarks import datasets, workloads
from tests import oracle


@pytest.mark.parametrize("feature_map", ["binary", "periodic"])
@pytest.mark.slow
def test_eth80_objects(remote, feature_map):
    agreed, correct = [], []
    for split in range(5):
        training, labels, tests = workloads.eth80_split(split)
        objects = remote.create_collection(
            f"split{split}", dim=1024, rank=9, feature_map=feature_map, seed=split
        )
        objects.add(samples=training, ids=range(800), labels=labels)
        stored, queries = workloads.leading(training, 9), workloads.leading(tests, 9)
        products = stored.reshape(-1, 1024).astype(float) @ queries.reshape(-1, 1024).T
        truth = np.sqrt(9 - (products.reshape(800, 9, 80, 9) ** 2).sum(axis=(1, 3))).T
        for distances, result in zip(truth, objects.query_batch(samples=tests), strict=True):
            nearest = result.hits[0]
            agreed.append(int(nearest.id) == distances.argmin())
            assert nearest.distance == pytest.approx(distances[int(nearest.id)], abs=1e-4)
        votes = objects.classify_batch(samples=tests, metric="min_angle", neighbors=1)
        correct += [vote.label == label for label, vote in enumerate(votes)]
    print(f"nearest hit agrees: {np.mean(agreed):.2%}; min_angle: {np.mean(correct):.2%}")
    assert np.mean(agreed) >= 0.99
    assert np.mean(correct) >= 0.88


def test_japanese_vowels(remote):
    utterances, speakers, is_test = datasets.japanese_vowels()
    training, tests = ([utterances[at] for at in np.flatnonzero(m)] for m in (~is_test, is_test))
    vowels = remote.create_collection("vowels", dim=12, rank=2, seed=0)
    vowels.add(samples=training, labels=speakers[~is_test])
    votes = vowels.classify_batch(samples=tests, neighbors=1)
    accuracy = np.mean(np.array([vote.label for vote in votes]) == speakers[is_test])
    print(f"accuracy: {accuracy:.2%}")
    assert accuracy == pytest.approx(0.941, abs=0.005)
    stored = np.array([oracle.leading(each, 2) for each in training])
    nearest = oracle.distance(oracle.leading(tests[0], 2), stored).min()
    assert votes[0].hits[0].distance == pytest.approx(nearest, abs=1e-5)
