"""Choosing the nearest few, beside NumPy."""

import numpy as np
import pytest

from spanseek.index.comparing import Scoring
from spanseek.index.leading import doubtful, lead, refine_angles, refine_overlaps
from spanseek.index.selecting import lowest_in_order
from tests import oracle


def test_the_lowest_come_in_order_however_they_are_spread(random):
    for _ in range(300):
        size, count = random.integers(3000), int(random.integers(1, 3000))
        spreads = random.integers(50, size=size), random.random(size), random.random(size) ** -3
        for values in (each.astype("f4") for each in spreads):
            assert (lowest_in_order(values, count) == values.argsort(kind="stable")[:count]).all()


def test_leaders_are_clear_exactly_when_none_is_doubtful(random):
    verdicts = set()
    for _ in range(300):
        scores, limit = random.uniform(0, 1, 30).round(3), random.integers(1, 8)
        places, best = np.empty(limit, np.int64), np.empty(limit)
        verdicts.add(clear := lead.py_func(np.arange(30), scores, 1e-7, places, best))
        assert best.tolist() == scores[places].tolist() == sorted(scores)[:limit]
        assert clear == (doubtful(np.sort(scores), 1e-7) >= limit).all()
    assert verdicts == {True, False}


@pytest.mark.parametrize("metric", ["projection", "weighted", "min_angle"])
def test_near_ties_are_settled_in_float64_and_true_ones_are_left(random, metric):
    query, centre = (oracle.random_basis(random, 30, 4) for _ in range(2))
    stored = np.array([oracle.near(random, centre, 1e-6).T for _ in range(20)], "f4")
    weighted, by_angle = metric == "weighted", metric == "min_angle"
    scales = np.tile([0.8, 0.7, 0.6, 0.5] if weighted else [], (20, 1))
    cross = query.T @ np.linalg.qr(stored.astype(float).mT)[0] * (scales[0] if weighted else 1)
    exact = np.sqrt(4 - (cross**2).sum(axis=(1, 2)))
    if by_angle:
        exact = np.arccos(np.linalg.svd(cross, compute_uv=False)[:, 0])
    scoring = Scoring(4, by_angle, weighted, 0.0, 4.0, 0.0, 4e-6)
    leaders, best = np.empty(5, np.int64), np.empty(5)

    def settles(places):
        quick = exact[places] + random.uniform(-1e-6, 1e-6, len(places))
        assert not lead(places, quick, scoring.error, leaders, best)
        compared = places, quick, query.T.copy(), stored.reshape(-1), places * stored[0].size
        if by_angle:
            return refine_angles(*compared, scoring, leaders, best)
        return refine_overlaps(*compared, scales, scoring, leaders, best)

    assert settles(np.arange(20))
    assert leaders.tolist() == exact.argsort()[:5].tolist()
    assert best == pytest.approx(np.sort(exact)[:5], abs=2e-12)
    assert not settles(np.r_[exact.argmin(), exact.argsort()[:19]])
