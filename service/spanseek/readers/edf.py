"""EDF and BDF recordings: a table whose columns are the channels."""

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers import lengths, scales
from spanseek.readers.extras import need
from spanseek.readers.sets import Context, VectorSet, ambiguous, unreadable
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


def _declared_records(path: Path) -> int | None:
    """edfio puts the true number in its place. A recorder that is still running has −1."""
    with path.open("rb") as file:
        field = file.read(244)[236:].strip()
    return int(field) if field.isdigit() else None


def _columns(signals: list[Any], rate: float, context: Context) -> list[NDArray[Any]]:
    """In the collection's units, and for windows at its rate. Those of other rates are empty."""
    own = [each for each in signals if each.sampling_frequency == rate]
    gains = scales.gains({each.label: each.physical_dimension for each in own}, context)
    columns = []
    for each in signals:
        column = each.data * gains[each.label] if each.sampling_frequency == rate else np.empty(0)
        is_signal = context.options.window and len(column)
        columns.append(scales.at_common_rate(column, rate, context) if is_signal else column)
    return columns


def read_edf(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    edfio = need("edfio", "edf")
    context.check_size((path.stat().st_size,), 4)  # two bytes a value become eight
    with path.open("rb") as file:
        read = edfio.read_bdf if file.read(1) == b"\xff" else edfio.read_edf
    with warnings.catch_warnings(record=True, action="always") as caught:
        recording = read(path, header_encoding="latin-1")
        if not (signals := list(recording.signals)):
            context.skipped["recordings of annotations alone"] += 1
            return
        columns = _columns(signals, rate := _rate(signals, context), context)
    lengths.compare(context, source, "records", _declared_records(path), recording.num_data_records)
    for each in caught:
        if "header indicates" not in str(each.message):
            context.doubt(f"{source}: {each.message}")
    if not context.options.window:
        context.note("took each step of the recording as a sample; --window cuts it into windows")
    elif not recording.is_continuous:
        raise unreadable("the recording has pauses (EDF+D), which windows would cross")
    unused = {
        at: f"at {each.sampling_frequency:g} Hz, not {rate:g}"
        for at, each in enumerate(signals)
        if each.sampling_frequency != rate
    }
    events = {
        at: "event codes" for at, each in enumerate(signals) if name_key(each.label) in _EVENTS
    }
    table = table_of([each.label for each in signals], columns, events | unused)
    table.rate = scales.common_rate(rate, context) if context.options.window else rate
    yield from table_sets(table, source, context)
