"""Dividing codes into lists, by k-majority clustering of their sign bits.

FAISS would train by k-means on the bits as floats, which takes minutes at a million codes.
"""

import io
import math
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.features.codes import Integers, Words
from spanseek.index.codes.centroids import PREFIX_WORDS, majority, nearest_centroids

MOST_LISTS = 1 << 16

_SAMPLES_PER_LIST = 32
_ITERATIONS = 6
_WORTH_GROUPING, _GROUP_ITERATIONS = 400, 3
_GROUP_REACH = 0.5  # of a group's radius. The triangle inequality gives 1, which is seldom neared.
_STEP = 4096
_STRAY_QUANTILE = 0.98

Checkpoint = Callable[[], None]
"""Called between steps of background work. It raises to abandon the work."""


def _prefixes(signs: Words) -> Words:
    prefixes = np.zeros((len(signs), PREFIX_WORDS), np.uint64)
    prefixes[:, : signs.shape[1]] = signs[:, :PREFIX_WORDS]
    return prefixes


class Router:
    """Finds codes' nearest centroids. Many are grouped round coarse ones, to skip most."""

    def __init__(self, centroids: Words) -> None:
        coarse_centroids, groups = centroids[:1], np.zeros(len(centroids), np.int64)
        self._reaches = np.zeros(1)
        if len(centroids) >= _WORTH_GROUPING:
            coarse_centroids = _cluster(
                centroids, math.isqrt(len(centroids)), _GROUP_ITERATIONS, lambda: None
            )
            groups, distances = Router(coarse_centroids).assign(centroids)
            self._reaches = np.zeros(len(coarse_centroids))
            np.maximum.at(self._reaches, groups, _GROUP_REACH * distances)
        self._coarse_centroids, self._numbers = coarse_centroids, groups.argsort(kind="stable")
        self._starts = np.searchsorted(groups[self._numbers], np.arange(len(coarse_centroids) + 1))
        self._centroids = centroids[self._numbers]
        self._columns = np.ascontiguousarray(_prefixes(self._centroids).T)

    def assign(self, signs: Words) -> tuple[Integers, Integers]:
        """Each code's list, and its distance from that list's centroid."""
        groups = self._coarse_centroids, self._starts, self._reaches
        places, distances = nearest_centroids(
            signs, self._centroids, _prefixes(signs), self._columns, *groups
        )
        return self._numbers[places], distances


def _cluster(sample: Words, count: int, iterations: int, checkpoint: Checkpoint) -> Words:
    """Centroids that start as the first of a shuffled sample."""
    centroids = sample[:count]
    for _ in range(iterations):
        assign = Router(centroids).assign
        members = np.concatenate([assign(part)[0] for part in in_steps(sample, checkpoint)])
        centroids = majority(sample, members, members.argsort(), centroids)
    return centroids


@dataclass(frozen=True)
class IvfPartition:
    """All that it takes to rebuild an inverted file from the codes without training again."""

    centroids: Words
    lists: NDArray[np.uint16]
    """The list of each of the first rows. Later rows are assigned as they are added."""
    trained: int
    """How many rows there were at training."""
    added: int = 0
    """How many rows have come since."""
    strays: int = 0
    """How many of those lie farther than `radius` from their centroid."""
    radius: int = 0
    crowding: float = 0.0
    """The size of the average row's list at training."""

    def to_bytes(self) -> bytes:
        packed = io.BytesIO()
        np.savez(packed, allow_pickle=False, **vars(self))
        return packed.getvalue()

    @classmethod
    def from_bytes(cls, packed: bytes) -> Self | None:
        """None if the bytes are damaged, which the archive's own checksums show."""
        try:
            with zipfile.ZipFile(io.BytesIO(packed)) as archive:
                arrays = {
                    name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                    for name in archive.namelist()
                }
            if set(arrays) != set(cls.__dataclass_fields__):
                return None
            return cls(**{key: each if each.ndim else each.item() for key, each in arrays.items()})
        except Exception:  # zipfile has a different error for each header that can be wrong
            return None


def crowding(sizes: Integers) -> float:
    """The size of the list that the average row is in."""
    return float(sizes @ sizes / max(1, sizes.sum()))


def train(
    signs_of: Callable[[Integers], Words], rows: Integers, live: Integers, checkpoint: Checkpoint
) -> IvfPartition:
    """Choose centroids from the live rows (800 at 100,000), and assign all the rows to them."""
    count = min(MOST_LISTS, math.ceil(len(live) ** (2 / 3) / 2.7))
    chosen = np.random.default_rng(0).permutation(live)[: count * _SAMPLES_PER_LIST]
    sample = np.concatenate([signs_of(part) for part in in_steps(chosen, checkpoint)])
    centroids = _cluster(sample, count, _ITERATIONS, checkpoint)
    assign = Router(centroids).assign
    assigned = [assign(signs_of(part)) for part in in_steps(rows, checkpoint)]
    lists, distances = (np.concatenate(column) for column in zip(*assigned, strict=True))
    return IvfPartition(
        centroids,
        lists.astype(np.uint16),
        trained=len(rows),
        radius=int(np.quantile(distances, _STRAY_QUANTILE)),
        crowding=crowding(np.bincount(lists)),
    )


def in_steps(array: NDArray[Any], checkpoint: Checkpoint) -> Iterator[NDArray[Any]]:
    """An array in pieces that are small enough to copy, with a checkpoint before each."""
    for start in range(0, len(array), _STEP):
        checkpoint()
        yield array[start : start + _STEP]
