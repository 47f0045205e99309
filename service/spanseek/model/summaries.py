"""What is kept of an item's samples beside their directions.

A *summary* is a head of four float64 words, and then one singular value for each direction. Those
of many items lie end to end, in the order of their bases. An item that was given as a basis has no
samples, and all its values are 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.features.probes import Stack
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.realform import complex_form, real_form
from spanseek.geometry.weights import scales_at
from spanseek_client.protocol.values import FieldName

CHECKSUM, SAMPLES, LENGTH, CENTRED, HEAD = range(5)
"""Places in a summary. LENGTH is the Frobenius norm of all the samples, cut off or not."""

Integers = NDArray[np.int64]


class Span(NamedTuple):
    """One subspace. One that was given as a basis has no summary yet."""

    basis: NDArray[Any]
    summary: Doubles | None

    @property
    def values(self) -> Doubles:
        return np.ones(len(self.basis)) if self.summary is None else self.summary[HEAD:]

    def cut(self, rank: int | None) -> "Span":
        """Its first vectors: the leading directions of samples, or the first columns of a basis."""
        if rank is None or rank >= len(self.basis):
            return self
        return Span(
            self.basis[:rank], None if self.summary is None else self.summary[: HEAD + rank]
        )

    def _in_form(self, basis: NDArray[Any], values: Doubles, growth: float) -> "Span":
        if (head := self.summary) is None:
            return Span(basis, None)
        return Span(basis, summary_of(values, head[SAMPLES], growth * head[LENGTH], head[CENTRED]))

    def as_stored(self, field: FieldName) -> "Span":
        """A complex one becomes its real form."""
        if field == "real":
            return self
        return self._in_form(real_form(self.basis), self.values.repeat(2), math.sqrt(2))

    def as_given(self, field: FieldName) -> "Span":
        """The inverse of `as_stored`."""
        if field == "real":
            return self
        return self._in_form(complex_form(self.basis), self.values[::2], 1 / math.sqrt(2))


def summary_of(values: Doubles, samples: float, length: float, centred: bool) -> Doubles:
    return np.concatenate([(0.0, samples, length, centred), values])


def summary_starts(ranks: Integers) -> Integers:
    sizes = ranks + HEAD
    return np.asarray(sizes.cumsum() - sizes)


def plain_summaries(ranks: Integers) -> Doubles:
    """Those of items with no samples."""
    summaries = np.ones(int(ranks.sum()) + HEAD * len(ranks))
    summaries[summary_starts(ranks)[:, None] + np.arange(HEAD)] = 0
    return summaries


@dataclass(slots=True)
class Spans:
    """Many subspaces: their bases, and their summaries end to end."""

    stack: Stack
    summaries: Doubles

    @classmethod
    def of(cls, spans: list[Span]) -> Self:
        bases, summaries = zip(*spans, strict=True)
        return cls.of_stack(Stack.of(bases), summaries)

    @classmethod
    def of_stack(cls, stack: Stack, given: Sequence[Doubles | None]) -> Self:
        summaries = plain_summaries(stack.ranks)
        for start, summary in zip(summary_starts(stack.ranks).tolist(), given, strict=True):
            if summary is not None:
                summaries[start : start + len(summary)] = summary
        return cls(stack, summaries)

    def weighted(self, weighting: float) -> Stack:
        """The vectors that features are made of: the scaled bases, at the size of plain ones.

        So ‖M‖²_F is the rank, as for a projector, and one `omega` suits any weighting.
        """
        if not weighting:
            return self.stack
        ranks = self.stack.ranks
        scales = scales_at(self.summaries, summary_starts(ranks) + HEAD, ranks, weighting)
        scales *= (ranks**0.25).repeat(ranks)
        return Stack(self.stack.vectors * scales.astype(np.float32)[:, None], self.stack.starts)
