"""Keeping a fit up with the items.

The first classification that finds the fit behind makes the next one. Where fits are slow, others
do not wait for it, and after each there is a rest, so that steady writes cannot stall the answers.
"""

import threading
import time
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from spanseek.engine.handle import Handle
from spanseek.engine.ridge.bases import BasesFit
from spanseek.engine.ridge.codes import CodesFit
from spanseek.engine.ridge.fits import Checkpoint, Fit, Labelled, in_runs
from spanseek.engine.ridge.samples import SamplesFit
from spanseek.model.backend import Reader
from spanseek.model.filters import LABELLED
from spanseek.model.rows import Integers
from spanseek.model.search import NO_ROWS, all_rows
from spanseek.regression.solving import MOST_EXACT

_MOST_FLOATS = 48 << 20  # of the bases that a fit by the kernel holds
_SLOW_SECONDS, _REST_PER_SECOND, _LONGEST_REST = 1.0, 2, 60
_POLL_SECONDS = 0.02


class _Latest(NamedTuple):
    fit: Fit | None
    stamp: Hashable
    marks: Integers
    rests_until: float
    """0 if it was quick to make."""


def _labelled(reader: Reader, checkpoint: Checkpoint) -> Labelled:
    rows = all_rows(reader.select(LABELLED))
    marks = np.concatenate([NO_ROWS, *map(reader.marks, in_runs(rows, checkpoint))])
    order = np.argsort(marks)
    return Labelled(rows[order], marks[order])


def _fitted(
    reader: Reader, items: Labelled, earlier: Fit | None, checkpoint: Checkpoint
) -> Fit | None:
    """The kind of fit follows from the items alone, so every process takes the same."""
    settings, counts = reader.manifest.settings, reader.select(LABELLED).counts
    if len(items.rows) < 2:
        return None
    if settings.bandwidth:
        return SamplesFit.of(reader, items, checkpoint)
    floats = settings.stored_dim * sum(rank * count for rank, count in counts.items())
    if settings.keep_bases and len(items.rows) <= MOST_EXACT and floats <= _MOST_FLOATS:
        return BasesFit.of(reader, items, earlier, checkpoint)
    return CodesFit.of(reader, items, earlier, checkpoint)


class _Follower:
    def __init__(self) -> None:
        self.latest: _Latest | None = None
        self.lock = threading.Lock()

    def catch_up(self, handle: Handle) -> _Latest:
        start, meter, last = time.monotonic(), handle.meter.without_max_work(), self.latest
        with handle.read(meter, with_samples=bool(handle.settings.bandwidth)) as reader:
            stamp = reader.stamp()
            if last and last.stamp == stamp:
                return last
            items = _labelled(reader, meter.checkpoint)
            is_same = last and np.array_equal(items.marks, last.marks)
            earlier = last.fit if last else None
            fit = earlier if is_same else _fitted(reader, items, earlier, meter.checkpoint)
        took, end = time.monotonic() - start, time.monotonic()
        # A first fit says nothing of how long it takes to follow a write.
        is_slow = last and took > _SLOW_SECONDS
        rest = end + min(_LONGEST_REST, _REST_PER_SECOND * took) if is_slow else 0.0
        self.latest = _Latest(fit, stamp, items.marks, rest)
        return self.latest


def current_fit(handle: Handle) -> tuple[Fit | None, bool]:
    """The fit, or None where the vote must answer; and whether it lacks the latest writes."""
    fits = handle.manifest.fits
    follower: _Follower = fits.get("ridge") or fits.setdefault("ridge", _Follower())
    with handle.read() as reader:
        stamp = reader.stamp()
    while True:
        last = follower.latest
        if last and last.stamp == stamp:
            return last.fit, False
        if (
            last
            and last.rests_until
            and (follower.lock.locked() or time.monotonic() < last.rests_until)
        ):
            return last.fit, True
        if follower.lock.acquire(timeout=_POLL_SECONDS):
            try:
                return follower.catch_up(handle).fit, False
            finally:
                follower.lock.release()
        handle.meter.checkpoint()
