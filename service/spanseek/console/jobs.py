"""What is done with dropped files in the process that reads them."""

import copy
import hashlib
import itertools
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from spanseek.encoders.progress import Count
from spanseek.model.watching import Progress
from spanseek.readers.feeding import is_grouping_open
from spanseek.readers.reading import read_sets
from spanseek.readers.sets import Context, VectorSet
from spanseek_client import InvalidRequestError, LimitError, Limits

ROOT, SCRATCH = "dropped", "spanseek-upload-"
"""The folder in which the files are put, and the start of its parent's name."""

_PAUSE = 0.1  # seconds between two reports of one step


class Teller:
    """Says how far a job has come."""

    def __init__(self, send: Callable[[Progress], None]) -> None:
        self._send, self._step, self._told = send, "", 0.0
        self._is_embedding = False

    def __call__(self, step: str, share: float | None) -> None:
        if step != self._step or time.monotonic() > self._told + _PAUSE:
            self._step, self._told = step, time.monotonic()
            self._send(Progress(step, share))

    def reading(self, share: float) -> None:
        if not self._is_embedding:
            self("reading the files", share)

    def embedding(self, count: Count) -> None:
        """A model takes nearly all of the time, so its count is the truer one."""
        self._is_embedding = bool(count.total) and count.done != count.total
        if count.total and self._is_embedding:
            self(str(count), count.done / count.total)


class Read(NamedTuple):
    sets: list[VectorSet]
    context: Context


def _without_the_root(each: VectorSet) -> VectorSet:
    """Our own folder is no label. Loose pictures have no name, so their contents give them one."""
    each = replace(each, origin=None)  # the browser does not say where a file came from
    if each.id == ROOT:
        digest = hashlib.sha256(each.vectors.tobytes()).hexdigest()[:8]
        each = replace(each, id=f"{ROOT}/images-{digest}")
    is_ours = each.label == ROOT or str(each.label).startswith(SCRATCH)
    return replace(each, label=None) if is_ours else each


def _sets(paths: list[Path], context: Context, teller: Teller) -> Generator[VectorSet]:
    with closing(read_sets(paths, context, lambda at, of, _: teller.reading(at / of))) as sets:
        yield from map(_without_the_root, sets)


def _held(sets: Iterator[VectorSet], context: Context) -> Read:
    held, size = [], 0
    for each in sets:
        held.append(each)
        if (size := size + each.vectors.nbytes) > context.options.max_bytes:
            raise LimitError("these files unpack to too much for the console; use the command line")
    return Read(held, context)


def read_all(context: Context, paths: list[Path], teller: Teller) -> Read:
    with closing(_sets(paths, context, teller)) as sets:
        return _held(sets, context)


class Asking(NamedTuple):
    is_test: bool
    is_part: bool
    """Whether more files come in other uploads."""
    only: int | None = None
    """The position of the one set that is wanted."""


def _are_single_rows(first: list[VectorSet], context: Context, asking: Asking) -> bool:
    """Whether the queries should be rows or pictures, which only the first two sets show.

    A set that was put together by the true labels has been given part of its answer. A search
    with just one folder of pictures means them as a set.
    """
    options = context.options
    if context.groups_by_label and any(each.label is not None for each in first):
        has_column = any(context.found.get("label_column", ()))
        return asking.is_test or asking.is_part or len(first) > 1 or has_column
    return bool(context.tables and options.label_column and not options.group_column)


def read_queries(context: Context, asking: Asking, paths: list[Path], teller: Teller) -> Read:
    by_rows, is_open = copy.deepcopy(context), is_grouping_open(context)
    by_rows.options.each_row = True
    with closing(_sets(paths, context, teller)) as sets:
        first = list(itertools.islice(sets, 2))
        are_rows = is_open and _are_single_rows(first, context, asking)
        if are_rows and context.options.center and asking.is_test:
            raise InvalidRequestError(
                "a test on sets that the true labels put together would be too kind, and this "
                "collection subtracts each set's mean, which leaves nothing of a single row; "
                "choose a --group-column, or else --no-each-row"
            )
        if not are_rows or context.options.center:
            every = itertools.chain(first, sets)
            end = None if asking.only is None else asking.only + 1
            return _held(itertools.islice(every, asking.only, end), context)
    return read_queries(by_rows, asking, paths, teller)


def tune_all(
    options: dict[str, Any], aim: dict[str, Any], limits: Limits, paths: list[Path], teller: Teller
) -> dict[str, Any]:
    """It gives what the page needs to make the collection."""
    from spanseek.learn.tuning.files import READING_SHARE, FileAim, tune_files
    from spanseek.model.meter import Meter

    def tell(share: float) -> None:
        if share < READING_SHARE:
            teller.reading(share / READING_SHARE)
        else:
            teller("trying hundreds of settings", (share - READING_SHARE) / (1 - READING_SHARE))

    tuned = tune_files(paths, options, None, FileAim.parse(aim), Meter(limits), tell)
    return {"tuning": tuned.tuning, "reading": tuned.reading, "dim": tuned.context.options.dim}
