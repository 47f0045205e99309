"""A moment becomes ISO 8601 text that sorts as time does, and a duration becomes seconds.

The text depends on the moment alone, not on its type or unit: `2024-03-01` at midnight, else
`2024-03-01T12:30:00`, with a fraction only if there is one. A moment with a time zone is given in
UTC and ends in `+00:00`. `Z` would not do, as it sorts after the point that starts a fraction.
"""

import datetime
import math
from fractions import Fraction
from typing import Any

import numpy as np

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.inputs.foreign import offers

_FINER_THAN_MICROSECONDS = ("ns", "ps", "fs", "as")
# Exact, so that a duration is rounded once, and to the same float from every unit.
_SECONDS_IN: dict[str, int | Fraction] = {"W": 604800, "D": 86400, "h": 3600, "m": 60} | {
    unit: Fraction(1, 1000**power)
    for power, unit in enumerate(("s", "ms", "us", *_FINER_THAN_MICROSECONDS))
}


def _text(moment: datetime.datetime, finer_digits: str = "") -> str:
    """`finer_digits` are those of the fraction that follow the microseconds."""
    zone = ""
    if moment.utcoffset() is not None:
        moment, zone = moment.astimezone(datetime.UTC), "+00:00"
    finer_digits = finer_digits.rstrip("0")
    finer_digits = finer_digits.ljust(3 * math.ceil(len(finer_digits) / 3), "0")
    day, time = moment.date().isoformat(), moment.time()
    if finer_digits:
        return f"{day}T{time.isoformat('microseconds')}{finer_digits}{zone}"
    return f"{day}T{time.isoformat()}{zone}" if zone or time != datetime.time() else day


def moment_text(moment: datetime.date | np.datetime64) -> str:
    if isinstance(moment, datetime.datetime):
        return _text(moment, f"{getattr(moment, 'nanosecond', 0):03}")  # as a pandas Timestamp has
    if isinstance(moment, datetime.date):
        return moment.isoformat()
    if np.datetime_data(moment.dtype)[0] in _FINER_THAN_MICROSECONDS:
        whole, fraction = str(moment).split(".")
        return _text(datetime.datetime.fromisoformat(f"{whole}.{fraction[:6]}"), fraction[6:])
    plain = moment.item()
    if not isinstance(plain, datetime.date):
        raise InvalidRequestError(f"expected a date in the years 1 to 9999, got {moment}")
    return moment_text(plain)


def seconds(duration: Any) -> float:
    """The length of a timedelta of Python, NumPy or pandas."""
    if offers(duration, "to_timedelta64"):  # pandas's own total_seconds drops nanoseconds
        duration = duration.to_timedelta64()
    if isinstance(duration, datetime.timedelta):
        return duration.total_seconds()
    unit, step = np.datetime_data(duration.dtype)
    if unit not in _SECONDS_IN:
        raise InvalidRequestError(f"a duration of {duration} has no fixed number of seconds")
    return float(int(duration.astype(np.int64)) * step * _SECONDS_IN[unit])
