"""The nearest few of the compared rows, and whether float32 is good enough to order them."""

import numpy as np

from spanseek.geometry.lapack import Doubles
from spanseek.model.rows import Integers
from spanseek.native.jit import bare

MOST_LEADERS = 128  # they are sorted by insertion
_SMALL = 1000  # times the error: below this, a square root would magnify it past 2e-6


def doubtful(scores: Doubles, error: float) -> Integers:
    """Where an ascending quick distance is too small, or too near a neighbour's, to be trusted.

    `error` is how far the square of each may be from the precise one.
    """
    squares = scores * scores
    unsure, close = squares < _SMALL * error, squares[1:] - squares[:-1] <= 2 * error
    unsure[1:] |= close
    unsure[:-1] |= close
    return unsure.nonzero()[0]


@bare
def lead(rows: Integers, scores: Doubles, error: float, leaders: Integers, best: Doubles) -> bool:
    """Fill in the lowest scores and their rows. True if none is `doubtful`, which is usual."""
    runner_up, last = np.inf, len(best) - 1
    for at in range(len(best)):
        best[at] = np.inf
    for place in range(len(scores)):
        score, at = scores[place], last
        runner_up = min(runner_up, max(score, best[last]))
        if score < best[at]:
            while at and score < best[at - 1]:
                leaders[at], best[at] = leaders[at - 1], best[at - 1]
                at -= 1
            leaders[at], best[at] = rows[place], score
    clear = best[0] ** 2 >= _SMALL * error and runner_up**2 - best[last] ** 2 > 2 * error
    for at in range(last):
        clear &= best[at + 1] ** 2 - best[at] ** 2 > 2 * error
    return bool(clear)
