"""The small values of a request: names, ids, labels, metadata and numbers."""

import itertools
import math
import re
import secrets
import time
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema

from spanseek_client._errors import InvalidRequestError, LimitError
from spanseek_client._wording import quoted

FeatureMapName = Literal["binary", "periodic", "linear"]
ProbesName = Literal["structured", "gaussian"]
Metric = Literal["projection", "containment", "geodesic", "binet_cauchy", "min_angle", "periodic"]
Mode = Literal["rerank", "sketch", "exact"]
Weights = Literal["distance", "uniform"]

DEFAULT_COLLECTION = "default"
NAME_PATTERN = r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,127}$"
_LONGEST_TEXT = 1024
# These two protect the stack and the parser's time. The server's own limits are lower.
_DEEPEST_JSON = 64
_LONGEST_JSON = 1 << 19


def _plain(value: Any) -> Any:
    """NumPy's scalars as Python's, so that values taken from arrays are accepted."""
    return value.item() if isinstance(value, np.generic) else value


def _check_text(text: str) -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise InvalidRequestError(f"{quoted(text)} is not valid Unicode") from None
    return text


def as_name(value: Any) -> str:
    """Check a collection's name. It also names a folder, so the alphabet is narrow."""
    if not isinstance(value, str) or not re.fullmatch(NAME_PATTERN, value):
        raise InvalidRequestError(
            "a collection name is 1 to 128 ASCII letters, digits, '_', '-' or '.', and does not "
            f"start with '-' or '.'; got {quoted(value)}",
            code="invalid_name",
        )
    return str(value)


def _as_label(value: Any) -> str | int:
    value = _plain(value)
    if isinstance(value, str):
        if len(value) > _LONGEST_TEXT:
            raise InvalidRequestError(f"the limit is {_LONGEST_TEXT} characters, got {len(value)}")
        return _check_text(value)
    if isinstance(value, bool) or not isinstance(value, int):
        raise InvalidRequestError(f"expected a string or an integer, got {quoted(value)}")
    if not -(2**63) <= value < 2**64:
        raise InvalidRequestError("an integer must fit in 64 bits; send a larger one as a string")
    return int(value)


def as_id(value: Any) -> str:
    """Check an id, and turn an integer into its digits."""
    text = str(_as_label(value))
    if not text:
        raise InvalidRequestError("an id cannot be empty")
    return text


def new_ids() -> Iterator[str]:
    """Unique ids that ascend with time, which keeps the store's id index compact."""
    prefix = f"{time.time_ns() // 10**6:011x}{secrets.token_hex(7)}"
    return (f"{prefix}{number:07x}" for number in itertools.count())


def _as_json(value: Any, path: str, depth: int) -> Any:
    value = _plain(value)
    if depth > _DEEPEST_JSON:
        raise LimitError(f"the depth is past the limit: over {_DEEPEST_JSON} levels")
    if isinstance(value, str):
        return _check_text(value)
    if isinstance(value, float) and not math.isfinite(value):
        raise InvalidRequestError(f"expected a finite number at {quoted(path)}, got {value}")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InvalidRequestError(f"the integer at {quoted(path)} is too large")
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, np.ndarray):
        return _as_json(value.tolist(), path, depth)
    if isinstance(value, list | tuple | Mapping) and len(value) > _LONGEST_JSON:
        raise LimitError(f"{len(value):,} values at {quoted(path)} are past the limit on size")
    if isinstance(value, list | tuple):
        return [_as_json(element, path, depth + 1) for element in value]
    if not isinstance(value, Mapping):
        raise InvalidRequestError(f"expected a JSON value at {quoted(path)}, got {quoted(value)}")
    if odd := [key for key in value if not isinstance(key, str)]:
        raise InvalidRequestError(f"keys must be strings, got {quoted(odd[0])}")
    return {_check_text(key): _as_json(inner, key, depth + 1) for key, inner in value.items()}


def _as_object(value: Any) -> Any:
    if not isinstance(value, Mapping):
        raise InvalidRequestError(f"expected a JSON object, got {quoted(value)}")
    return _as_json(value, "", 0)


def _text_or_integer(shortest: int) -> WithJsonSchema:
    text = {"type": "string", "minLength": shortest, "maxLength": _LONGEST_TEXT}
    return WithJsonSchema({"anyOf": [text, {"type": "integer"}]})


_PLAIN = BeforeValidator(_plain)

Name = Annotated[
    str, PlainValidator(as_name), WithJsonSchema({"type": "string", "pattern": NAME_PATTERN})
]
Id = Annotated[str, PlainValidator(as_id), _text_or_integer(1)]
Label = Annotated[str | int, PlainValidator(_as_label), _text_or_integer(0)]
JsonObject = Annotated[
    dict[str, Any], PlainValidator(_as_object), WithJsonSchema({"type": "object"})
]
Flag = Annotated[bool, _PLAIN]
Count = Annotated[int, Field(ge=1, lt=2**53), _PLAIN]
Seed = Annotated[int, Field(ge=0, lt=2**64), _PLAIN]
Distance = Annotated[float, Field(ge=0), _PLAIN]
Frequency = Annotated[float, Field(ge=1e-6, le=1e6), _PLAIN]
Tolerance = Annotated[float, Field(ge=0, lt=1), _PLAIN]
Share = Annotated[float, Field(gt=0, le=1), _PLAIN]
