"""What can be told only from the sets together: that they fit, and whether they look as meant."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from spanseek.readers.paths import name_of
from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek.readers.values import doubles

_LOOKED_AT = 50
_FAINT = 0.01  # the samples' variation beside their mean, below which the mean is all that counts
_PICTURES = {"image", "animation", "video"}


def _is_all_offset(each: VectorSet) -> bool:
    if each.samples is None or len(each.samples) < 3:
        return False
    some = doubles(each.samples[:: max(1, len(each.samples) // 200)])
    mean = some.mean(axis=0)
    return bool(0 < (some - mean).std() < _FAINT * np.sqrt(np.mean(np.abs(mean) ** 2)))


class Checks:
    """Sees every set of one run."""

    def __init__(self, context: Context, given: list[Path]) -> None:
        self._context, self._given = context, given
        self._ids, self._labels, self._offsets = set[str](), set[Any](), 0
        self._may_be_offset = not (_PICTURES & {*context.files.values()} or context.options.encoder)

    @property
    def count(self) -> int:
        return len(self._ids)

    def see(self, each: VectorSet) -> None:
        options = self._context.options
        options.dim = options.dim or each.dim
        if each.dim != options.dim:
            reason = f"{each.id} has dim {each.dim}, but {options.dim} is expected"
            if self._context.has_items and not self.count:
                reason += "; the collection holds other data, so use another collection"
            raise unreadable(reason)
        if each.id in self._ids:
            raise unreadable(f"two sets have the id {each.id!r}, so one would replace the other")
        self._ids.add(each.id)
        self._context.tallies["sets of complex numbers"] += each.vectors.dtype.kind == "c"
        if len(self._labels) < 2:
            self._labels.add(each.label)
        if self.count <= _LOOKED_AT and self._may_be_offset and not options.center:
            self._offsets += _is_all_offset(each)

    def _check_labels(self) -> None:
        """One folder for each person gives every set the name of the folder above them all."""
        context, label = self._context, next(iter(self._labels))
        chosen = context.labels_are_chosen or context.options.each_row
        if len(self._labels) > 1 or self.count < 2 or len(self._given) != 1 or chosen:
            return
        if set(context.files.values()) == {"image"} and label is not None:
            context.doubt(
                f"all {self.count:,} sets have the label {label!r}; --labels-from folder labels "
                "each by its own folder"
            )
        elif len(context.files) > 1 and label == name_of(Path(os.path.abspath(self._given[0]))):
            context.note(f"every set has the label {label!r}; see --labels-from, --label-pattern")

    def finish(self) -> None:
        context = self._context
        if not self.count:
            raise unreadable("; ".join(["there is no set to read", *context.report()]))
        self._check_labels()
        if 2 * self._offsets > min(self.count, _LOOKED_AT) and "center" not in context.asked:
            context.doubt(
                "the samples vary by under 1% of their mean, so that mean is nearly all of each "
                "subspace and the rank may fall to 1; --center subtracts it"
            )
