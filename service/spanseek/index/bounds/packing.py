"""Items and queries in a frame, as 16-bit integers, and what the bound allows for that rounding.

Write Z̃ and Ã for the rounded Z and A. Each Z̃ is stretched a little, so that Z̃Z̃ᵀ is no less than
the projector on its own span. Rounding then moves the distance of a unit vector from an item by at
most e = ‖Z̃ − Z‖ + ‖Ã − A‖. As (x − e)² ≥ (1 − t)x² − e²/t for any t, this is still a lower bound:

    G = (1 − t)(ÃᵀÃ − (Z̃ᵀÃ)ᵀ(Z̃ᵀÃ)) − (e²/t + rounding in float32) I
"""

import math

import numpy as np
from numba import float32, float64, intp
from numpy.typing import NDArray

from spanseek.features.hadamard import Floats
from spanseek.geometry.cross import cross_products
from spanseek.geometry.lapack import Doubles
from spanseek.index.bounds.formulas import FORMULA, WEIGHTED, Formula
from spanseek.native.jit import inlined, kernel, reads
from spanseek.native.registers import WIDTH

Pairs = NDArray[np.int32]
"""Two consecutive int16 values in each element."""

SCALE = 32000  # the integer that stands for 1; inner products of unit vectors then fit 31 bits

_DEPENDENT = 1e-6  # a vector this near the span of those before it is left as zeros


@inlined
def _orthonormalise(vectors: Doubles) -> None:
    count, width = vectors.shape
    for i in range(count):
        for _ in range(2):  # a second pass removes what rounding left of the first
            for j in range(i):
                product = 0.0
                for at in range(width):
                    product += vectors[i, at] * vectors[j, at]
                for at in range(width):
                    vectors[i, at] -= product * vectors[j, at]
            square = 0.0
            for at in range(width):
                square += vectors[i, at] ** 2
            if square > 0.01:
                break
        factor = 1 / np.sqrt(square) if square > _DEPENDENT**2 else 0.0
        for at in range(width):
            vectors[i, at] *= factor


@inlined
def _covers_its_span(rounded: NDArray[np.int16], work: Doubles) -> bool:
    """Whether Z̃ᵀZ̃ − I is positive definite, leaving out the vectors that are zero."""
    for i in range(len(rounded)):
        for j in range(i + 1):
            product = np.int32(0)
            for at in range(rounded.shape[1]):
                product = np.int32(product + np.int32(rounded[i, at]) * np.int32(rounded[j, at]))
            rest = float(product) if j < i else product - SCALE**2.0 if product else 1.0
            for at in range(j):
                rest -= work[i, at] * work[j, at]
            if j == i and not rest > 0:
                return False
            work[i, j] = rest / work[j, j] if j < i else np.sqrt(rest)
    return True


@kernel(reads(float32, 3), intp)
def _pack(coordinates: Floats, width: int) -> NDArray[np.int16]:
    count, rank, _ = coordinates.shape
    packed = np.empty((count, rank, width), np.int16)
    vectors, work = np.empty((rank, width)), np.empty((rank, rank))
    for item in range(count):
        for i in range(rank):
            for at in range(width):
                vectors[i, at] = coordinates[item, i, at]
        _orthonormalise(vectors)
        stretch = 0.5 * np.sqrt(rank)  # enough for nine items in ten
        while True:
            for i in range(rank):
                for at in range(width):
                    packed[item, i, at] = np.rint(vectors[i, at] * (SCALE + stretch))
            if _covers_its_span(packed[item], work):
                break
            stretch *= 1.5  # it ends by √(rank x width), which is far within int16's range
    return packed


def fine_records(coordinates: Floats) -> Pairs:
    """From finite (count, rank, fine) coordinates to (count, rank, fine / 2)."""
    return _pack(coordinates, coordinates.shape[2]).view(np.int32)


def coarse_blocks(coordinates: Floats, coarse: int) -> Pairs:
    """(count // WIDTH, rank, coarse / 2, WIDTH): a register has a pair from each item."""
    packed = _pack(coordinates[: len(coordinates) // WIDTH * WIDTH], coarse).view(np.int32)
    return np.ascontiguousarray(packed.reshape(-1, WIDTH, *packed.shape[1:]).transpose(0, 2, 3, 1))


@kernel(reads(float64, 2), reads(float32, 2), intp, intp, FORMULA)
def pack_query(
    basis: Doubles, directions: Floats, coarse: int, rank: int, formula: Formula
) -> tuple[Pairs, Floats]:
    """Ã, with two spare rows; and for each level, G's part that no item changes."""
    (own, dim), fine, give = basis.shape, len(directions), formula.give
    coordinates = cross_products(basis, directions.reshape(-1), np.zeros(1, np.int64), fine)[0]
    rounded = np.zeros((own + 2, fine), np.int16)
    for i in range(own):
        for at in range(fine):
            rounded[i, at] = np.rint(SCALE * coordinates[i, at])
    entry_error = 0.5 / SCALE + _DEPENDENT + 1e-7 * math.sqrt(dim)  # the last, of float32 products
    grams = np.empty((2, own, own), np.float32)
    for level, width in enumerate((coarse, fine)):
        error = entry_error * math.sqrt(width) * (math.sqrt(own) + math.sqrt(rank))
        slack = error**2 / give + 6e-8 * own * (own + rank + 4)
        for i in range(own):
            for j in range(i + 1):
                product = 0.0
                for at in range(width):
                    product += float(rounded[i, at]) * float(rounded[j, at])
                entry = (1 - give) * product / SCALE**2 - (slack if i == j else 0.0)
                grams[level, i, j] = grams[level, j, i] = entry
    for i in range(own if formula.kind == WEIGHTED else 0):
        weight = 0.0
        for at in range(dim):
            weight += basis[i, at] ** 2
        grams[0, i, i] -= weight
        grams[1, i, i] -= weight
    return rounded.view(np.int32), grams
