"""The fit to a large collection, by the features in its stored codes.

The features are whole numbers, so their sums are exact. Adding and deleting items therefore leaves
the very sums that reading all the items afresh would give.
"""

import copy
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
from spanseek.features.codes import Bytes
from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.model.backend import Reader
from spanseek.model.manifest import Manifest
from spanseek.model.meter import Meter
from spanseek.model.rows import Integers
from spanseek.model.summaries import Spans
from spanseek.regression.solving import MOST_LABELS, Leverage, Linear, Sums, by_features, one_hot

_MOST_FEATURES = 4096  # a fit takes their number cubed
_ROWS_AT_ONCE = 1024  # sums of so many products of two bytes are exact in float32


def _used(manifest: Manifest, codes: Bytes) -> Bytes:
    """The part of each code that the fit uses."""
    is_binary = manifest.settings.feature_map == "binary"
    return codes[:, : _MOST_FEATURES // 8 if is_binary else _MOST_FEATURES]


def _features(manifest: Manifest, codes: Bytes) -> Floats:
    if manifest.settings.feature_map == "binary":
        return np.unpackbits(codes, axis=1).astype(np.float32)
    return np.asarray(codes - np.float32(128))


def _relabelled(sums: Sums, old: Sequence[Label], new: Sequence[Label]) -> Sums:
    """The sums with a column for each of the new labels. Those that go must have no item left."""
    moved, kept = copy.copy(sums), set(new)
    moved.by_label, moved.label_counts = np.zeros((len(sums.totals), len(new))), np.zeros(len(new))
    theirs = [at for at, label in enumerate(old) if label in kept]
    ours = numbers_in(new, (old[at] for at in theirs))
    moved.by_label[:, ours] = sums.by_label[:, theirs]
    moved.label_counts[ours] = sums.label_counts[theirs]
    return moved


@dataclass(frozen=True)
class CodesFit:
    manifest: Manifest
    marks: Integers
    codes: Bytes
    """Kept because a deleted item's is needed once more, to take it out of the sums."""
    numbers: Integers
    """Of each item's label."""
    labels: list[Label]
    sums: Sums
    linear: Linear
    leverage: Leverage

    @classmethod
    def of(
        cls, reader: Reader, items: Labelled, earlier: object, checkpoint: Checkpoint
    ) -> Self | None:
        """Only the items that an `earlier` fit lacks are read. None for too many labels."""
        manifest, count = reader.manifest, len(items.rows)
        codes = _used(manifest, np.empty((0, manifest.layout.code_width), np.uint8))
        sums, known = Sums(_features(manifest, codes).shape[1], 0), list[Label]()
        codes, own = np.empty((count, codes.shape[1]), np.uint8), np.empty(count, object)
        is_new = np.ones(count, bool)

        def add(some_codes: Bytes, numbers: Integers, sign: int) -> None:
            for some in in_runs(np.arange(len(numbers)), checkpoint, _ROWS_AT_ONCE):
                targets = one_hot(numbers[some], len(sums.label_counts))
                sums.add(_features(manifest, some_codes[some]), targets, sign)

        if isinstance(earlier, CodesFit):
            _, ours, theirs = np.intersect1d(items.marks, earlier.marks, True, True)
            sums, known = copy.deepcopy(earlier.sums), earlier.labels
            codes[ours], is_new[ours] = earlier.codes[theirs], False
            own[ours] = np.array(known, object)[earlier.numbers[theirs]]
            add(np.delete(earlier.codes, theirs, axis=0), np.delete(earlier.numbers, theirs), -1)
        for some in in_runs(np.flatnonzero(is_new), checkpoint):
            rows = items.rows[some]
            codes[some] = _used(manifest, reader.codes(rows))
            own[some] = labels_of(reader, rows, checkpoint)
        if len(labels := in_order(own)) > MOST_LABELS:
            return None
        sums, numbers = _relabelled(sums, known, labels), numbers_in(labels, own)
        add(codes[is_new], numbers[is_new], 1)
        return cls(manifest, items.marks, codes, numbers, labels, sums, *by_features(sums))

    def _code(self, query: Asked) -> Bytes:
        if query.code is not None and len(query.code):
            return query.code
        assert query.span
        weighted = Spans.of([query.span]).weighted(self.manifest.settings.weighting)
        return np.asarray(self.manifest.feature_map.codes(weighted)[0])

    def outputs(self, queries: Sequence[Asked], meter: Meter) -> list[Doubles | None]:
        meter.charge(4.0 * len(queries) * self.linear.weights.size)
        codes = _used(self.manifest, np.array([self._code(query) for query in queries]))
        features = _features(self.manifest, codes)
        found = self.linear(features)
        for at, query in enumerate(queries):
            if (place := place_of(self.marks, query.mark)) is not None:
                meter.charge(4.0 * self.leverage.root.size)
                target = one_hot(self.numbers[[place]], len(self.labels))
                found[at] = self.leverage.left_out(features[[at]], found[[at]], target)
        return list(found)
