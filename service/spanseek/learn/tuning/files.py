"""Tuning on files: which of their sets are kept, and what is held out together."""

import heapq
import itertools
import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spanseek.learn.tuning.pool import as_sets, too_little
from spanseek.learn.tuning.procedure import run
from spanseek.learn.tuning.task import Task, held_out_recordings
from spanseek.model.meter import Meter
from spanseek.readers.feeding import context_for
from spanseek.readers.reading import Paths, read_sets
from spanseek.readers.sets import Context, VectorSet
from spanseek_client import CollectionInfo, InvalidRequestError
from spanseek_client.protocol.inputs.sets import name_key
from spanseek_client.protocol.tuning import Aim, Tuning, labels_to_tune, samples_to_tune
from spanseek_client.protocol.wording import quoted

READING_SHARE = 0.1
"""Of the progress that `tune_files` reports."""

_MOST_VALUES = 60_000_000  # kept in memory; a trial uses fewer still
_SET_OVERHEAD = 200  # in values


class FileAim(Aim):
    """What to tune some files for."""

    hold_out_pattern: str | None = None
    """A regular expression. Sets in whose ids it finds the same text are held out together."""
    hold_out_column: str | None = None
    """The same, by a table's column."""


@dataclass(frozen=True)
class Tuned:
    tuning: Tuning
    reading: dict[str, Any]
    """The options for reading that were chosen too."""
    context: Context


