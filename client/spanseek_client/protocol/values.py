"""The types of a request's small values: names, ids, labels, metadata and numbers."""

import itertools
import re
import secrets
import time
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, WithJsonSchema

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.inputs.records import as_filter, as_optional_record, as_record
from spanseek_client.protocol.inputs.scalars import (
    LONGEST_TEXT,
    as_label,
    as_optional_label,
    scalar,
)
from spanseek_client.protocol.inputs.scalars import as_id as as_id
from spanseek_client.protocol.wording import quoted

FeatureMapName = Literal["binary", "periodic", "linear"]
FieldName = Literal["real", "complex"]
ProbesName = Literal["structured", "gaussian"]
Metric = Literal[
    "projection", "containment", "geodesic", "binet_cauchy", "min_angle", "periodic", "weighted"
]
Classifier = Literal["vote", "ridge"]
Mode = Literal["rerank", "sketch", "exact"]
Weights = Literal["distance", "uniform"]
AppendTo = Literal["id", "label", "group"]
Encoding = Literal["lists", "base64"]

DEFAULT_COLLECTION = "default"
REMEMBERED_APPENDS, FINGERPRINT_LENGTH = 256, 12
LONGEST_ORIGINAL = 8192
NAME_PATTERN = r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,127}$"
FROM_PYTHON = "python"
"""The context of validation in the SDK, where NaN marks a missing value. JSON has null for that."""


def as_name(value: Any) -> str:
    """Check a collection's name. It also names a folder, so the alphabet is narrow."""
    value = scalar(value)
    if not isinstance(value, str) or not re.fullmatch(NAME_PATTERN, value):
        raise InvalidRequestError(
            "a collection name is 1 to 128 ASCII letters, digits, '_', '-' or '.', and does not "
            f"start with '-' or '.'; got {quoted(value)}",
            code="invalid_name",
        )
    return value


def _field_among(*names: str) -> PlainValidator:
    def check(value: Any) -> str:
        value = scalar(value)
        if isinstance(value, str) and (value in names or value.startswith("metadata.")):
            return value
        hint = f"; for a key of the metadata, write {quoted(f'metadata.{value}')}"
        expected = f"expected {', '.join(names)} or metadata.<key>, got {quoted(value)}"
        raise InvalidRequestError(expected + (hint if isinstance(value, str) else ""))

    return PlainValidator(check)


def new_ids() -> Iterator[str]:
    """Unique ids that ascend with time, which keeps the store's id index compact."""
    prefix = f"{time.time_ns() // 10**6:011x}{secrets.token_hex(7)}"
    return (f"{prefix}{number:07x}" for number in itertools.count())


def _label(value: Any, info: ValidationInfo) -> str | int | None:
    return as_optional_label(value) if info.context == FROM_PYTHON else as_label(value)


def _metadata(value: Any, info: ValidationInfo) -> dict[str, Any] | None:
    return as_optional_record(value) if info.context == FROM_PYTHON else as_record(value)


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, tuple | np.ndarray) and np.iterable(value) else value


def _text_or_integer(shortest: int) -> WithJsonSchema:
    text = {"type": "string", "minLength": shortest, "maxLength": LONGEST_TEXT}
    return WithJsonSchema({"anyOf": [text, {"type": "integer"}]})


_PLAIN = BeforeValidator(scalar)
_OBJECT = WithJsonSchema({"type": "object"})

Name = Annotated[
    str, PlainValidator(as_name), WithJsonSchema({"type": "string", "pattern": NAME_PATTERN})
]
Id = Annotated[str, PlainValidator(as_id), _text_or_integer(1)]
Label = Annotated[str | int, PlainValidator(_label), _text_or_integer(0)]
JsonObject = Annotated[dict[str, Any], PlainValidator(_metadata), _OBJECT]
Filter = Annotated[dict[str, Any], PlainValidator(as_filter), _OBJECT]
_TEXT = WithJsonSchema({"type": "string"})
FieldPath = Annotated[str, _field_among("label", "rank"), _TEXT]
GroupPath = Annotated[str, _field_among("label"), _TEXT]
Flag = Annotated[bool, _PLAIN]
Count = Annotated[int, Field(ge=1, lt=2**53), _PLAIN]
Size = Annotated[list[Count], Field(min_length=2, max_length=2), BeforeValidator(_listed)]
Seed = Annotated[int, Field(ge=0, lt=2**64), _PLAIN]
Distance = Annotated[float, Field(ge=0), _PLAIN]
Frequency = Annotated[float, Field(ge=1e-6, le=1e6), _PLAIN]
Tolerance = Annotated[float, Field(ge=0, lt=1), _PLAIN]
Weighting = Annotated[float, Field(ge=0, le=2), _PLAIN]
Share = Annotated[float, Field(gt=0, le=1), _PLAIN]
Unknown = Annotated[float, Field(gt=0, lt=1), _PLAIN]
Original = Annotated[str, Field(max_length=LONGEST_ORIGINAL)]
Appends = Annotated[str, Field(max_length=REMEMBERED_APPENDS * (FINGERPRINT_LENGTH + 1))]
