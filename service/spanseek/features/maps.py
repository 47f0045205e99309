"""The three feature maps, and the compact *codes* in which their features are stored.

Features are scaled so that two rows' inner product, divided by the number of projections,
estimates the map's kernel. A code is a row of bytes, padded with a constant to a multiple of 32.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from spanseek.features.codes import Bytes, agreement
from spanseek.features.hadamard import Floats
from spanseek.features.probes import Probes, Stack
from spanseek.geometry.lapack import Doubles
from spanseek_client.protocol.values import FeatureMapName

_ALIGNMENT = 32


def code_width(name: FeatureMapName, features: int) -> int:
    """The bytes in one code."""
    used = {"binary": math.ceil(features / 8), "periodic": 2 * features, "linear": features}[name]
    return used + -used % _ALIGNMENT


def _padded(codes: Bytes, fill: int) -> Bytes:
    spare = -codes.shape[1] % _ALIGNMENT
    if not spare:
        return np.ascontiguousarray(codes)
    return np.hstack([codes, np.full((len(codes), spare), fill, np.uint8)])


def _quantised(levels: Floats) -> Bytes:
    """Each value as one byte, with zero at 128."""
    return _padded((np.clip(levels, -127, 127) + np.float32(128.5)).astype(np.uint8), 128)


class FeatureMap(ABC):
    """Turns bases into features."""

    def __init__(self, probes: Probes) -> None:
        self.probes = probes

    @abstractmethod
    def features(self, stack: Stack) -> Floats:
        """One row of features for each basis."""

    @abstractmethod
    def codes(self, stack: Stack) -> Bytes:
        """One code for each basis."""

    @abstractmethod
    def estimates(self, ours: Bytes, rank: int, theirs: Bytes, ranks: Iterable[int]) -> Doubles:
        """The kernel estimates between codes of one rank and others, row by row."""


class BinaryMap(FeatureMap):
    """sign(projection), one bit each. For two lines the kernel is (1 − 2θ/π)²."""

    def features(self, stack: Stack) -> Floats:
        signs = self.probes.signs(stack)
        bits = np.unpackbits(signs, axis=1, count=self.probes.features, bitorder="little")
        return 2 * bits.astype(np.float32) - 1

    def codes(self, stack: Stack) -> Bytes:
        return _padded(self.probes.signs(stack), 0)

    def estimates(self, ours: Bytes, rank: int, theirs: Bytes, ranks: Iterable[int]) -> Doubles:
        return agreement(ours.view(np.uint64), theirs.view(np.uint64), self.probes.features)


class PeriodicMap(FeatureMap):
    """Every cos(ω x projection), then every sine. The kernel is Π (1 + ω² sin²θ)⁻¹."""

    _LEVELS = 127

    def __init__(self, probes: Probes, omega: float) -> None:
        super().__init__(probes)
        self.omega = omega

    def features(self, stack: Stack) -> Floats:
        phases = np.float32(self.omega) * self.probes.projections(stack)
        return np.hstack([np.cos(phases), np.sin(phases)])

    def codes(self, stack: Stack) -> Bytes:
        return _quantised(self._LEVELS * self.features(stack))

    def estimates(self, ours: Bytes, rank: int, theirs: Bytes, ranks: Iterable[int]) -> Doubles:
        # All rows have one length, so x·y = m − ‖x − y‖²/2. This form is exact for equal codes.
        steps = (np.subtract(ours, theirs, dtype=np.float64)) / self._LEVELS
        return np.asarray(1 - np.vecdot(steps, steps) / (2 * self.probes.features))


class LinearMap(FeatureMap):
    """The projections themselves. The kernel is ‖UᵀV‖² = Σ cos²θ."""

    _LEVELS = 16  # to a standard deviation, which is √rank; eight of them fit a byte

    def features(self, stack: Stack) -> Floats:
        return self.probes.projections(stack)

    def codes(self, stack: Stack) -> Bytes:
        scales = (self._LEVELS / np.sqrt(stack.ranks)).astype(np.float32)
        return _quantised(scales[:, None] * self.features(stack))

    def estimates(self, ours: Bytes, rank: int, theirs: Bytes, ranks: Iterable[int]) -> Doubles:
        products = np.vecdot(ours - 128.0, theirs - 128.0) * np.sqrt(rank * np.fromiter(ranks, int))
        return np.asarray(products / (self.probes.features * self._LEVELS**2))


def feature_map(name: FeatureMapName, probes: Probes, omega: float) -> FeatureMap:
    """The map of this name."""
    if name == "periodic":
        return PeriodicMap(probes, omega)
    return BinaryMap(probes) if name == "binary" else LinearMap(probes)
