"""What the three kinds of fit have in common."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from spanseek.features.codes import Bytes
from spanseek.geometry.lapack import Doubles
from spanseek.model.backend import Reader
from spanseek.model.meter import Meter
from spanseek.model.rows import Integers
from spanseek.model.summaries import Span
from spanseek.search.searcher import RECORDS_AT_ONCE
from spanseek_client.protocol.requests import Classify

Label = str | int
Checkpoint = Callable[[], None]


class Asked(NamedTuple):
    """A query, with what its search has made of it."""

    request: Classify
    span: Span | None
    code: Bytes | None
    mark: int | None
    """Of a stored query, which must be left out of the fit."""


class Fit(Protocol):
    """It never changes, so threads may share one."""

    @property
    def labels(self) -> Sequence[Label]: ...

    def outputs(self, queries: Sequence[Asked], meter: Meter) -> list[Doubles | None]:
        """For each query an output for each label, or None where the vote must answer."""


class Labelled(NamedTuple):
    """A collection's labelled items, in order of their marks."""

    rows: Integers
    marks: Integers


def in_runs(
    rows: Integers, checkpoint: Checkpoint, size: int = RECORDS_AT_ONCE
) -> Iterator[Integers]:
    for start in range(0, len(rows), size):
        checkpoint()
        yield rows[start : start + size]


def labels_of(reader: Reader, rows: Integers, checkpoint: Checkpoint) -> list[Label]:
    records = (record for some in in_runs(rows, checkpoint) for record in reader.records(some))
    return ["" if record.label is None else record.label for record in records]


def in_order(labels: Iterable[Label]) -> list[Label]:
    """Each once, in an order that every process shares, as it decides ties."""
    return sorted(set(labels), key=lambda label: (isinstance(label, str), label))


def numbers_in(known: Sequence[Label], labels: Iterable[Label]) -> Integers:
    numbers = {label: number for number, label in enumerate(known)}
    return np.fromiter((numbers[label] for label in labels), np.int64)


def place_of(marks: Integers, mark: int | None) -> int | None:
    """Where a mark is among ascending ones."""
    if mark is None:
        return None
    at = int(marks.searchsorted(mark))
    return at if at < len(marks) and marks[at] == mark else None
