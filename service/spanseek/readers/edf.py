"""EDF and BDF recordings: a table whose columns are the channels."""

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from spanseek.readers.extras import need
from spanseek.readers.sets import Context, VectorSet, ambiguous, unreadable
from spanseek.readers.signals import at_common_rate
from spanseek.readers.tables.grouping import table_sets
from spanseek.readers.tables.source import table_of
from spanseek_client.protocol.inputs.sets import name_key

_EVENTS = {"status", "trigger", "sti 014"}  # the channels in which recorders put event codes


def _rate(signals: list[Any], context: Context) -> float:
    """That of the channels that are asked for by name, or else the commonest."""
    options = context.options
    wanted = options.columns.split(",") if options.columns else options.column_names or []
    named = [each for each in signals if name_key(each.label) in set(map(name_key, wanted))]
    rates = Counter(each.sampling_frequency for each in named or signals)
    if named and len(rates) > 1:
        listed = {
            rate: ",".join(each.label for each in named if each.sampling_frequency == rate)
            for rate in rates
        }
        choices = {f"--columns {names!r}": f"{rate:g} Hz" for rate, names in listed.items()}
        raise ambiguous("the channels differ in their rates; choose one:", choices)
    return float(max(rates, key=lambda rate: (rates[rate], rate)))


def read_edf(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    edfio = need("edfio", "edf")
    context.check_size((path.stat().st_size,), 4)  # two bytes a value become eight
    with warnings.catch_warnings(record=True, action="always") as caught:
        recording = (edfio.read_bdf if path.suffix.lower() == ".bdf" else edfio.read_edf)(path)
        signals = list(recording.signals)
        if not signals:
            raise unreadable("it holds annotations, but no channel")
        rate = _rate(signals, context)
        columns = [each.data for each in signals if each.sampling_frequency == rate]
    for each in caught:
        context.doubt(f"{source}: {each.message}")
    if context.options.window:
        if not recording.is_continuous:
            raise unreadable("the recording has pauses (EDF+D), which windows would cross")
        if rate.is_integer():
            columns = [at_common_rate(column, int(rate), context) for column in columns]
    else:
        context.note("took each step of the recording as a sample; --window cuts it into windows")
    unused = {
        at: f"at {each.sampling_frequency:g} Hz, not {rate:g}"
        for at, each in enumerate(signals)
        if each.sampling_frequency != rate
    }
    absent = columns[0][:0]
    for at in unused:
        columns.insert(at, absent)
    events = {
        at: "event codes" for at, each in enumerate(signals) if name_key(each.label) in _EVENTS
    }
    table = table_of([each.label for each in signals], columns, events | unused)
    table.rate = (context.options.sample_rate if rate.is_integer() else None) or rate
    yield from table_sets(table, source, context)
