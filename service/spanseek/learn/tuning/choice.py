"""The choice among the candidates, and an estimate of its accuracy that it does not flatter.

The best of many candidates looks better than it is on the queries that picked it. So the choice is
made again on each of many resamples of the units, and judged only on the units that were left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.learn.tuning.estimates import Weighing
from spanseek.learn.tuning.folds import Query
from spanseek.learn.tuning.trial import Candidate, Trial
from spanseek.model.rows import Integers

_SOFTNESS = 0.2  # a margin of this share of the usual one counts as three quarters right
_FEW_QUERIES = 200
_OTHER_SIZES = 0.15  # the weight of each, beside the size that matters most
_EVENLY = 0.15  # more would give up many points overall for the sake of a small label
_RESAMPLES = 200


def _preference(candidate: Candidate) -> float:
    """In standard errors, so it decides only among near ties.

    A ridge is one of few candidates, so less of its lead is luck. Weights forgive a query of
    another size, and a transform that drops no direction leaves room for a later label.
    """
    if candidate.is_ridge:
        return 1.0 if candidate.series and candidate.series.form == "lift" else 0.4
    is_weighted = candidate.comparison is not None and candidate.comparison.metric == "weighted"
    return (0.0 if is_weighted else -0.25) - (0.5 if candidate.recipe.columns else 0.0)


def _soft_accuracy(margins: Floats, kinds: Integers) -> Floats:
    """A narrow win counts less than a clear one, which steadies the choice.

    It also favours some shapes of margin, so it fades where there are queries enough to do without.
    """
    soft = np.empty_like(margins)
    for kind in np.unique(kinds):
        some = margins[kinds == kind]
        usual = np.sqrt(np.mean(some**2, axis=0)) + 1e-12
        softness = _SOFTNESS * min(1, _FEW_QUERIES / len(some)) ** 0.5
        soft[kinds == kind] = expit(some / (softness * usual)) * (some != 0)
    return soft


@dataclass(frozen=True)
class Choice:
    candidate: int
    neighbors_step: int
    ranking: Integers
    """All the candidates, from the best down."""
    right: Doubles
    """For each query, the chance that a choice made without it gets it right."""


def _resampled(units: Integers) -> Doubles:
    """(resample, unit): how often each is drawn. The first resample takes each once."""
    count = int(units.max()) + 1
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    return np.vstack([np.ones(count), draws])


def choose(trial: Trial, queries: Sequence[Query], label_shares: Doubles) -> Choice:
    """Some of the weight is shared equally among the labels, so that a rare one counts."""
    kinds, (margins, right, _) = np.array([query.kind for query in queries]), trial.outcomes
    first = Weighing.of(queries, 0, label_shares)
    weights = sum(
        (_OTHER_SIZES if kind else 1) * part * Weighing.of(queries, kind, shares).weights
        for kind in np.unique(kinds).tolist()
        for part, shares in ((1 - _EVENLY, label_shares), (_EVENLY, np.ones(len(label_shares))))
    )
    by_unit, draws = (
        csr_array((weights, (first.units, np.arange(len(kinds))))),
        _resampled(first.units),
    )
    scores = draws @ (by_unit @ _soft_accuracy(margins, kinds))
    scores /= (draws @ by_unit.sum(axis=1)).clip(1e-12)[:, None]
    error = 1 - min(1.0, float((first.weights @ right[..., 0]).max()))
    standard_error = np.sqrt((error + 1 / first.count) * (1 - error) / first.count)
    scores += standard_error * np.array([_preference(each) for each in trial.candidates])

    def neighbors_step(candidate: int, draw: Doubles) -> int:
        """More than one neighbour must gain more than a standard error."""
        gains = by_unit @ (right[:, candidate].astype(np.float64) - right[:, candidate, :1])
        return int((draw @ gains - np.sqrt(draw @ gains**2)).argmax())

    best = scores.argmax(axis=1).tolist()
    steps = list(map(neighbors_step, best, draws))
    outcomes, left_out = right[:, best, steps], (draws == 0).T[first.units]
    unflattered = (outcomes & left_out).sum(axis=1) / left_out.sum(axis=1).clip(1)
    for kind in np.unique(kinds).tolist():
        weighing = Weighing.of(queries, kind, label_shares)
        if weighing.mean(outcomes[:, 0]) < weighing.mean(unflattered):
            unflattered[kinds == kind] = outcomes[kinds == kind, 0]
    return Choice(best[0], steps[0], np.argsort(-scores[0], kind="stable"), unflattered)
