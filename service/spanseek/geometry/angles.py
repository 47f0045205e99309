"""Principal angles between one basis and a stack of others."""

import numpy as np

from spanseek.geometry.lapack import Doubles, singular_values
from spanseek.geometry.spectra import squared_cosines


def _split(basis: Doubles, others: Doubles) -> tuple[Doubles, Doubles]:
    """The smaller basis of each pair: its coordinates in the larger, and its part outside that."""
    small, large = (basis, others) if len(basis) <= others.shape[1] else (others, basis)
    cross = small @ large.mT
    return cross, small - cross @ large


def principal_angles(basis: Doubles, others: Doubles) -> Doubles:
    """The min(k, k′) angles, ascending, between a (k, dim) basis and each of (n, k′, dim).

    A cosine cannot tell an angle below 1e-8 from zero, nor a sine one as near to π/2, so each
    angle is taken from both.
    """
    cross, outside = _split(basis, others)
    return np.arctan2(singular_values(outside)[:, ::-1], singular_values(cross))


def summed_squared_sines(basis: Doubles, others: Doubles) -> Doubles:
    """Σ sin²θ for each of the others, as precise as from `principal_angles` but with no SVD."""
    outside = _split(basis, others)[1].reshape(len(others), -1)
    sums: Doubles = np.vecdot(outside, outside)
    return sums


def rough_angles(cross: Doubles) -> Doubles:
    """The angles, ascending, from a stack of products UᵀV. Small ones are rough."""
    angles: Doubles = np.arccos(np.sqrt(np.minimum(np.abs(squared_cosines(cross)[:, ::-1]), 1)))
    return angles
