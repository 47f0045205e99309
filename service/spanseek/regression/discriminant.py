"""Linear discriminant analysis on a ridge's outputs.

A ridge pulls the outputs of some labels toward the mean more than others: those that are rare, or
that lie between their neighbours. So the largest output is not the likeliest label. The outputs
that examples get when they are left out show where each label's really fall.

With many examples of every label the ridge needs less of this help, and the analysis's own errors
count for more, so it fades out.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.geometry.lapack import Doubles
from spanseek.regression.solving import Linear

_ENOUGH = 10  # examples of a label, at which its own figures count as much as the common ones
_FEW = 30  # examples of a label, beyond which the analysis fades
_LEAST_SHRINKAGE = 0.1  # of the covariance
_LEAST_SIGNAL = 0.02  # below this, being left out moves an output more than the label does


class Discriminant(NamedTuple):
    """A typical example scores about 1 for its own label and 0 for the others."""

    linear: Linear
    priors: Doubles

    @classmethod
    def fit(cls, left_out: Doubles, targets: Doubles, fitted: Doubles, counts: Doubles) -> Self:
        """Of each label, the ridge had `fitted` examples, and there are `counts` samples."""
        count, identity, shares = len(fitted), np.eye(len(fitted)), fitted / fitted.sum()
        sizes = targets.sum(axis=0)
        centroids = targets.T @ left_out / sizes.clip(1e-9)[:, None]
        signal = np.sum(np.diag(centroids) - shares) / max(1, count - 1)
        if count < 2 or not sizes.all() or signal < _LEAST_SIGNAL:
            return cls(Linear(identity, np.zeros(count)), np.zeros(count))
        misses = left_out - targets @ centroids
        covariance = misses.T @ misses / len(misses)
        shrinkage = max(_LEAST_SHRINKAGE, _ENOUGH * count / (_ENOUGH * count + len(misses)))
        variance = np.trace(covariance) / (count - 1) + 1e-9
        covariance += shrinkage * (variance * identity - covariance)
        common = shares + signal * (identity - shares)
        centroids += (_ENOUGH / (_ENOUGH + sizes))[:, None] * (common - centroids)
        weights = np.linalg.solve(covariance, centroids.T)
        intercept = -np.vecdot(centroids, weights.T) / 2
        weights -= weights.mean(axis=1, keepdims=True)
        intercept -= intercept.mean()
        scale = (count - 1) / np.trace(centroids @ weights + intercept)
        part = min(1, _FEW * np.mean(1 / fitted))
        linear = Linear(
            part * scale * weights + (1 - part) * identity, part * (scale * intercept + 1 / count)
        )
        priors = np.log(counts) - (1 - part) * np.log(fitted)  # the ridge's outputs have those
        return cls(linear, scale * (priors - priors.mean()))

    def __call__(self, outputs: Doubles, sizes: NDArray[np.int64]) -> Doubles:
        """From the mean outputs of sets. The more samples one has, the less the priors count."""
        return np.asarray(self.linear(outputs) + self.priors / sizes[:, None])
