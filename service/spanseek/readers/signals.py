"""Signals, cut into windows. A window's samples are its runs of `lags` consecutive steps."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from spanseek.features.series import runs
from spanseek.readers import values
from spanseek.readers.blocks import Block, Rows
from spanseek.readers.sets import Context, VectorSet, unreadable

_WINDOW, _MOST_LAGS, _SIGNAL_RANK = 400, 64, 6


def _pieces(rows: Rows, source: str, context: Context) -> Iterator[tuple[int, int, Block]]:
    """Pieces with no gap, each after the number of its unbroken stretch and of its first step.

    A gap is a row that lacks a value, or rows of the file that belong to something else.
    """
    stretch, steps, previous = 0, 0, -1
    for numbers, positions in rows.mended(context, source):
        whole = values.complete_rows(numbers)
        context.skipped["rows with missing values"] += int((~whole).sum())
        jumps = (np.diff(positions, prepend=previous) != 1) & (not rows.interleaved)
        cuts = np.flatnonzero(jumps[1:] | (whole[1:] != whole[:-1])) + 1
        for start, end in itertools.pairwise([0, *cuts.tolist(), len(numbers)]):
            stretch += bool(jumps[start] or not whole[start])
            if whole[start]:
                yield stretch, steps + start, Block(numbers[start:end], positions[start:end])
        steps, previous = steps + len(numbers), int(positions[-1])


def _cut(
    rows: Rows, source: str, window: int, hop: int, context: Context
) -> Iterator[tuple[int, Block]]:
    """Each window's first step and its rows."""
    for _, pieces in itertools.groupby(_pieces(rows, source, context), lambda piece: piece[0]):
        held: Block | None = None
        begin = start = end = 0
        for _, step, block in pieces:
            end = step + len(block.numbers)
            if held is None:
                begin = start = step
            elif len(held.numbers):
                block = Block(*map(np.concatenate, zip(held, block, strict=True)))
            first = end - len(block.numbers)
            while start + window <= end:
                yield start, Block(*(part[start - first :][:window] for part in block))
                start += hop
            held = Block(*(part[start - first :] for part in block))
        if start == begin:
            context.skipped["signals shorter than a window"] += 1
        else:
            context.tallies["steps after the last whole window"] += end - (start - hop + window)


def usual_lags(window: int) -> int:
    return max(2, min(_MOST_LAGS, window // 4))


def signal_rank(dim: int) -> int:
    """The default for windows of a signal, each of which would otherwise span everything."""
    return min(_SIGNAL_RANK, max(1, dim // 2))


def windows(
    rows: Rows, source: str, rate: float | None, context: Context, label: Any = None
) -> Iterator[VectorSet]:
    """One set for each window of a signal, whose rows are steps. dim is lags x channels."""
    options = context.options
    if options.kind == "basis":
        context.refuse("to a signal, whose windows give samples", "kind")
    context.refuse("to a signal, whose sets are its windows", "each_row")
    window = options.window = options.window or _WINDOW
    lags = options.lags = options.lags or usual_lags(window)
    hop = options.hop = options.hop or window
    if lags > window:
        raise unreadable(f"--lags {lags} is longer than --window {window}")
    context.note(
        f"cut into windows of {window} steps, every {hop}" + f", with {lags} lags" * (lags > 1)
    )
    if rows.interleaved:
        context.note("took the groups, whose rows take turns, as signals recorded side by side")
    for step, (part, positions) in _cut(rows, source, window, hop, context):
        if not (part != (part[0] if options.center else 0)).any():
            context.skipped["silent windows"] += 1
            continue
        context.check_size((window - lags + 1, lags, rows.width), part.itemsize)
        start, end = int(positions[0]), int(positions[-1]) + 1
        metadata: dict[str, Any] = {"source": source, "start": start, "end": end}
        if rate:
            metadata["seconds"] = start / rate
        yield VectorSet(
            f"{source}@{step}", runs(part, lags), None, label, metadata, recording=source
        )


def refuse_signal_options(context: Context) -> None:
    """For a table or an array, which only `--window` makes a signal."""
    if not context.options.window:
        context.refuse("without --window, which makes the rows a signal", "lags", "hop")
