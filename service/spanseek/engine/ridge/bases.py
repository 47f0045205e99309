"""The fit to a small collection, by the exact kernel between its subspaces."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from spanseek.engine.ridge.fits import (
    Asked,
    Checkpoint,
    Label,
    Labelled,
    in_order,
    in_runs,
    labels_of,
    numbers_in,
    place_of,
)
from spanseek.features.hadamard import Floats
from spanseek.features.probes import Stack
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.weights import scaled, scales_of
from spanseek.model.backend import Reader
from spanseek.model.meter import Meter, comparison_work
from spanseek.model.rows import Integers
from spanseek.model.summaries import HEAD
from spanseek.regression.overlaps import Blends, overlaps
from spanseek.regression.solving import Linear, by_kernel, one_hot

_QUERIES_AT_ONCE = 64


def _scaled_bases(reader: Reader, rows: Integers, checkpoint: Checkpoint) -> list[Floats]:
    settings, found = reader.manifest.settings, []
    dim = settings.stored_dim
    for some in in_runs(rows, checkpoint):
        bases = reader.bases(some)
        places = zip(
            reader.records(some), bases.offsets, bases.summary_starts(dim) + HEAD, strict=True
        )
        for record, offset, start in places:
            basis = bases.floats[offset:][: record.rank * dim].reshape(-1, dim)
            values = bases.summaries[start:][: record.rank]
            found.append(basis * scales_of(values, settings.weighting).astype(np.float32)[:, None])
    return found


@dataclass(frozen=True)
class BasesFit:
    marks: Integers
    own_labels: list[Label]
    stack: Stack
    """The items' scaled bases."""
    gram: Doubles
    labels: list[Label]
    linear: Linear
    blends: Blends | None
    """One for each label. They are quicker to compare with than the items, if there is room."""
    left_out: Doubles
    weighting: float

    @classmethod
    def of(cls, reader: Reader, items: Labelled, earlier: object, checkpoint: Checkpoint) -> Self:
        """Only the items that an `earlier` fit lacks are read and compared."""
        count = len(items.rows)
        own, bases = np.empty(count, object), np.empty(count, object)
        gram, is_new = np.empty((count, count)), np.ones(count, bool)
        if isinstance(earlier, BasesFit):
            _, ours, theirs = np.intersect1d(items.marks, earlier.marks, True, True)
            old = np.split(earlier.stack.vectors, earlier.stack.starts[1:-1])
            for at, other in zip(ours, theirs, strict=True):
                own[at], bases[at], is_new[at] = earlier.own_labels[other], old[other], False
            gram[np.ix_(ours, ours)] = earlier.gram[np.ix_(theirs, theirs)]
        new, rows = np.flatnonzero(is_new), items.rows[is_new]
        fetched = labels_of(reader, rows, checkpoint), _scaled_bases(reader, rows, checkpoint)
        for at, label, basis in zip(new, *fetched, strict=True):
            own[at], bases[at] = label, basis
        stack, labels = Stack.of(bases.tolist()), in_order(own)
        if len(new):
            fresh = stack if len(new) == count else Stack.of(fetched[1])
            gram[new] = overlaps(fresh, stack, checkpoint)
            gram[:, new] = gram[new].T
        linear, left_out = by_kernel(gram, one_hot(numbers_in(labels, own), len(labels)))
        weighting = reader.manifest.settings.weighting
        vectors, dim = stack.vectors.shape
        has_room = len(labels) * dim <= 4 * vectors
        blends = Blends.of(stack, linear.weights, checkpoint) if has_room else None
        return cls(
            items.marks, own.tolist(), stack, gram, labels, linear, blends, left_out, weighting
        )

    def _outputs(self, bases: list[Doubles], meter: Meter) -> Doubles:
        asked, (vectors, dim) = Stack.of(bases), self.stack.vectors.shape
        if self.blends:
            meter.charge(dim**2 * (len(asked.vectors) + len(asked) * len(self.labels)))
            return self.blends.overlaps(asked) + self.linear.intercept
        meter.charge(comparison_work(1, dim, len(asked.vectors), vectors))
        return self.linear(overlaps(asked, self.stack, meter.checkpoint))

    def outputs(self, queries: Sequence[Asked], meter: Meter) -> list[Doubles | None]:
        found: list[Doubles | None] = [None] * len(queries)
        bases = {}
        for at, query in enumerate(queries):
            if (place := place_of(self.marks, query.mark)) is not None:
                found[at] = self.left_out[place]
            elif span := query.span:
                bases[at] = scaled(span.basis, span.values, self.weighting)
        places = list(bases)
        for start in range(0, len(places), _QUERIES_AT_ONCE):
            some = places[start : start + _QUERIES_AT_ONCE]
            for at, outputs in zip(
                some, self._outputs([bases[at] for at in some], meter), strict=True
            ):
                found[at] = outputs
        return found
