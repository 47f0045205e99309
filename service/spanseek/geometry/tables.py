"""Tables over all pairs of two lists of subspaces, a block of one pair of ranks at a time."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from spanseek.geometry.angles import principal_angles
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.native.pool import spread

Integers = NDArray[np.int64]

_BLOCK_VECTORS, _BLOCK_FLOATS = 640, 1 << 22
_TRUSTED = 1e4  # times its rounding error: the square root of less would magnify that too much
_DOUBLE = float(np.finfo(np.float64).eps)


class Block(NamedTuple):
    """Subspaces of one rank."""

    bases: NDArray[Any]
    """(count, rank, dim), with orthonormal rows, in float32 or float64."""
    scales: Doubles | None
    """√w as (count, rank), under the weighted metric."""

    @property
    def vectors(self) -> NDArray[Any]:
        """The bases, or the scaled ones."""
        if self.scales is None:
            return self.bases
        return np.asarray(self.bases * self.scales[:, :, None].astype(self.bases.dtype))

    def in_float64(self, places: Integers) -> "Block":
        """Some of them. One step of Newton's method restores what float32 lost of their length."""
        bases = self.bases[places].astype(np.float64)
        bases = 1.5 * bases - 0.5 * (bases @ bases.mT) @ bases
        return Block(bases, None if self.scales is None else self.scales[places])


class Side(Protocol):
    """The subspaces along one side of a table."""

    @property
    def ranks(self) -> Integers: ...

    @property
    def dim(self) -> int: ...

    def block(self, places: Integers) -> Block: ...


@dataclass(frozen=True, eq=False)
class Listed:
    """A side that is held as a list of bases, perhaps with a list of their scales."""

    bases: Sequence[NDArray[Any]]
    scales: Sequence[Doubles] | None = None

    @property
    def ranks(self) -> Integers:
        return np.array([len(basis) for basis in self.bases], np.int64)

    @property
    def dim(self) -> int:
        return int(self.bases[0].shape[1])

    def part(self, places: slice) -> "Listed":
        return Listed(self.bases[places], self.scales and self.scales[places])

    def block(self, places: Integers) -> Block:
        scales = None if self.scales is None else np.array([self.scales[at] for at in places])
        return Block(np.array([self.bases[at] for at in places]), scales)


