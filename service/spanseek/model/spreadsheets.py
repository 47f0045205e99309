"""CSV that a spreadsheet reads rightly, as the command line and the console both write it."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_KEPT_AS_IT_IS = re.compile(r"0|[1-9][0-9]{0,10}")  # longer numbers are shown rounded
_CHANGED_BY_SPREADSHEETS = re.compile(
    r"\s*(?:[=+\-@'].*"  # a formula
    r"|(?=.*\d)[\d\s.,:/%$€£()e+\-]+(?:[ap]m)?"  # a number, a date or a time
    rf"|{_MONTH}[\s./\-]*\d+|\d+[\s./\-]*{_MONTH}|true|false)\s*|[\t\r].*",
    re.IGNORECASE | re.DOTALL,
)


def as_cell(text: str) -> str:
    """An apostrophe goes before what a spreadsheet would run, or read as a number or a date."""
    is_changed = _CHANGED_BY_SPREADSHEETS.fullmatch(text) and not _KEPT_AS_IT_IS.fullmatch(text)
    return f"'{text}" if is_changed else text


def csv_line(row: Iterable[Any]) -> str:
    """`csv` quotes only those line breaks that are part of its own, so this must end in both."""
    text = io.StringIO()
    csv.writer(text).writerow(row)
    return text.getvalue()
