"""Principal angles between one basis and a stack of others."""

import numpy as np

from spanseek.geometry.lapack import Doubles, singular_values


def principal_angles(basis: Doubles, others: Doubles) -> Doubles:
    """The min(k, k′) angles, ascending, between a (k, dim) basis and each of (n, k′, dim).

    A cosine cannot tell an angle below 1e-8 from zero, nor a sine one as near to π/2, so each
    angle is taken from both.
    """
    small, large = (basis, others) if len(basis) <= others.shape[1] else (others, basis)
    cross = small @ large.mT
    cosines = singular_values(cross)
    sines = singular_values(small - cross @ large)[:, ::-1]
    return np.arctan2(sines, cosines)


def summed_squared_sines(basis: Doubles, others: Doubles) -> Doubles:
    """Σ sin²θ for each of the others, as precise as from `principal_angles` but with no SVD."""
    small, large = (basis, others) if len(basis) <= others.shape[1] else (others, basis)
    outside = (small - small @ large.mT @ large).reshape(len(others), -1)
    sums: Doubles = np.vecdot(outside, outside)
    return sums


def rough_angles(cross: Doubles) -> Doubles:
    """The angles, ascending, from a stack of products UᵀV. Small ones are rough."""
    gram = cross @ cross.mT if cross.shape[1] <= cross.shape[2] else cross.mT @ cross
    squared_cosines = np.clip(np.linalg.eigvalsh(gram)[:, ::-1], 0, 1)
    angles: Doubles = np.arccos(np.sqrt(squared_cosines))
    return angles
