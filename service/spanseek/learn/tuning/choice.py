"""The choice among the candidates, and an estimate of its accuracy that it does not flatter.

The best of many candidates looks better than it is on the queries that picked it. So the choice is
made again on each of many resamples of the units, and judged only on the units that were left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import expit, stdtrit

from spanseek.geometry.lapack import Doubles
from spanseek.learn.tuning.trial import Trial
from spanseek.model.rows import Integers
from spanseek_client.protocol.tuning import Accuracy

_SOFTNESS = 0.15  # a margin of this share of the usual one counts as three quarters right
_RESAMPLES = 200
# In standard errors. The best is picked by its margins, in which the luckiest of hundreds of equal
# candidates gains about three.
_SURE_MARGINS, _SURE_VOTES = 3, 2
_NEGLIGIBLE = 0.005  # a gain in accuracy


def _soft_accuracy(outcomes: NDArray[Any]) -> NDArray[Any]:
    """(query, candidate). A narrow win counts less than a clear one, which steadies the choice."""
    right, wrong = outcomes[..., 0], outcomes[..., 1]
    margins = (wrong - right) / (wrong + right + 1e-12)
    usual = np.sqrt(np.mean(margins**2, axis=0)) + 1e-12
    return np.asarray(expit(margins / (_SOFTNESS * usual)) * (margins != 0))


@dataclass(frozen=True)
class _Tally:
    """One trial's sums for each unit."""

    queries: Doubles
    soft: NDArray[Any]
    """(unit, candidate)."""
    right: NDArray[Any]
    """(unit, candidate, neighbours)."""
    mean_vector: Doubles

    @classmethod
    def of(cls, trial: Trial, units: Integers) -> "_Tally":
        own = np.searchsorted(units, [query.unit for query in trial.split.queries])
        ones = np.ones(len(own), np.float32)
        add = csr_array((ones, (own, np.arange(len(own)))), shape=(len(units), len(own)))
        votes = trial.outcomes[..., 2:]
        return cls(
            (add @ ones).astype(np.float64),
            add @ _soft_accuracy(trial.outcomes),
            (add @ votes.reshape(len(own), -1)).reshape(len(units), *votes.shape[1:]),
            add @ trial.mean_vector.astype(np.float64),
        )


def _default_serves(first: _Tally, best: _Tally, candidate: int, weights: Doubles) -> bool:
    """Whether the default settings match the mean vector, and the best may lead them by luck."""
    if weights @ first.right[:, 0, 0] < weights @ first.mean_vector:
        return False

    def leads(ours: NDArray[Any], default: NDArray[Any], errors: float) -> bool:
        gains = ours - default * best.queries / first.queries.clip(1)
        residuals = gains - best.queries * (weights @ gains) / max(1, weights @ best.queries)
        return bool(weights @ gains > errors * np.sqrt(weights @ residuals**2))

    in_margins = leads(best.soft[:, candidate], first.soft[:, 0], _SURE_MARGINS)
    return not (in_margins or leads(best.right[:, candidate, 0], first.right[:, 0, 0], _SURE_VOTES))


def _choose(
    tallies: Sequence[_Tally], draws: Doubles, default_step: int
) -> list[tuple[int, int, int]]:
    """For each row of weights on the units: the trial, the candidate and the step of neighbours."""
    scores = [draws @ each.soft / (draws @ each.queries).clip(1)[:, None] for each in tallies]
    choices = []
    for row, trial in enumerate(np.argmax([each.max(axis=1) for each in scores], axis=0)):
        candidate = int(scores[trial][row].argmax())
        if _default_serves(tallies[0], tallies[trial], candidate, draws[row]):
            trial = candidate = 0
        right = tallies[trial].right[:, candidate]
        # Another number of neighbours must gain more than a standard error.
        usual = 0 if candidate else default_step
        gains = right - right[:, usual, None]
        worth = draws[row] @ gains - np.sqrt(draws[row] @ gains**2)
        choices.append((int(trial), candidate, int(worth.argmax()) if worth.max() > 0 else usual))
    return choices


def _standard_error(totals: Doubles, queries: Doubles) -> float:
    """Of the mean for a query, where those of one unit are not independent."""
    residuals, units = totals - queries * totals.sum() / queries.sum(), np.count_nonzero(queries)
    return float(np.sqrt(residuals @ residuals * units / max(1, units - 1)) / queries.sum())


def _accuracy(right: Doubles, queries: Doubles) -> Accuracy:
    """With Wilson's interval, for as many independent queries as would give the same error.

    That number is halved, as the accuracy on a like number of new queries has an error too.
    """
    share, count = float(np.clip(right.sum() / queries.sum(), 0, 1)), float(queries.sum())
    if (error := _standard_error(right, queries)) > 1e-9:
        count = min(count, share * (1 - share) / error**2)
    pull = float(stdtrit(max(1, np.count_nonzero(queries) - 1), 0.975)) ** 2 / (count / 2)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = (share + pull / 2 + np.array([-half, half])) / (1 + pull)
    return Accuracy(expected=share, low=np.clip(low, 0, share), high=np.clip(high, share, 1))


@dataclass(frozen=True)
class Choice:
    trial: int
    candidate: int
    neighbors_step: int
    accuracy: Accuracy
    default: Accuracy
    mean_vector: Accuracy
    mean_does_as_well: bool


def choose(trials: Sequence[Trial], default_step: int) -> Choice:
    """The trials must number their units alike. The baselines are those of the first."""
    units = np.unique([query.unit for trial in trials for query in trial.split.queries])
    tallies, count = [_Tally.of(trial, units) for trial in trials], len(units)
    ((trial, candidate, step),) = _choose(tallies, np.ones((1, count)), default_step)
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    right, asked = np.zeros(count), np.zeros(count)
    choices = _choose(tallies, draws.astype(np.float64), default_step)
    for left_out, (at, other, votes) in zip(draws == 0, choices, strict=True):
        right += left_out * tallies[at].right[:, other, votes]
        asked += left_out * tallies[at].queries
    first, chosen = tallies[0], tallies[trial]
    right *= chosen.queries / asked.clip(1)
    seen = chosen.right[:, candidate, step].astype(np.float64)
    if seen.sum() < right.sum() or not candidate:  # the default was not picked for its luck
        right = seen
    gains = right - first.mean_vector * chosen.queries / first.queries.clip(1)
    doubt = max(_NEGLIGIBLE, _standard_error(gains, chosen.queries))
    return Choice(
        trial,
        candidate,
        step,
        _accuracy(right, chosen.queries),
        _accuracy(first.right[:, 0, default_step].astype(np.float64), first.queries),
        _accuracy(first.mean_vector, first.queries),
        bool(gains.sum() / chosen.queries.sum() <= doubt),
    )
