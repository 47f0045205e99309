"""The kernel of the binary features: 1 − (2/π) E∠(Pg, Qg), for a Gaussian vector g."""

import functools

import numpy as np

from spanseek.geometry.lapack import Doubles

_DRAWS = 1 << 12
_PAIRS_AT_ONCE = 256


@functools.lru_cache(maxsize=16)
def _draws(rank: int, rank_difference: int) -> tuple[Doubles, Doubles, Doubles]:
    from scipy.stats import chi2, norm, qmc  # slow to import

    uniform = qmc.Sobol(2 * rank + 1, bits=40, seed=0).random(_DRAWS).T
    along, across = np.split(norm.ppf(uniform[:-1]), 2)
    return (
        along,
        across,
        chi2.ppf(uniform[-1], rank_difference) if rank_difference else np.zeros(_DRAWS),
    )


def binary_kernel(angles: Doubles, rank_difference: int) -> Doubles:
    """From (n, k) principal angles, by fixed quasi-random draws of g. Good to about 0.003.

    In the plane of each angle, g has the coordinate x along the smaller subspace, and
    y = x cos θ + z sin θ along the larger, which also has `rank_difference` directions of its own.
    """
    x, z, rest = _draws(angles.shape[1], rank_difference)
    moments, first_square = np.vstack([x * x, x * z, z * z]), (x * x).sum(axis=0)
    kernel = np.empty(len(angles))
    for start in range(0, len(angles), _PAIRS_AT_ONCE):
        some = slice(start, start + _PAIRS_AT_ONCE)
        cos, sin = np.cos(angles[some]), np.sin(angles[some])
        product = np.hstack([cos * cos, cos * sin]) @ moments[: 2 * len(x)]
        second_square = np.hstack([cos * cos, 2 * cos * sin, sin * sin]) @ moments + rest
        between = np.arccos(np.clip(product / np.sqrt(first_square * second_square), -1, 1))
        kernel[some] = 1 - 2 / np.pi * between.mean(axis=1)
    return kernel
