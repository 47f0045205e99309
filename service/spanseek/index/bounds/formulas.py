"""From G to a lower bound on each metric, for as many items at once as a register has lanes.

A bound is on the squared surrogate distance, less the part that the difference in rank adds.
Matrices are arrays of registers: entry (i, j) of one with n columns starts at (i n + j) x WIDTH.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import float64, intp

from spanseek.features.hadamard import Floats
from spanseek.geometry.metrics import Measure
from spanseek.native.jit import bare, bundle
from spanseek.native.registers import (
    WIDTH,
    Register,
    load,
    multiply_add,
    positive_part,
    splat,
    square_root,
    store,
    zeros,
)

SUM, SMALLEST, ARCS, COSINES, PERIODIC, WEIGHTED = range(6)

_KINDS = {
    "min_angle": SMALLEST,
    "geodesic": ARCS,
    "binet_cauchy": COSINES,
    "periodic": PERIODIC,
    "weighted": WEIGHTED,
}


class Formula(NamedTuple):
    """How to bound one metric between two ranks."""

    kind: int
    omega_squared: float
    give: float
    """The share of G that is given up to allow for rounding: t in `packing`."""


FORMULA = bundle(Formula, intp, float64, float64)


def formula_for(measure: Measure, own: int, rank: int) -> Formula:
    """Every metric but `periodic` is at least Σ sin²θ where only one angle counts, or all do."""
    kind = _KINDS.get(measure.metric, SUM)
    if (kind == SMALLEST and own == 1) or (kind == COSINES and own > rank):
        kind = SUM
    # Smallest angles are tiny, so there the term e²/t matters more than the share t.
    return Formula(kind, float(measure.omega) ** 2, 0.05 if kind == SMALLEST else 0.005)


@bare
def work_size(own: int) -> int:
    """The floats that `bound` needs for its matrices."""
    return (2 * own * own + 1) * WIDTH


@bare
def _fill(
    cross: Floats, gram: Floats, rank: int, constant: float, weight: float, out: Floats
) -> None:
    """The lower triangle of constant I + weight G, where G = gram − cross crossᵀ."""
    own = len(gram)
    for i in range(own):
        for j in range(0, i + 1, 3):  # three sums at a time share the loads of row i
            first = second = third = zeros()
            v1, v2 = min(j + 1, i) * rank * WIDTH, min(j + 2, i) * rank * WIDTH
            for at in range(0, rank * WIDTH, WIDTH):
                u = load(cross, i * rank * WIDTH + at)
                first = multiply_add(u, load(cross, j * rank * WIDTH + at), first)
                second = multiply_add(u, load(cross, v1 + at), second)
                third = multiply_add(u, load(cross, v2 + at), third)
            for column, inside in ((j, first), (min(j + 1, i), second), (min(j + 2, i), third)):
                shift = splat(constant if i == column else 0.0)
                entry = multiply_add(splat(weight), splat(gram[i, column]) - inside, shift)
                store(out, (i * own + column) * WIDTH, entry)


@bare
def _factor(work: Floats, own: int) -> Register:
    """Overwrite a matrix with its Cholesky factor, whose diagonal is kept as reciprocals.

    Gives the determinant. A lane that is not positive definite ends as NaN.
    """
    determinant = splat(1.0)
    for j in range(own):
        reciprocal = zeros()
        for i in range(j, own):
            known = zeros()
            for at in range(j):
                row, column = (i * own + at) * WIDTH, (j * own + at) * WIDTH
                known = multiply_add(load(work, row), load(work, column), known)
            rest = load(work, (i * own + j) * WIDTH) - known
            if i == j:
                reciprocal = splat(1.0) / square_root(rest)
                determinant = determinant * (rest * reciprocal) * (rest * reciprocal)
            store(work, (i * own + j) * WIDTH, reciprocal if i == j else rest * reciprocal)
    return determinant


@bare
def _least_eigenvalue(work: Floats, own: int) -> Register:
    """1/‖G⁻¹‖_F. That is just below the least eigenvalue, as it dominates.

    Gauss and Jordan's sweeps turn G into −G⁻¹ in place. A pivot below zero ends as NaN.
    """
    column, roots = own * own * WIDTH, zeros()
    for k in range(own):
        pivot = load(work, (k * own + k) * WIDTH)
        reciprocal, roots = splat(-1.0) / pivot, roots + square_root(pivot)
        for i in range(own):
            place = (max(i, k) * own + min(i, k)) * WIDTH
            store(work, column + i * WIDTH, splat(-1.0) if i == k else load(work, place))
            store(work, place, zeros())
        for i in range(own):
            factor, row = load(work, column + i * WIDTH) * reciprocal, i * own * WIDTH
            for at in range(0, (i + 1) * WIDTH, WIDTH):
                swept = multiply_add(factor, load(work, column + at), load(work, row + at))
                store(work, row + at, swept)
    squares = zeros() * roots
    for i in range(own):
        for j in range(i + 1):
            entry = load(work, (i * own + j) * WIDTH)
            squares = multiply_add(entry, entry if i == j else entry + entry, squares)
    return splat(0.995) / square_root(squares)  # the factor covers the rounding in G⁻¹


@bare
def _by_matrix(cross: Floats, gram: Floats, rank: int, formula: Formula, work: Floats) -> None:
    """The bounds that need all of G. They are left in the last register of `work`."""
    own, kind, out = len(gram), formula.kind, work_size(len(gram)) - WIDTH
    extra = max(0, own - rank)  # so many of G's eigenvalues, each at most 1, belong to no angle
    constant = 1.0 if kind in (COSINES, PERIODIC) else 0.0
    weight = -1.0 if kind == COSINES else formula.omega_squared if kind == PERIODIC else 1.0
    _fill(cross, gram, rank, constant, weight, work)
    if kind == ARCS:  # θ² ≥ sin²θ + sin⁴θ/3
        arcs = splat(-4 / 3 * extra)
        for i in range(own):
            arcs = arcs + load(work, (i * own + i) * WIDTH)
            for j in range(i + 1):
                entry = load(work, (i * own + j) * WIDTH)
                arcs = multiply_add(entry * entry, splat(1 / 3 if i == j else 2 / 3), arcs)
        store(work, out, positive_part(arcs))
        return
    if kind == SMALLEST:
        store(work, out, positive_part(_least_eigenvalue(work, own)))
        return
    store(work, out, _factor(work, own))
    allowance = 1e-6 * own + (extra * math.log1p(weight) if kind == PERIODIC else 0.0)
    for lane in range(out, out + WIDTH):
        value = min(max(work[lane], 1e-30), 1e30) if work[lane] >= 0 else 1.0
        work[lane] = max(0.0, np.sign(weight) * math.log(value) - allowance)


@bare
def _weighted(cross: Floats, gram: Floats, rank: int) -> Register:
    """The item's weights w′ follow `cross` as one more row. `gram` has lost the query's weights.

    With P_j the projector on the item's first j vectors, M′ = Σ (w′_j − w′_(j+1)) P_j, and no term
    is negative. Z keeps the order of the vectors, so its first j columns bound tr(MP_j). Summed:
    tr(MM′) ≤ Σ w′_j cross²_ij + w′_1 x (the query's weight that lies outside the frame).
    """
    own, outside, inside = len(gram), 0.0, zeros()
    for i in range(own):
        outside -= gram[i, i]
    for j in range(rank):
        column = zeros()
        for at in range(j * WIDTH, own * rank * WIDTH, rank * WIDTH):
            column = multiply_add(load(cross, at), load(cross, at), column)
        inside = multiply_add(column, load(cross, (own * rank + j) * WIDTH), inside)
    return splat(1.0) - multiply_add(load(cross, own * rank * WIDTH), splat(outside), inside)


@bare
def bound(cross: Floats, gram: Floats, rank: int, formula: Formula, work: Floats) -> Register:
    """The bounds for G = gram − cross crossᵀ, where `cross` has `rank` columns."""
    own = len(gram)
    if formula.kind == WEIGHTED:
        return positive_part(_weighted(cross, gram, rank))
    if formula.kind != SUM:
        _by_matrix(cross, gram, rank, formula, work)
        return load(work, work_size(own) - WIDTH)
    trace = splat(-max(0, own - rank))
    for i in range(own):
        inside = zeros()
        for at in range(i * rank * WIDTH, (i + 1) * rank * WIDTH, WIDTH):
            inside = multiply_add(load(cross, at), load(cross, at), inside)
        trace = trace + (splat(gram[i, i]) - inside)
    return positive_part(trace)
