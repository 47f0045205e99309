"""Subspaces whose directions count by their singular values sᵢ.

Such a subspace is M = Σ wᵢuᵢuᵢᵀ, where wᵢ ∝ sᵢ^weighting and Σ wᵢ² = 1. It is handled as its
*scaled* basis, the rows √wᵢ uᵢ, since two of those have the overlap ‖UVᵀ‖² = tr(MM′).
"""

import math

import numpy as np
from numba import float64, int64
from numpy.typing import NDArray

from spanseek.geometry.lapack import Doubles
from spanseek.native.jit import bare, kernel, reads


@bare
def fill_scales(values: Doubles, weighting: float, scales: Doubles) -> None:
    """Set `scales` to √w, from as many descending singular values."""
    total = 0.0
    for at in range(len(scales)):
        share = values[at] / values[0]
        scales[at] = share if weighting == 1 else share**weighting
        total += scales[at] ** 2
    factor = 1 / math.sqrt(total)
    for at in range(len(scales)):
        scales[at] = math.sqrt(scales[at] * factor)


@kernel(reads(float64), reads(int64), reads(int64), float64, brief=True)
def scales_at(
    values: Doubles, starts: NDArray[np.int64], ranks: NDArray[np.int64], weighting: float
) -> Doubles:
    """√w for several runs of singular values, end to end."""
    scales, end = np.empty(ranks.sum()), 0
    for run, start in enumerate(starts):
        fill_scales(values[start:], weighting, scales[end : end + ranks[run]])
        end += ranks[run]
    return scales


def scales_of(values: Doubles, weighting: float) -> Doubles:
    """√w for one subspace."""
    return scales_at(values, np.zeros(1, np.int64), np.array([len(values)]), weighting)


def scaled(basis: Doubles, values: Doubles, weighting: float) -> Doubles:
    """The scaled basis of one subspace."""
    return basis * scales_of(values, weighting)[:, None]


def weighted_distances(ours: Doubles, others: Doubles) -> Doubles:
    """‖M − M′‖_F / √2 from a scaled basis to a stack of them. Good to about 1e-8 near zero."""

    def overlaps(first: Doubles, second: Doubles) -> Doubles:
        return np.asarray(np.square(first @ second.mT).sum(axis=(-2, -1)))

    squares = (overlaps(ours, ours) + overlaps(others, others)) / 2 - overlaps(ours, others)
    return np.asarray(np.sqrt(squares.clip(0, 1)))