def block_size(rank: int, dim: int) -> int:
    """How many bases to multiply at once, so that their products stay in the cache."""
    return max(1, min(_BLOCK_VECTORS, _BLOCK_FLOATS // dim) // rank)


def block_places(side: Side) -> Iterator[Integers]:
    """Every place of a side, in runs of one rank."""
    ranks = side.ranks
    for rank in np.unique(ranks).tolist():
        places, step = np.flatnonzero(ranks == rank), block_size(rank, side.dim)
        yield from np.split(places, range(step, len(places), step))


def _products(first: Block, second: Block) -> NDArray[Any]:
    """As (count, rank, other rank, other count), so that sums over the ranks are vectorised."""
    u, v = first.vectors, second.vectors.swapaxes(0, 1)
    dim = u.shape[2]
    return np.reshape(u.reshape(-1, dim) @ v.reshape(-1, dim).T, (*u.shape[:2], *v.shape[:2]))


def overlaps(first: Block, second: Block) -> Doubles:
    """The table of ‖UᵀV‖²."""
    products = _products(first, second)
    return np.asarray(np.einsum("aijb,aijb->aib", products, products).sum(axis=1, dtype=np.float64))


def crosses(first: Block, second: Block) -> Doubles:
    """The products UᵀV as one stack, pair after pair."""
    stack = np.ascontiguousarray(_products(first, second).transpose(0, 3, 1, 2), np.float64)
    return stack.reshape(-1, *stack.shape[2:])


def quick_surrogates(
    first: Block, second: Block, measure: Measure, beyond: float = math.inf
) -> Doubles:
    """The table of surrogate distances, rough near zero. Those past `beyond` may be infinite."""
    (count, rank, _), other = first.bases.shape, second.bases.shape[1]
    if (max_overlap := measure.max_overlap(rank, other)) is not None:
        return np.asarray(np.sqrt(np.maximum(max_overlap - overlaps(first, second), 0)))
    return measure.of_cross(crosses(first, second), beyond).reshape(count, -1)


def paired_surrogates(first: Block, second: Block, measure: Measure) -> Doubles:
    """From each of the first to its counterpart in the second, in the precision of the blocks."""
    return measure.of_cross((first.vectors @ second.vectors.mT).astype(np.float64))


def _from_sines(first: Block, second: Block, measure: Measure, near: Any, found: Doubles) -> None:
    rank_difference = abs(first.bases.shape[1] - second.bases.shape[1])
    for row in np.flatnonzero(near.any(axis=1)):
        angles = principal_angles(first.bases[row], second.bases[near[row]])
        found[row, near[row]] = measure.of_angles(angles, rank_difference)


def block_surrogates(first: Block, second: Block, measure: Measure) -> Doubles:
    """The table of surrogate distances. Those near zero are taken again, more precisely."""
    found = quick_surrogates(first, second, measure)
    error = _TRUSTED * first.bases.shape[1] * measure.steepness
    epsilon = max(float(np.finfo(each.bases.dtype).eps) for each in (first, second))
    near = found < math.sqrt(error * epsilon)
    if first is second:
        np.fill_diagonal(found, 0)
        np.fill_diagonal(near, False)
    if not near.any():
        return found
    rows, columns = np.flatnonzero(near.any(axis=1)), np.flatnonzero(near.any(axis=0))
    first, second, places = (
        first.in_float64(rows),
        second.in_float64(columns),
        np.ix_(rows, columns),
    )
    again = found[places]
    if epsilon == _DOUBLE and not measure.weighted:
        _from_sines(first, second, measure, near[places], again)
    else:
        precise = quick_surrogates(first, second, measure)
        precise[precise**2 < 16 * error / _TRUSTED * _DOUBLE] = 0  # as float64 cannot tell
        again = np.where(near[places], precise, again)
    found[places] = again
    return found


def _no_report(done: int, total: int) -> None:
    pass


def tabulate(
    first: Side,
    second: Side,
    function: Callable[[Block, Block], Doubles],
    report: Callable[[int, int], None] = _no_report,
) -> Doubles:
    """Apply a symmetric `function` to all pairs of blocks, across the cores.

    `report` is told how many blocks have been begun, and of how many.
    """
    table, symmetric = np.empty((len(first.ranks), len(second.ranks))), first is second
    if symmetric:
        tasks = list(itertools.combinations_with_replacement(block_places(first), 2))
    else:
        tasks = list(itertools.product(block_places(first), block_places(second)))

    def fill(part: slice) -> None:
        report(part.start, len(tasks))
        rows, columns = tasks[part.start]
        ours = first.block(rows)
        values = function(ours, ours if rows is columns else second.block(columns))
        values = (values + values.T) / 2 if rows is columns else values
        table[_region(rows, columns)] = values
        if symmetric:
            table[_region(columns, rows)] = values.T

    spread(fill, len(tasks), 1)
    return table


def _region(rows: Integers, columns: Integers) -> Any:
    """Slices are several times quicker to assign to, and suit a table of one rank."""
    if all(places[-1] - places[0] == len(places) - 1 for places in (rows, columns)):
        return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    return np.ix_(rows, columns)


def distance_table(
    first: Side, second: Side, measure: Measure, report: Callable[[int, int], None] = _no_report
) -> Doubles:
    """The table of distances."""

    def distances(ours: Block, theirs: Block) -> Doubles:
        return measure.distances(block_surrogates(ours, theirs, measure))

    return tabulate(first, second, distances, report)
