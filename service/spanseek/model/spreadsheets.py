"""CSV that a spreadsheet reads rightly, as the command line and the console both write it."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from spanseek_client import Classification

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_KEPT_AS_IT_IS = re.compile(r"0|[1-9][0-9]{0,10}")  # longer numbers are shown rounded
_CHANGED_BY_SPREADSHEETS = re.compile(
    r"\s*(?:[=+\-@'].*"  # a formula
    r"|(?=.*\d)[\d\s.,:/%$€£()e+\-]+(?:[ap]m)?"  # a number, a date or a time
    rf"|{_MONTH}[\s./\-]*\d+|\d+[\s./\-]*{_MONTH}|true|false)\s*|[\t\r].*",
    re.IGNORECASE | re.DOTALL,
)

VOTED = (
    "the collection's ridge does not apply under a filter, another metric or to a ready basis, so "
    "the nearest items voted, which may be far less accurate"
)
"""What to say of answers from a collection whose classifier is the ridge."""

Answers = Sequence[tuple[tuple[str, Any], Classification]]
"""Each set's id and own label, with its classification."""


def as_cell(text: str) -> str:
    """An apostrophe goes before what a spreadsheet would run, or read as a number or a date."""
    is_changed = _CHANGED_BY_SPREADSHEETS.fullmatch(text) and not _KEPT_AS_IT_IS.fullmatch(text)
    return f"'{text}" if is_changed else text


def csv_line(row: Iterable[Any]) -> str:
    """`csv` quotes only those line breaks that are part of its own, so this must end in both."""
    text = io.StringIO()
    csv.writer(text).writerow(row)
    return text.getvalue()


def answer_table(answers: Answers) -> tuple[list[str], list[list[Any]]]:
    """A header and its rows. The label is empty for "none of these"."""
    header = ["id", "label", "score", "distance", "nearest", "own_label"]
    rows: list[list[Any]] = [
        [
            id,
            answer.label,
            None if answer.label is None else round(answer.scores[0].score, 6),
            None if answer.distance is None else round(answer.distance, 6),
            answer.hits[0].id if answer.hits else None,
            own,
        ]
        for (id, own), answer in answers
    ]
    width = len(header) if any(own is not None for (_, own), _ in answers) else -1
    return header[:width], [row[:width] for row in rows]
