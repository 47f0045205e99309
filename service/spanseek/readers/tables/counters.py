"""Columns of numbers that say when or which, and are no coordinates.

It takes two signs to leave one out: its name and how its values run, or, where there are no names,
values that run in order and are the size of a Unix time. Rising alone is never enough.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_UNIT = (
    r"(?:in )?(?:s|secs?|seconds?|[mµμun]s|msec|millis(?:econds)?|micros|nanos|min|h|hours"
    r"|utc|local|gmt)"
)
_ALWAYS_TIME = re.compile(
    rf"(?:\w+ )*(?:time ?stamps?|date ?time|date|datum|fecha|zeitstempel|unix ?time"
    rf"|日付|日期|дата)(?: \w+)*"
    rf"|(?:created|updated|recorded|logged|measured) (?:at|on)|(?:unix|epoch) {_UNIT}"
)
_TIME = re.compile(
    rf"(?:(?:elapsed|rel|relative|abs|absolute|sample|frame|event|unix|epoch"
    rf"|gps|system|device|utc) )?"
    rf"(?:times?|zeit|uhrzeit|temps|tiempo|tempo|tijd|tid|czas|время|時間|時刻|时间|elapsed|epoch|unix|clock"
    rf"|ts|when|utc|seconds|secs?|millis(?:econds)?|time ?(?:step|point|index))"
    rf"(?: {_UNIT})?|t {_UNIT}"
)
_MAYBE_TIME = re.compile(r"t|ms|year|day|week|hour|minute|\w+ time|time \w+")
_CALENDAR = re.compile(r"year|month|day|hour|minute|second")
_IDENTIFIER = re.compile(r"(?:\w+ )*id|unnamed 0(?: \d+)?|index level \d+|level 0")
_COUNTER = re.compile(
    r"(?:(?:row|line|frame|sample|step|record|packet|tick|seq|sequence|obs|observation) ?)?"
    r"(?:index|idx|no|nr|num|number|count|counter)?"
)
_MAYBE_COUNTER = re.compile(r"[nik]|count|num|number")
_UNIX_YEARS = (0.9e9, 2.6e9)  # 1998 to 2052, in seconds


def words(name: str) -> str:
    """A name as lower-case words: "timeStamp_ms" and "Time stamp (ms)" are the same."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _steps(numbers: NDArray[Any], groups: NDArray[Any]) -> NDArray[Any]:
    """The differences between each group's consecutive values."""
    order = np.argsort(groups, kind="stable")
    return np.asarray(np.diff(numbers[order])[groups[order][1:] == groups[order][:-1]])


def _in_order(numbers: NDArray[Any], steps: NDArray[Any]) -> bool:
    """Whether values run one way. They may start again, as with each new recording."""
    rising, falling = int((steps > 0).sum()), int((steps < 0).sum())
    overall = np.diff(numbers)
    restarts = numbers[1:][overall < 0]
    starts_again = len(restarts) < (overall > 0).sum() and bool((restarts == numbers[0]).all())
    return starts_again or max(rising, falling) >= 9 * min(rising, falling)


def _is_unix_time(numbers: NDArray[Any]) -> bool:
    low, high = _UNIX_YEARS
    return any(
        low * unit < numbers.min() and numbers.max() < high * unit for unit in (1, 1e3, 1e6, 1e9)
    )


def _counts(numbers: NDArray[Any], steps: NDArray[Any], fewest: int) -> bool:
    ones = [np.count_nonzero(each == 1) for each in (steps, np.diff(numbers))]
    return bool(max(ones) >= max(fewest, 0.8 * len(steps)))


def judge(
    name: str, numbers: NDArray[Any], groups: NDArray[Any], names: Sequence[str]
) -> tuple[str | None, str | None]:
    """Why a column is left out; or else, what it may be although it is kept.

    Args:
        numbers: Its first values.
        groups: For each of them, a number that is the same within a group.
        names: Of all the table's columns, as `words` gives them.
    """
    known = np.isfinite(numbers)
    numbers, said = numbers[known].astype(np.float64), words(name)
    if not len(numbers):
        return None, None
    steps = _steps(numbers, groups[known])
    moves, whole = int(np.count_nonzero(steps)), bool((numbers % 1 == 0).all())
    in_order, is_unix = _in_order(numbers, steps), _is_unix_time(numbers)
    if _ALWAYS_TIME.fullmatch(said) or (_TIME.fullmatch(said) and (in_order or is_unix)):
        return "times", None
    if _CALENDAR.fullmatch(said) and sum(bool(_CALENDAR.fullmatch(each)) for each in names) > 2:
        return "part of a date", None
    if _MAYBE_TIME.fullmatch(said):
        even = (
            moves >= 2
            and np.median(steps) > 0
            and np.allclose(steps[steps > 0], np.median(steps), 0.01)
        )
        if is_unix or (in_order and (moves >= 8 or even)):
            return "times", None
    if not name and is_unix and in_order and len(numbers) > 1 and len(names) > 1:
        return "Unix times", None
    if whole and _IDENTIFIER.fullmatch(said):
        return "identifiers", None
    if whole and name and _MAYBE_COUNTER.fullmatch(said):
        if _counts(numbers, steps, 3):
            return "row numbers", None
    elif whole and name and _COUNTER.fullmatch(said) and in_order:  # "#" has no words at all
        return "row numbers", None
    if is_unix and in_order and len(numbers) > 2:
        return None, "looks like Unix time"
    if _TIME.fullmatch(said):
        return None, "may be a time, though it is not in order"
    if whole and numbers[0] in (0, 1) and _counts(numbers, steps, 8):
        return None, "counts like row numbers"
    return None, None


def needs_judging(name: str, numbers: NDArray[Any]) -> bool:
    """A quick test that spares a wide table most of `judge`."""
    if numbers[0] > _UNIX_YEARS[0] or (
        numbers[0] in (0, 1) and numbers.max() > 1 and 1 in np.diff(numbers[:4])
    ):
        return True
    patterns = (_ALWAYS_TIME, _TIME, _MAYBE_TIME, _CALENDAR, _IDENTIFIER, _COUNTER, _MAYBE_COUNTER)
    said = words(name)
    return bool(name) and any(each.fullmatch(said) for each in patterns)
