"""When a shortlist is long enough.

Candidates come in order of some *predictor*: the distance between codes, or a lower bound. Among
those compared so far, fit a line to the distance against the predictor. The scatter about that line
gives each waiting candidate a chance of beating the last hit, and the sum of those chances is the
expected number of missed neighbours.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import float64, intp

from spanseek.geometry.lapack import Doubles
from spanseek.native.jit import bare, kernel, reads

FIRST_ROUND = 32  # fewer pairs would not fit a line that can be trusted
LISTED = 4  # candidates for each of the first round
USABLE = 2 / 3  # of a list. The rest must wait, as `shortfall` judges the unlisted by those.

_MARGIN = 0.3  # of the allowed misses; the rest is for the index, and for the model's own error
_MOST_CHANCES = 96  # in a longer list, each chance stands for a run of candidates
_HOPELESS = 5.5  # standard deviations: a chance of 2e-8


class Line(NamedTuple):
    """distance = mean + slope x (predictor − centre), give or take √scatter."""

    centre: float
    mean: float
    slope: float
    scatter: float
    leverage: float
    """1 / Σ (predictor − centre)², by which the slope is in doubt."""


def first_round(limit: int) -> int:
    return max(FIRST_ROUND, limit + limit // 2)


def allowed_misses(recall: float, hits: int) -> float:
    """The misses that the rerank may plan for."""
    return _MARGIN * (1 - recall) * hits


@bare
def fit_line(predictors: Doubles, distances: Doubles) -> Line:
    """By least squares, to the distances and the first predictors."""
    seen = len(distances)
    centre = mean = 0.0
    for at in range(seen):
        centre, mean = centre + predictors[at] / seen, mean + distances[at] / seen
    squares = covariance = variance = 1e-24
    for at in range(seen):
        squares += (predictors[at] - centre) ** 2
        covariance += (predictors[at] - centre) * (distances[at] - mean)
        variance += (distances[at] - mean) ** 2
    slope = max(covariance / squares, 0.0)
    scatter = max(variance - slope * covariance, 1e-24) / max(seen - 2, 1)
    return Line(centre, mean, slope, scatter, 1 / squares)


@kernel(reads(float64), reads(float64), intp, float64, float64, float64, brief=True)
def shortfall(
    predictors: Doubles,
    distances: Doubles,
    unlisted: int,
    noise: float,
    kth_distance: float,
    budget: float,
) -> int:
    """How many more candidates to compare, for the expected misses to be within `budget`.

    Args:
        predictors: Of all candidates: first the compared ones, then the waiting ones, ascending.
        distances: Of the compared ones.
        unlisted: How many other items there are, all with larger predictors.
        noise: The least scatter of a predictor, as a share of it.
    """
    seen, line = len(distances), fit_line(predictors, distances)
    # Near-duplicates share their error, so they show less scatter than the next stranger will.
    scatter = max(line.scatter, (noise * line.slope * line.centre) ** 2)
    waiting = len(predictors) - seen
    run = 1 + waiting // _MOST_CHANCES
    chances = np.empty(-(-waiting // run))
    for at in range(len(chances)):
        offset = predictors[seen + at * run] - line.centre
        doubt = np.sqrt(scatter * (1 + 1 / seen + offset**2 * line.leverage))
        excess = (line.mean + line.slope * offset - kth_distance) / doubt
        chances[at] = 0.0 if excess > _HOPELESS else math.erfc(excess / math.sqrt(2)) / 2

    # The unlisted count for no more than the last waiting candidate each, and for no more in all
    # than the waiting ones that follow the first third: chances fall off ever faster.
    runs = len(chances)
    misses = min(unlisted * chances[-1], run * chances[runs // 3 :].sum()) if runs else 0.0
    while runs and misses + run * chances[runs - 1] <= budget:
        runs -= 1
        misses += run * chances[runs]
    return min(waiting, runs * run)