def _kept(sets: Iterable[VectorSet], ordered: bool) -> tuple[list[VectorSet], int]:
    """As many sets as fit, in their order, and the number of all.

    The label that has the most gives one up, chosen by a hash of its id.
    """
    heaps: dict[Any, list[tuple[int, int, VectorSet]]] = defaultdict(list)
    sizes, total, count = Counter[Any](), 0, 0
    for count, each in enumerate(sets, 1):
        label, samples = each.label, samples_to_tune(each)
        step = -(-samples.size * 20 // _MOST_VALUES)  # one set may take a twentieth
        samples = np.array(samples[:: 1 if ordered else step])
        turn = zlib.crc32(each.id.encode(errors="replace"))
        heapq.heappush(heaps[label], (turn, count, replace(each, samples=samples)))
        sizes[label] += samples.size + _SET_OVERHEAD
        total += samples.size + _SET_OVERHEAD
        while total > _MOST_VALUES:
            fullest = max(sizes, key=sizes.__getitem__)
            freed = heapq.heappop(heaps[fullest])[2].vectors.size + _SET_OVERHEAD
            sizes[fullest], total = sizes[fullest] - freed, total - freed
    entries = sorted((entry for heap in heaps.values() for entry in heap), key=lambda each: each[1])
    return [each for _, _, each in entries], count


def _by_pattern(sets: list[VectorSet], pattern: str) -> list[Any]:
    try:
        found = [re.search(pattern, each.id) for each in sets]
    except re.error as error:
        raise InvalidRequestError(f"--hold-out-pattern is no regular expression: {error}") from None
    if None in found:
        raise InvalidRequestError(
            f"--hold-out-pattern finds nothing in the id {quoted(sets[found.index(None)].id)}"
        )
    return [match.groups() or match[0] for match in found if match]


def _by_column(sets: list[VectorSet], column: str, paths: Paths, context: Context) -> list[Any]:
    """The column is read as if it held the labels."""
    options = context.options
    if not (options.group_column or options.each_row):
        raise InvalidRequestError(
            "--hold-out-column needs the sets of --group-column or --each-row"
        )
    for use in (use for columns in context.tables for use in columns if use.use == "numbers"):
        if name_key(column) in (name_key(use.name or ""), str(use.number)):
            raise InvalidRequestError(
                f"the column {quoted(column)} is among the numbers; leave it out with --columns"
            )
    relabelled = options.model_copy(update={"label_column": column})
    again = Context(relabelled, asked=frozenset({"label_column"}), own_encoder=options.encoder)
    values = {each.id: each.label for each in read_sets(paths, again)}
    return [values[each.id] for each in sets]


def _sets_to_tune(
    paths: Paths,
    given: dict[str, Any],
    info: CollectionInfo | None,
    aim: FileAim,
    progress: Callable[[float], None],
) -> tuple[Iterator[VectorSet], Context, dict[str, Any]]:
    """The sets, how they are read, and the options that this took beyond those given.

    Only the first set shows that the files are signals, which are then read again as plain steps.
    """

    def read(options: dict[str, Any]) -> tuple[Generator[VectorSet], Context]:
        context = context_for(info, options, condense=True)
        return read_sets(paths, context, lambda done, total, _: progress(done / total)), context

    sets, context = read(given)
    had_lags, first = context.options.lags, next(sets)
    if had_lags or not (first.recording and context.options.lags and aim.is_ordered(True)):
        return itertools.chain([first], sets), context, {}
    sets.close()
    return *read(given | {"lags": 1}), {"lags": 1}


def label_guess(column: str) -> str:
    return (
        f"tuning needs labels, so the column {quoted(column)} was taken for them; if that is "
        "wrong, give --label-column"
    )


def tune_files(
    paths: Paths,
    given: dict[str, Any],
    info: CollectionInfo | None,
    aim: FileAim,
    meter: Meter,
    progress: Callable[[float], None],
) -> Tuned:
    """Read files with the options `given`, as a collection would, and tune on their sets."""
    if aim.hold_out_pattern and aim.hold_out_column:
        raise InvalidRequestError("give --hold-out-pattern or --hold-out-column, not both")
    every, context, reading = _sets_to_tune(
        paths, given, info, aim, lambda share: progress(READING_SHARE * share)
    )
    first = next(every)
    is_series = context.settings.get("series") or (info and info.series)
    ordered = aim.is_ordered(context.options.gives_steps or bool(is_series))
    sets, count = _kept(itertools.chain([first], every), ordered)
    samples = as_sets([each.vectors for each in sets], [each.id for each in sets], ordered)
    labels, groups, notes = labels_to_tune(sets), None, []
    if labels is None and count == 1 and (column := context.likely_labels) and not info:
        chosen = {"label_column": column}
        try:
            tuned = tune_files(paths, given | chosen, None, aim, meter, progress)
        except InvalidRequestError as error:
            error.message += f" ({label_guess(column)})"
            raise
        return replace(tuned, reading=tuned.reading | chosen)
    if labels is None and count == 1:
        raise too_little(
            f"{first.id} was read as one set with no label; see --label-column, --group-column "
            "and --window"
        )
    if labels and count > 1 and len(set(labels)) == 1:
        raise too_little(
            f"all {count:,} sets have the label {quoted(labels[0])}; --labels-from folder labels "
            "each by its own folder, and --label-column by a table's column"
        )
    if aim.hold_out_pattern:
        groups = _by_pattern(sets, aim.hold_out_pattern)
    elif aim.hold_out_column:
        groups = _by_column(sets, aim.hold_out_column, paths, context)
    elif labels and first.recording:
        groups, note = held_out_recordings(labels, [each.recording for each in sets])
        notes.append(note)
    meter.check("max_dim", first.dim, "dim")
    task = Task(
        samples,
        labels,
        groups,
        aim.query_size,
        aim.unknown,
        bool(context.options.center),
        ordered,
        are_signals=bool(context.options.window and context.options.lags),
        are_pixels=context.options.gives_pixels,
        full_sizes=[each.moments.count if each.moments else len(each.vectors) for each in sets],
        drawn_from=count,
        notes=notes,
    )
    tuning = run(task, meter, lambda share: progress(READING_SHARE + (1 - READING_SHARE) * share))
    tuning.settings["tuned_for"] |= aim.model_dump(include={"ordered"}, exclude_none=True)
    return Tuned(tuning, reading, context)
