"""Labelled sets as row numbers in one pool of samples, which shows what they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.geometry.bases import check_finite
from spanseek.geometry.lapack import Doubles
from spanseek.learn.tuning.sharing import shared_marks
from spanseek.model.rows import Integers
from spanseek.regression.samples import content_keys
from spanseek_client import InvalidRequestError


def too_little(reason: str) -> InvalidRequestError:
    return InvalidRequestError(f"too little data to tune on: {reason}", code="too_little_data")


def numbered(values: Sequence[Any]) -> Integers:
    """A number for each value, from 0 in order of first appearance."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(value, len(numbers)) for value in values], np.int64)


def distinct_rows(sets: list[Integers], labels: Integers) -> tuple[Integers, Integers]:
    """The rows of some sets, and their labels. A sample counts once, however many hold it."""
    rows, firsts = np.unique(np.concatenate(sets), return_index=True)
    return rows, np.repeat(labels, [len(each) for each in sets])[firsts]


def as_sets(
    matrices: Sequence[NDArray[Any]], names: Sequence[str], ordered: bool = False
) -> list[NDArray[Any]]:
    """Each as s x dim. What a collection would refuse is refused here, by its name."""
    sets = [
        each[:, None] if ordered and each.ndim == 1 else np.atleast_2d(each) for each in matrices
    ]
    for samples, name in zip(sets, names, strict=True):
        try:
            if samples.shape[1] != (dim := sets[0].shape[1]):
                raise InvalidRequestError(
                    f"got shape {samples.shape}, expected (s, {dim}) like the first set, with one "
                    "sample in each row",
                    code="dim_mismatch",
                )
            check_finite(samples, peak := max(float(samples.max()), -float(samples.min())))
            if not (peak or ordered):
                raise InvalidRequestError(
                    "it is all zeros, so it spans nothing", code="zero_matrix"
                )
        except InvalidRequestError as error:
            raise InvalidRequestError(f"{name}: {error}", code=error.code) from None
    return sets


@dataclass(frozen=True)
class Pool:
    samples: Doubles
    """(samples, dim). One that several sets share is there once."""
    sets: list[Integers]
    labels: Integers
    center: bool
    """Whether each set, and each query, is taken less its own mean."""
    counts: Doubles
    """Each label's number of samples, with those that are not here."""

    @classmethod
    def of(
        cls,
        sets: Sequence[NDArray[Any]],
        labels: Integers,
        center: bool,
        counts: Doubles,
        *,
        may_share: bool = True,
    ) -> "Pool":
        if may_share:
            members = shared_marks([content_keys(each) for each in sets], labels)
        else:
            ends = np.cumsum([len(each) for each in sets])
            members = np.split(np.arange(ends[-1]), ends[:-1])
        samples = np.empty((max(each.max() for each in members) + 1, sets[0].shape[1]))
        for rows, each in zip(members, sets, strict=True):
            samples[rows] = each
        return cls(samples, members, labels, center, counts)
