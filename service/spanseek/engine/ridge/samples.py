"""The fit to a collection's kept samples, one by one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.engine.gathering import gathered, listed
from spanseek.engine.ridge.fits import Asked, Checkpoint, Label, Labelled, in_order, numbers_in
from spanseek.geometry.lapack import Doubles
from spanseek.model.backend import Reader
from spanseek.model.meter import Meter
from spanseek.regression.samples import Examples, SampleRidge, content_keys, thinned
from spanseek.regression.solving import MOST_LABELS
from spanseek.search.subspaces import stored_samples
from spanseek_client.protocol.requests import CreateCollection, Subspace

_MOST_BYTES = 128 << 20


def _as_given(given: Subspace) -> NDArray[Any]:
    """Its samples, centred if that was asked for."""
    assert given.samples is not None
    samples = np.atleast_2d(given.samples)
    return samples - samples.mean(axis=0, dtype=np.float64) if given.center else samples


@dataclass(frozen=True)
class SamplesFit:
    settings: CreateCollection
    labels: list[Label]
    ridge: SampleRidge

    @classmethod
    def of(cls, reader: Reader, items: Labelled, checkpoint: Checkpoint) -> Self | None:
        """None for too many labels, or if one has no kept samples and so could never be given."""
        settings, every = (
            reader.manifest.settings,
            listed(reader, items.rows, lambda *_: checkpoint()),
        )
        labels, found = (
            in_order(each.label for each in every),
            list(gathered(reader, every, _MOST_BYTES, checkpoint)),
        )
        if len(labels) > MOST_LABELS or len({each.label for each, _ in found}) < len(labels):
            return None
        sets = [_as_given(given) for _, given in found]
        numbers, samples = (
            numbers_in(labels, (each.label for each, _ in found)),
            np.concatenate(sets),
        )
        usual = np.bincount(numbers, [each.samples for each, _ in found]) / np.bincount(numbers)
        counts = usual * np.bincount(numbers_in(labels, (each.label for each in every)))
        rows, targets = Examples.of(
            content_keys(samples), numbers.repeat(list(map(len, sets))), len(labels)
        )
        stored = np.asarray(stored_samples(samples[rows], settings), np.float64)
        ridge = SampleRidge.fit(stored, targets, counts, settings.bandwidth or 1, checkpoint)
        return cls(settings, labels, ridge)

    def outputs(self, queries: Sequence[Asked], meter: Meter) -> list[Doubles | None]:
        """A basis has no samples, and a stored item's are in the fit, so those get the vote."""
        sets = {
            at: _as_given(query.request)
            for at, query in enumerate(queries)
            if query.request.samples is not None
        }
        if not sets:
            return [None] * len(queries)
        asked = list(map(thinned, sets.values()))
        size = self.ridge.kernel.landmarks.size + self.ridge.linear.weights.size
        meter.charge(4.0 * size * sum(map(len, asked)))
        outputs = self.ridge.outputs([stored_samples(each, self.settings) for each in asked])
        found = dict(zip(sets, outputs, strict=True))
        return [found.get(at) for at in range(len(queries))]
