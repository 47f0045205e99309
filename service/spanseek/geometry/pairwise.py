"""Distances and kernels between all pairs of two lists of bases."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spanseek.geometry.angles import rough_angles
from spanseek.geometry.binary import binary_kernel
from spanseek.geometry.inputs import (
    as_side,
    check_choice,
    check_positive,
    check_weighting,
    default_omega,
    has_complex,
    in_real_form,
)
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.geometry.tables import Block, Listed, crosses, distance_table, overlaps, tabulate
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.values import Metric

Kernel = Literal["projection", "binet_cauchy", "periodic", "rbf", "binary", "weighted"]
Bases = Iterable[ArrayLike]


class _Sides(NamedTuple):
    first: Listed
    second: Listed
    omega: float
    doubled: bool
    """Whether they are the real forms of complex subspaces."""


def _sides(
    bases: Bases, others: Bases | None, omega: float | None, weighting: float, weighted: bool
) -> _Sides:
    check_positive("omega", omega)
    check_weighting(weighting, weighted)
    given = {"bases": bases} if others is None else {"bases": bases, "others": others}
    power = weighting if weighted else None
    sides = [as_side(each, name, power, complex_too=True) for name, each in given.items()]
    if sides[0].dim != sides[-1].dim:
        raise InvalidRequestError(f"the two sides have dim {sides[0].dim} and dim {sides[1].dim}")
    omega = omega or default_omega(sides[-1])
    if doubled := any(map(has_complex, sides)):
        sides = list(map(in_real_form, sides))
    return _Sides(sides[0], sides[-1], omega, doubled)


def pairwise_distances(
    bases: Bases,
    others: Bases | None = None,
    *,
    metric: Metric = "projection",
    omega: float | None = None,
    weighting: float = 0.0,
) -> Doubles:
    """The (len(bases), len(others)) matrix of distances under any of a collection's metrics.

    Args:
        bases: Spanning sets, each dim x k; ranks may differ. A 3-D array or any iterable. If any
            is complex, all are taken as subspaces of complex space.
        others: The same. Default: `bases`.
        omega: For the periodic metric. Default: 1/√(the median rank of `others`).
        weighting: For the weighted metric: each direction counts by the matrix's singular value
            to this power.
    """
    check_choice("metric", metric, Metric)
    first, second, omega, doubled = _sides(bases, others, omega, weighting, metric == "weighted")
    return distance_table(first, second, Measure(metric, omega, doubled=doubled))


def pairwise_kernel(
    bases: Bases,
    others: Bases | None = None,
    *,
    kernel: Kernel = "projection",
    omega: float | None = None,
    gamma: float | None = None,
    weighting: float = 0.0,
) -> Doubles:
    """The Gram matrix of a kernel. The arguments are as for `pairwise_distances`.

    Kernels:
        projection: Σ cos²θ, which linear features estimate.
        binet_cauchy: Π cos²θ.
        periodic: Π (1 + ω² sin²θ)⁻¹ · (1 + ω²)^(−g/2), which periodic features estimate.
        rbf: exp(−γ ‖P − Q‖²). γ defaults to ω²/2, where it is the periodic kernel's limit.
        binary: 1 − (2/π) E∠(Pg, Qg), which binary features estimate. Good to about 0.003.
        weighted: tr(MM′), which is 1 less the square of the weighted distance.
    """
    check_choice("kernel", kernel, Kernel)
    check_positive("gamma", gamma)
    first, second, omega, doubled = _sides(bases, others, omega, weighting, kernel == "weighted")
    share = 0.5 if doubled else 1.0  # of a sum over the angles of real forms

    def of_blocks(ours: Block, theirs: Block) -> Doubles:
        (count, rank, _), other = ours.bases.shape, theirs.bases.shape[1]
        if kernel == "weighted":
            return overlaps(ours, theirs)
        if kernel == "projection":
            return share * overlaps(ours, theirs)
        if kernel == "rbf":
            squares = np.maximum(rank + other - 2 * overlaps(ours, theirs), 0)
            return np.asarray(np.exp(-(gamma or omega**2 / 2) * share * squares))
        if kernel == "binary":
            values = binary_kernel(rough_angles(crosses(ours, theirs)), abs(rank - other))
        else:
            values = np.exp(-share * Measure(kernel, omega).of_cross(crosses(ours, theirs)) ** 2)
        return values.reshape(count, -1)

    return tabulate(first, second, of_blocks)
