"""The `.ts` files of the UEA and UCR archives: one series, with all its channels, on each line.

The libraries that define the format, aeon and sktime, are whole toolkits that cap the versions of
NumPy and scikit-learn, which is too much to ask for so plain a format.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanseek.features.series import fitted_lift
from spanseek.readers import lengths, values
from spanseek.readers.blocks import Rows
from spanseek.readers.labels import typed_labels
from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek.readers.signals import refuse_signal_options, windows
from spanseek.readers.tables.encodings import detect_encoding
from spanseek_client.protocol.series import Series

_STAMPED = re.compile(r"\([^()]*,([^(),]*)\)")


class Case(NamedTuple):
    line: int
    steps: NDArray[Any]
    label: str


def _series(text: str, stamped: bool, line: int) -> NDArray[Any]:
    """steps x channels."""
    texts = _STAMPED.sub(r"\1", text) if stamped else text
    channels = [channel.replace("?", "nan").split(",") for channel in texts.split(":")]
    if len(sizes := {len(channel) for channel in channels}) > 1:
        raise unreadable(f"the channels in line {line} differ in length: {sorted(sizes)}")
    try:
        return np.column_stack([values.parsed(channel, len(channel)) for channel in channels])
    except ValueError as error:
        raise unreadable(f"line {line}: {error}") from None


def unpadded(steps: NDArray[Any]) -> NDArray[Any]:
    """A NaN that ends every channel only pads the series to a common length."""
    return steps[: len(np.trim_zeros(np.isfinite(steps).any(axis=1), "b")) or None]


def _usual_form(every: list[NDArray[Any]]) -> Series:
    """Single steps, unless each is one number: those span nothing to compare."""
    finite = [steps for each in every if len(steps := each[np.isfinite(each).all(axis=1)])]
    if finite and all(each.shape[1] == 1 for each in finite):
        return fitted_lift(finite)
    return Series(form="runs")


def series_sets(cases: list[Case], source: str, context: Context) -> Iterator[VectorSet]:
    """Each series as one set, or else its windows."""
    refuse_signal_options(context)
    if not context.options.window:
        context.options.lags = 1
        context.series = context.series or _usual_form([case.steps for case in cases])
    labels = typed_labels([case.label for case in cases])
    for at, (case, label) in enumerate(zip(cases, labels, strict=True)):
        id, what = f"{source}#{at}", f"the series in line {case.line}"
        rows = Rows.of(case.steps, context, what)
        if context.options.window:
            yield from windows(rows, id, None, context, label)
        elif each := rows.as_set(
            context, what, id, "samples", label, {"source": source, "position": at}
        ):
            yield each


def _case(text: str, line: int, tags: dict[str, list[str]], source: str, context: Context) -> Case:
    def says(tag: str) -> bool:
        return tags.get(tag, [])[:1] == ["true"]

    label = ""
    if says("@classlabel") or says("@targetlabel"):
        text, _, label = map(str.strip, text.rpartition(":"))
        known = tags.get("@classlabel", [])[1:]
        are_steps = "," in label and label.lower() not in known and not re.search("[a-df-z]", label)
        if not text or not label or are_steps:
            raise unreadable(f"line {line} does not end with a label; it may be cut short")
        if known and label.lower() not in known:
            context.doubt(f"{source} has the label {label!r}, which its header does not list")
    steps = _series(text, says("@timestamps"), line)
    for tag, unit, found in (
        ("@serieslength", "steps", len(steps)),
        ("@dimensions", "channels", steps.shape[1]),
    ):
        declared = "".join(tags.get(tag, []))
        if re.fullmatch("[0-9]{1,9}", declared) and (says("@equallength") or unit == "channels"):
            lengths.compare(context, source, f"{unit} in a series", int(declared), found)
    return Case(line, unpadded(steps), label)


def read_uea(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    context.check_size((path.stat().st_size,))
    tags: dict[str, list[str]] = {}
    cases = []
    with path.open(encoding=detect_encoding(path, context)[0]) as file:
        for number, line in enumerate((each.strip("\ufeff \t\r\n") for each in file), 1):
            if line.startswith("@"):
                name, *words = line.lower().split()
                tags[name] = words
            elif line and "@data" in tags and line[0] not in "#%":
                cases.append(_case(line, number, tags, source, context))
    if not cases:
        raise unreadable("it is not a time-series file, as no series follows a line with @data")
    yield from series_sets(cases, source, context)
