"""Labelled sets as row numbers in one pool of distinct samples, which shows what they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from spanseek.geometry.bases import check_finite
from spanseek.geometry.lapack import Doubles
from spanseek.model.rows import Integers
from spanseek_client import InvalidRequestError


def too_little(reason: str) -> InvalidRequestError:
    return InvalidRequestError(f"too little data to tune on: {reason}", code="too_little_data")


def numbered(values: Sequence[Any]) -> Integers:
    """A number for each value, from 0 in order of first appearance."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values], np.int64)


def as_sets(matrices: Sequence[NDArray[Any]], names: Sequence[str]) -> list[NDArray[Any]]:
    """Each as s x dim. What a collection would refuse is refused here, by its name."""
    sets = [np.atleast_2d(matrix) for matrix in matrices]
    for samples, name in zip(sets, names, strict=True):
        try:
            if samples.shape[1] != (dim := sets[0].shape[1]):
                raise InvalidRequestError(
                    f"got shape {samples.shape}, expected (s, {dim}) like the first set, with one "
                    "sample in each row",
                    code="dim_mismatch",
                )
            check_finite(samples, peak := max(float(samples.max()), -float(samples.min())))
            if not peak:
                raise InvalidRequestError(
                    "it is all zeros, so it spans nothing", code="zero_matrix"
                )
        except InvalidRequestError as error:
            raise InvalidRequestError(f"{name}: {error}", code=error.code) from None
    return sets


@dataclass(frozen=True)
class Pool:
    samples: Doubles
    """(distinct samples, dim)."""
    sets: list[Integers]
    labels: Integers
    center: bool
    """Whether each set, and each query, is taken less its own mean."""

    @classmethod
    def of(cls, sets: Sequence[NDArray[Any]], labels: Integers, center: bool) -> "Pool":
        samples = np.empty((sum(map(len, sets)), sets[0].shape[1]))  # unused pages cost nothing
        places: dict[int, int] = {}
        members = []
        for each in sets:
            rows = np.add(each, 0.0, dtype=np.float64)  # which also makes -0 and 0 the same bytes
            at = np.array([places.setdefault(hash(row.tobytes()), len(places)) for row in rows])
            samples[at] = rows
            members.append(at)
        return cls(samples[: len(places)], members, labels, center)

    def families(self) -> Integers:
        """A number for each set. Sets that are linked through shared samples have the same."""
        count, rows = len(self.sets), np.concatenate(self.sets)
        owners = np.repeat(np.arange(count), [len(each) for each in self.sets])
        size = count + len(self.samples)
        links = coo_array((np.ones(len(rows), bool), (owners, count + rows)), shape=(size, size))
        return numbered(connected_components(links, directed=False)[1][:count].tolist())
