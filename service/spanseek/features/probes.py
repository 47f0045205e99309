"""Probes: the fixed random pairs (aᵢ, bᵢ) that give a basis U its projections aᵢᵀUUᵀbᵢ."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.features.codes import Bytes
from spanseek.features.hadamard import ROUNDS, Floats, arrange, project, project_plainly
from spanseek.native.compiling import are_ready
from spanseek_client.protocol.values import ProbesName

_SHORTEST_TRANSFORM = 64
_JITTER = 0.2
_PRODUCT_FLOATS = 1 << 22
_NO_VALUES = np.empty((0, 0), np.float32)
_NO_BITS = np.empty((0, 0), np.uint8)


@dataclass(slots=True)
class Stack:
    """Many bases in one array. Basis i is vectors[starts[i]:starts[i + 1]]."""

    vectors: Floats
    starts: NDArray[np.int64]

    @classmethod
    def of(cls, bases: Sequence[NDArray[Any]]) -> Self:
        starts = np.array([0, *itertools.accumulate(map(len, bases))], np.int64)
        return cls(np.ascontiguousarray(np.concatenate(bases, dtype=np.float32)), starts)

    @classmethod
    def of_equals(cls, bases: NDArray[Any]) -> Self:
        """From a (count, rank, dim) array."""
        count, rank, dim = bases.shape
        return cls(bases.astype(np.float32).reshape(-1, dim), np.arange(0, count * rank + 1, rank))

    @property
    def ranks(self) -> NDArray[np.int64]:
        return self.starts[1:] - self.starts[:-1]

    def __len__(self) -> int:
        return len(self.starts) - 1


def _transform_shape(dim: int, features: int) -> tuple[int, int]:
    size = max(_SHORTEST_TRANSFORM, 1 << (dim - 1).bit_length())
    return -(-features // size), size


def _aligned(array: Floats) -> Floats:
    buffer = np.empty(array.size + 16, np.float32)
    start = -(buffer.ctypes.data // 4) % 16
    copy = buffer[start : start + array.size].reshape(array.shape)
    copy[...] = array
    return copy


class StructuredProbes:
    """Rounds of sign flips and Walsh-Hadamard transforms, in O(features x log dim) a vector."""

    def __init__(self, diagonals: Floats, gains: Floats) -> None:
        self.diagonals, self.gains = diagonals, gains
        self.arranged = _aligned(arrange(diagonals))
        self.features = len(gains)
        self.computed = len(diagonals) * diagonals.shape[3]  # whole blocks

    def __getstate__(self) -> dict[str, Floats]:
        """Users pickle fitted estimators, so what is derived from the arrays stays out."""
        return self.arrays()

    def __setstate__(self, state: Mapping[str, Floats]) -> None:
        vars(self).update(vars(StructuredProbes(state["diagonals"], state["gains"])))

    @classmethod
    def draw(
        cls, dim: int, features: int, random: np.random.Generator, rounds: int = ROUNDS
    ) -> Self:
        blocks, size = _transform_shape(dim, features)
        diagonals = random.choice([-1.0, 1.0], (blocks, 2, rounds, size))
        diagonals[:, :, 1:] /= math.sqrt(size)  # every transform is normalised, the whole times √n
        # Pure signs put an axis vector's projections on a lattice: at size 64, 7% are exactly
        # zero, which biases binary estimates by up to 0.06. Uneven last signs smooth that away.
        jitter = 1 + _JITTER * random.uniform(-1, 1, (blocks, 2, size))
        diagonals[:, :, -1] *= jitter / math.sqrt(1 + _JITTER**2 / 3)
        # The probes have one length, where Gaussian ones vary: that biases periodic estimates by
        # 0.01 at size 64. The gains give each probe a Gaussian vector's length.
        gains = np.sqrt(random.chisquare(size, (2, features)).prod(axis=0)) / size
        return cls(diagonals.astype(np.float32), gains.astype(np.float32))

    def arrays(self) -> dict[str, Floats]:
        return {"diagonals": self.diagonals, "gains": self.gains}

    def _raw_values(self, stack: Stack) -> Floats:
        if not are_ready(project):
            return project_plainly(stack.vectors, stack.starts, self.diagonals)
        values = np.empty((len(stack), self.computed), np.float32)
        project(stack.vectors, stack.starts, self.arranged, values, _NO_BITS)
        return values

    def projections(self, stack: Stack) -> Floats:
        return self._raw_values(stack)[:, : self.features] * self.gains

    def signs(self, stack: Stack) -> Bytes:
        if are_ready(project):
            packed = np.empty((len(stack.starts) - 1, self.computed // 8), np.uint8)
            project(stack.vectors, stack.starts, self.arranged, _NO_VALUES, packed)
        else:
            packed = np.packbits(self._raw_values(stack) > 0, axis=1, bitorder="little")
        if self.features == self.computed:
            return packed
        packed = packed[:, : -(-self.features // 8)]
        if spare := -self.features % 8:
            packed[:, -1] &= 0xFF >> spare
        return packed


class GaussianProbes:
    """Independent Gaussian vectors, applied by matrix products."""

    def __init__(self, pairs: Floats) -> None:
        self.pairs = pairs  # (2 x features, dim): every a, then every b
        self.features = len(pairs) // 2

    @classmethod
    def draw(cls, dim: int, features: int, random: np.random.Generator) -> Self:
        return cls(random.standard_normal((2 * features, dim), np.float32))

    def arrays(self) -> dict[str, Floats]:
        return {"pairs": self.pairs}

    def projections(self, stack: Stack) -> Floats:
        values = np.empty((len(stack), self.features), np.float32)
        a, b = np.split(self.pairs, 2)
        step = max(1, _PRODUCT_FLOATS // len(stack.vectors))
        for some in (slice(start, start + step) for start in range(0, self.features, step)):
            products = (stack.vectors @ a[some].T) * (stack.vectors @ b[some].T)
            values[:, some] = [part.sum(axis=0) for part in np.split(products, stack.starts[1:-1])]
        return values

    def signs(self, stack: Stack) -> Bytes:
        return np.packbits(self.projections(stack) > 0, axis=1, bitorder="little")


Probes = StructuredProbes | GaussianProbes
_KINDS: dict[ProbesName, type[Probes]] = {
    "structured": StructuredProbes,
    "gaussian": GaussianProbes,
}


def draw_probes(
    kind: ProbesName, dim: int, features: int, seed: int, rounds: int = ROUNDS
) -> Probes:
    """New probes. They are independent of data that a user draws from the same seed."""
    random = np.random.default_rng([seed, 0x5BA25EEC])
    if kind == "gaussian":
        return GaussianProbes.draw(dim, features, random)
    return StructuredProbes.draw(dim, features, random, rounds)


def restore_probes(kind: ProbesName, arrays: Mapping[str, Floats]) -> Probes:
    """The probes whose `arrays()` these are."""
    return _KINDS[kind](**arrays)


def probe_shapes(kind: ProbesName, dim: int, features: int) -> dict[str, tuple[int, ...]]:
    """The shapes of the `arrays()` that `draw_probes` gives."""
    if kind == "gaussian":
        return {"pairs": (2 * features, dim)}
    blocks, size = _transform_shape(dim, features)
    return {"diagonals": (blocks, 2, ROUNDS, size), "gains": (features,)}


def probe_bytes(kind: ProbesName, dim: int, features: int) -> int:
    """The memory that probes take."""
    return 4 * sum(map(math.prod, probe_shapes(kind, dim, features).values()))
