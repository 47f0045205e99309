"""A single value becomes the string, number or boolean that it stands for.

Bytes are UTF-8 text, an enum is its value, a UUID or a path is its text, and a date is ISO 8601
text. A number of any library is that number. An id or a label is then a string or a whole number.
"""

import datetime
import enum
import math
import numbers
import os
import sys
import uuid
from collections import UserString
from decimal import Decimal
from typing import Any

import numpy as np

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.inputs.foreign import (
    guarded,
    is_array,
    is_bytes,
    is_pandas,
    offers,
    to_numpy,
)
from spanseek_client.protocol.inputs.times import moment_text
from spanseek_client.protocol.wording import quoted

LONGEST_TEXT = 1024
_PLAIN = frozenset({str, int, float, bool, type(None)})


def check_text(text: str) -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InvalidRequestError(f"{quoted(text)} is not valid Unicode") from None
    return text


def _decoded(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeDecodeError:
        raise InvalidRequestError(f"the bytes {quoted(raw)} are not UTF-8 text") from None


def _is_marked_missing(value: Any) -> bool:
    if isinstance(value, np.datetime64 | np.timedelta64):
        return bool(np.isnat(value))
    pandas = sys.modules.get("pandas")
    marks = (np.ma.masked, getattr(pandas, "NA", None), getattr(pandas, "NaT", None))
    return any(value is mark for mark in marks)


@guarded
def _foreign_scalar(value: Any) -> Any:
    if isinstance(value, enum.Enum):
        return scalar(value.value)
    if isinstance(value, str):
        return str.__str__(value)  # a subclass may print as something else
    if isinstance(value, float | np.floating):
        return float(value)
    if isinstance(value, int | np.integer) and not isinstance(value, np.timedelta64):
        return int(value)
    if isinstance(value, np.bool_):
        return bool(value)
    if is_bytes(value):
        return _decoded(bytes(value))
    if _is_marked_missing(value):
        return math.nan
    if isinstance(value, datetime.date | np.datetime64):
        return moment_text(value)
    if isinstance(value, datetime.time):
        return value.isoformat()
    if isinstance(value, np.generic):  # a duration, a complex number or a structured record
        return value
    if isinstance(value, Decimal | numbers.Real):
        number = float(value)
        return whole if math.isfinite(number) and (whole := math.floor(value)) == value else number
    if isinstance(value, os.PathLike):
        return scalar(os.fspath(value))
    if isinstance(value, uuid.UUID | UserString) or is_pandas(value, "Interval"):
        return str(value)
    if is_pandas(value, "Period"):
        return moment_text(value.start_time)
    if offers(value, "as_py"):  # a scalar of Arrow
        return scalar(value.as_py())
    if is_array(value) and getattr(value, "ndim", None) == 0:
        return scalar(to_numpy(value)[()])
    return value


def scalar(value: Any) -> Any:
    """The plain form of a single value. Every mark of a missing value but None becomes NaN.

    Anything else comes back as it is, for the caller to read or to refuse.
    """
    return value if type(value) in _PLAIN else _foreign_scalar(value)


def is_nan(value: object) -> bool:
    return type(value) is float and math.isnan(value)


@guarded
def _sole_element(value: Any) -> Any:
    """What an array of one element holds, such as a row of an (n, 1) array or a MATLAB cell.

    A database's rows are tuples, so a tuple of one counts too. A list does not, as JSON has lists.
    """
    if isinstance(value, np.void) and value.dtype.names:
        value = tuple(value[name] for name in value.dtype.names)
    if isinstance(value, tuple) and len(value) == 1:
        return _sole_element(value[0])
    if isinstance(value, np.generic) or not is_array(value):
        return value
    array = to_numpy(value)
    if array.size != 1:
        raise InvalidRequestError(f"expected one value, got an array of shape {array.shape}")
    element = array.ravel()[0]
    return element if element is np.ma.masked else _sole_element(element)


def _whole(number: float, given: Any) -> int:
    """A float's integer, unless the float is so large that it may be another's, rounded."""
    digits = np.finfo(given.dtype if isinstance(given, np.floating) else float).nmant + 1
    if abs(number) >= 2**digits:
        raise InvalidRequestError(
            f"the float {number} is too large to be exact; give it as an integer or a string"
        )
    return int(number)


def as_label(value: Any) -> str | int:
    """A string, or a whole number of 64 bits."""
    if type(value) is not str and type(value) is not int:
        given = _sole_element(value)
        value = scalar(given)
        if type(value) is float and value.is_integer():
            value = _whole(value, given)
    if type(value) is str:
        if len(value) > LONGEST_TEXT:
            raise InvalidRequestError(f"the limit is {LONGEST_TEXT} characters, got {len(value)}")
        return value if value.isascii() else check_text(value)
    if type(value) is not int:
        # True could stand for 1 or for "True", and booleans given as ids are most likely a mask.
        hint = "; convert booleans with int or str" if type(value) is bool else ""
        got = "a missing value (NaN)" if is_nan(value) else quoted(value)
        raise InvalidRequestError(f"expected a string or an integer, got {got}{hint}")
    if not -(2**63) <= value < 2**64:
        raise InvalidRequestError("an integer must fit in 64 bits; send a larger one as a string")
    return value


def as_optional_label(value: Any) -> str | int | None:
    """A label, or None for a value that is marked as missing."""
    if type(value) is not str and type(value) is not int:
        plain = scalar(value := _sole_element(value))
        if plain is None or is_nan(plain):
            return None
    return as_label(value)


def as_id(value: Any) -> str:
    """A label that is not empty, as text."""
    text = str(as_label(value))
    if not text:
        raise InvalidRequestError("an id cannot be empty")
    return text
