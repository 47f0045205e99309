"""What the held-out queries say of the chosen settings, and of simpler methods."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from spanseek.learn.tuning.choice import Choice
from spanseek.learn.tuning.estimates import Weighing
from spanseek.learn.tuning.testing import Layout
from spanseek.model.rows import Mask
from spanseek_client.protocol.tuning import Accuracy, LabelAccuracy, SizeAccuracy

_WEAKEST = 3


def _by_size(layout: Layout, choice: Choice) -> Iterator[SizeAccuracy]:
    queries, task = layout.split.queries, layout.task
    for kind in sorted({query.kind for query in queries}):
        asked = [query.rows for query in queries if query.kind == kind]
        if layout.is_whole_series:
            asked = [task.sets[layout.taken.chosen[at]] for (at,) in asked]
        sizes, weighing = list(map(len, asked)), Weighing.of(queries, kind, layout.label_shares)
        accuracy = weighing.accuracy(choice.right).model_dump()
        yield SizeAccuracy(fewest=min(sizes), most=max(sizes), queries=len(sizes), **accuracy)


def _weakest(layout: Layout, choice: Choice, usual: float) -> list[LabelAccuracy]:
    """Those that do worse than the whole, by at least about one query."""
    names, queries = list(dict.fromkeys(layout.task.labels or ())), layout.split.queries
    labels, first = np.array([(query.label, not query.kind) for query in queries]).T
    asked, right = np.bincount(labels, first), np.bincount(labels, first * choice.right)
    shares = right / asked.clip(1)
    weak = [
        at
        for at in np.argsort(shares, kind="stable")
        if shares[at] < usual and asked[at] - right[at] > 0.5
    ]
    return [
        LabelAccuracy(label=names[at], expected=shares[at], queries=int(asked[at]))
        for at in weak[: _WEAKEST if names else 0]
    ]


@dataclass(frozen=True)
class Findings:
    by_size: list[SizeAccuracy]
    """The size that matters most comes first, and all the rest is about that size."""
    weakest: list[LabelAccuracy]
    baselines: dict[str, Accuracy]
    leads: dict[str, int]
    """Over each baseline, as `Weighing.lead` gives it."""
    chance: float | None
    """What one label for all would get, unless the labels are surely told apart."""

    @classmethod
    def of(cls, layout: Layout, choice: Choice, baselines: dict[str, Mask]) -> Self:
        queries, shares = layout.split.queries, layout.label_shares
        first, even = (Weighing.of(queries, 0, each) for each in (shares, np.ones(len(shares))))
        tested = np.bincount([query.label for query in queries], first.weights)
        is_sure = even.is_surely_above(choice.right, 1 / np.count_nonzero(tested))
        return cls(
            list(_by_size(layout, choice)),
            _weakest(layout, choice, first.mean(choice.right)),
            {name: first.accuracy(right) for name, right in baselines.items()},
            {name: first.lead(choice.right, right) for name, right in baselines.items()},
            None if is_sure else float(tested.max()),
        )
