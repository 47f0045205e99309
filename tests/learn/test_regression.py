"""Ridge regression beside scikit-learn's, and beside fits that really leave an example out."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge, RidgeCV

from spanseek.features.probes import Stack
from spanseek.regression import overlaps, solving
from spanseek.regression.samples import Examples, SampleRidge, content_keys
from spanseek.regression.solving import Sums, by_features, by_kernel, one_hot


@pytest.fixture
def examples(random):
    labels = np.arange(60) % 3
    return random.normal(size=(3, 10))[labels] + random.normal(size=(60, 10)), one_hot(labels, 3)


def test_the_kernel_fit_takes_the_penalty_that_leaving_one_out_prefers(examples, random):
    (rows, targets), new = examples, random.normal(size=(5, 10))
    linear, left_out = by_kernel(rows @ rows.T, targets)
    peer = RidgeCV(solving._PENALTIES * rows.var(axis=0).sum()).fit(rows, targets)
    assert linear(new @ rows.T) == pytest.approx(peer.predict(new))
    without = Ridge(peer.alpha_).fit(rows[1:], targets[1:])
    assert left_out[:1] == pytest.approx(without.predict(rows[:1]))


def test_the_fit_by_features_is_a_ridge_of_the_examples_that_remain(examples, random):
    (rows, targets), sums = examples, Sums(10, 3)
    rows, gone = np.float32(rows * 10).round(), np.float32(random.integers(9, size=(7, 10)))
    sums.add(gone, targets[:7])
    sums.add(rows, targets)
    sums.add(gone, targets[:7], -1)
    linear, leverage = by_features(sums)
    rows = rows.astype(float)
    # The normal equations give the penalty: Xᵀ(y − Xw) = penalty · w.
    penalty = np.mean(rows.T @ (targets - linear(rows)) / linear.weights)
    assert linear(rows) == pytest.approx(Ridge(penalty).fit(rows, targets).predict(rows), abs=1e-6)
    without = Ridge(penalty).fit(rows[1:], targets[1:]).predict(rows[:1])
    assert leverage.left_out(rows[:1], linear(rows[:1]), targets[:1]) == pytest.approx(
        without, abs=1e-4
    )


@pytest.mark.parametrize("way", [overlaps._by_cosines, overlaps._by_matrices])
@pytest.mark.parametrize("dim", [5, 70])
def test_both_ways_give_the_trace_of_the_product(random, way, dim):
    ours, theirs = (
        [np.float32(random.normal(size=(random.integers(1, 5), dim))) for _ in range(count)]
        for count in (4, 6)
    )
    first = Stack.of(ours)
    for second, bases in ((first, ours), (Stack.of(theirs), theirs)):
        expected = [[np.trace(a.T @ a @ b.T @ b) for b in bases] for a in ours]
        assert way(first, second, lambda: None) == pytest.approx(
            np.array(expected), rel=1e-4, abs=1e-3
        )


@pytest.mark.parametrize("landmarks", [100, 1000])
def test_a_ridge_on_samples_tells_rings_apart(random, landmarks):
    labels, points = np.arange(900) % 3, random.normal(size=(900, 2))
    points *= (1 + labels + random.normal(0, 0.1, 900))[:, None] / np.hypot(*points.T)[:, None]
    ridge = SampleRidge.fit(
        points[:600], one_hot(labels[:600], 3), np.ones(3), 0.7, lambda: None, landmarks
    )
    outputs = ridge.outputs(list(points[600:, None]))
    assert np.mean(outputs.argmax(axis=1) == labels[600:]) > 0.98
    assert outputs.sum(axis=1) == pytest.approx(1, abs=1e-3)


def test_examples_depend_on_neither_order_nor_type(random):
    samples, labels = random.integers(4, size=(50, 2)), random.integers(3, size=50)
    order = random.permutation(50)
    first = Examples.of(content_keys(samples), labels, 3)
    second = Examples.of(content_keys(np.float32(samples[order])), labels[order], 3)
    assert samples[first.rows].tolist() == samples[order][second.rows].tolist()
    for row, target in zip(first.rows, second.targets, strict=True):
        own = labels[(samples == samples[row]).all(axis=1)]
        assert target == pytest.approx(np.bincount(own, minlength=3) / len(own))
