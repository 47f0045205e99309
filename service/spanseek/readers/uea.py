"""The `.ts` files of the UEA and UCR archives: one series, with all its channels, on each line.

The libraries that define the format, aeon and sktime, are whole toolkits that cap the versions of
NumPy and scikit-learn, which is too much to ask for so plain a format.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.features.series import fitted_lift
from spanseek.readers import values
from spanseek.readers.blocks import Rows
from spanseek.readers.naming import typed_labels
from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek.readers.signals import refuse_signal_options, windows
from spanseek.readers.tables.encodings import detect_encoding
from spanseek_client.protocol.series import Series

_STAMPED = re.compile(r"\([^()]*,([^(),]*)\)")


def _series(text: str, stamped: bool, line: int) -> NDArray[Any]:
    """steps x channels. A NaN that ends every channel only pads the series to a common length."""
    texts = _STAMPED.sub(r"\1", text) if stamped else text
    channels = [channel.replace("?", "nan").split(",") for channel in texts.split(":")]
    if len(lengths := {len(channel) for channel in channels}) > 1:
        raise unreadable(f"the channels in line {line} differ in length: {sorted(lengths)}")
    try:
        matrix = np.column_stack([values.parsed(channel, len(channel)) for channel in channels])
    except ValueError as error:
        raise unreadable(f"line {line}: {error}") from None
    return matrix[: len(np.trim_zeros(np.isfinite(matrix).any(axis=1), "b")) or None]


def _usual_form(every: list[NDArray[Any]]) -> Series:
    """Single steps, unless each is one number: those span nothing to compare."""
    finite = [steps for each in every if len(steps := each[np.isfinite(each).all(axis=1)])]
    if finite and all(each.shape[1] == 1 for each in finite):
        return fitted_lift(finite)
    return Series(form="runs")


def read_uea(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    refuse_signal_options(context)
    context.check_size((path.stat().st_size,))
    tags: dict[str, bool] = {}
    cases: list[tuple[int, NDArray[Any], str]] = []
    with path.open(encoding=detect_encoding(path, context)[0]) as file:
        for number, line in enumerate((each.strip("\ufeff \t\r\n") for each in file), 1):
            if line.startswith("@"):
                name, *words = line.lower().split()
                tags[name] = words[:1] == ["true"]
            elif line and "@data" in tags and line[0] not in "#%":
                text, label = line, ""
                if tags.get("@classlabel") or tags.get("@targetlabel"):
                    text, _, label = line.rpartition(":")
                stamped = tags.get("@timestamps", False)
                cases.append((number, _series(text, stamped, number), label.strip()))
    if not cases:
        raise unreadable("it is not a time-series file, as no series follows a line with @data")
    if not context.options.window:
        context.options.lags = 1
        context.series = context.series or _usual_form([matrix for _, matrix, _ in cases])
    labels = typed_labels([label for _, _, label in cases])
    for at, ((number, matrix, _), label) in enumerate(zip(cases, labels, strict=True)):
        id, what = f"{source}#{at}", f"the series in line {number}"
        rows = Rows.of(matrix, context, what)
        if context.options.window:
            yield from windows(rows, id, None, context, label)
        elif each := rows.as_set(
            context, what, id, "samples", label, {"source": source, "position": at}
        ):
            yield each
