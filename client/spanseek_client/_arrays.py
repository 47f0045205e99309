"""Matrices on the wire: nested lists, or little-endian row-major bytes in base64."""

import math
import secrets
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, GetPydanticSchema, WithJsonSchema
from pydantic_core import core_schema

from spanseek_client._errors import InvalidRequestError
from spanseek_client._wording import quoted, unknown

try:  # many times faster, and present wherever the service is installed
    from pybase64 import b64decode, b64encode
except ImportError:
    from base64 import b64decode, b64encode  # type: ignore[assignment]

_DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in (
        *("float16", "float32", "float64"),
        *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    )
}
_NAMES = {(dtype.kind, dtype.itemsize): name for name, dtype in _DTYPES.items()}
_STAND_IN = secrets.token_hex(16).encode()
_ENCODED_FIELDS = ("dtype", "shape", "data")


def _refuse(message: str) -> InvalidRequestError:
    return InvalidRequestError(message, code="invalid_matrix")


def _from_encoded(encoded: dict[Any, Any]) -> NDArray[Any]:
    for field in encoded:
        if field not in _ENCODED_FIELDS:
            raise _refuse(unknown("field", field, _ENCODED_FIELDS))
    if missing := [field for field in _ENCODED_FIELDS if field not in encoded]:
        raise _refuse(f"an encoded matrix needs dtype, shape and data; {missing[0]!r} is missing")
    name, shape, data = (encoded[field] for field in _ENCODED_FIELDS)
    if not isinstance(name, str) or name not in _DTYPES:
        kind = "complex numbers are not supported: " if "complex" in quoted(name) else ""
        raise _refuse(kind + unknown("dtype", name, _DTYPES))
    if not (
        isinstance(shape, list)
        and len(shape) in (1, 2)
        and all(type(size) is int and 0 < size < 2**63 for size in shape)
    ):
        raise _refuse(f"shape must be one or two positive integers, got {quoted(shape)}")
    if not isinstance(data, str):
        raise _refuse(f"data must be a base64 string, got {quoted(data)}")
    try:
        raw = b64decode(data, validate=True)
    except ValueError:
        raise _refuse("data is not valid base64 (standard alphabet, padded, one line)") from None
    # The declared shape is only compared with the bytes that came; it never sizes a buffer.
    expected = math.prod(shape) * _DTYPES[name].itemsize
    if len(raw) != expected:
        raise _refuse(f"shape {shape} of {name} takes {expected} bytes, but data holds {len(raw)}")
    return np.frombuffer(raw, _DTYPES[name]).reshape(shape)


def _check_numbers(row: Any, where: str) -> None:
    if set(map(type, row)) <= {int, float}:
        return
    for position, value in enumerate(row):
        if isinstance(value, complex | np.complexfloating):
            raise _refuse(f"complex numbers are not supported, got {value} at {where}[{position}]")
        if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
            raise _refuse(f"expected a number at {where}[{position}], got {quoted(value)}")


def _is_row(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1


def _from_lists(rows: Any) -> NDArray[Any]:
    if rows and _is_row(rows[0]):
        for number, row in enumerate(rows):
            if not _is_row(row):
                raise _refuse(f"ragged rows: row {number} is {quoted(row)}, expected a list")
            if len(row) != len(rows[0]):
                raise _refuse(
                    f"ragged rows: row {number} has {len(row)} values, but row 0 has {len(rows[0])}"
                )
            if isinstance(row, list | tuple):
                _check_numbers(row, f"[{number}]")
            else:
                _from_array(row)
    else:
        _check_numbers(rows, "")
    try:
        return np.array(rows, dtype=np.float64)
    except OverflowError:
        raise _refuse("an integer is too large to be a finite float") from None


def _from_array(value: Any) -> NDArray[Any]:
    if np.ma.isMaskedArray(value) and np.ma.is_masked(value):
        raise _refuse("the array has masked values; fill or drop them first")
    array = np.asarray(value)
    if array.dtype.kind == "c":
        raise _refuse(f"complex numbers are not supported, got dtype {array.dtype}")
    if array.dtype.kind not in "biuf":
        raise _refuse(f"expected real numbers, got dtype {array.dtype}")
    if (array.dtype.kind, array.dtype.itemsize) not in _NAMES:
        return array.astype(np.uint8 if array.dtype.kind == "b" else np.float64)
    return array


def as_matrix(value: Any) -> NDArray[Any]:
    """Read any accepted form of a matrix as a non-empty real array with one or two axes."""
    if type(value) is np.ndarray and value.dtype.char in "fd":
        array = value
    elif isinstance(value, dict):
        return _from_encoded(value)
    elif isinstance(value, list | tuple):
        array = _from_lists(value)
    elif hasattr(value, "__array__"):
        array = _from_array(value)
    else:
        raise _refuse(f"expected nested lists or {{dtype, shape, data}}, got {quoted(value)}")
    if array.ndim not in (1, 2):
        hint = "; flatten each image or frame to one row" if array.ndim > 2 else ""
        raise _refuse(f"expected a matrix, got shape {array.shape}{hint}")
    if not array.size:
        raise _refuse(f"the matrix is empty: its shape is {array.shape}")
    return array


def _encode(array: NDArray[Any], info: Any) -> dict[str, Any]:
    name = _NAMES[array.dtype.kind, array.dtype.itemsize]
    data = b64encode(np.ascontiguousarray(array, _DTYPES[name]).data)
    if isinstance(info.context, list):
        info.context.append(data)
        data = _STAND_IN
    return {"dtype": name, "shape": array.shape, "data": data}


def to_body(request: BaseModel) -> bytes:
    """A request as a line of JSON. Base64 is spliced in, as it need not be scanned for escapes."""
    blobs: list[bytes] = []
    text = request.__pydantic_serializer__.to_json(request, exclude_unset=True, context=blobs)
    pairs = zip(text.split(_STAND_IN), [*blobs, b"\n"], strict=True)
    return b"".join([piece for pair in pairs for piece in pair])


def _listed(array: NDArray[Any], _: Any) -> Any:
    return array.tolist()


def _array_schema(write: Any) -> GetPydanticSchema:
    writer = core_schema.plain_serializer_function_ser_schema(
        write, info_arg=True, when_used="json"
    )
    schema = core_schema.no_info_plain_validator_function(as_matrix, serialization=writer)
    return GetPydanticSchema(lambda *_: schema)


_ROW = {"type": "array", "items": {"type": "number"}, "minItems": 1}
_ROWS = {"type": "array", "items": _ROW, "minItems": 1}
_ENCODED = {
    "type": "object",
    "title": "EncodedMatrix",
    "properties": {
        "dtype": {"type": "string", "enum": list(_DTYPES)},
        "shape": {
            "type": "array",
            "items": {"type": "integer", "minimum": 1},
            "minItems": 1,
            "maxItems": 2,
        },
        "data": {"type": "string", "description": "Little-endian, row-major bytes in base64."},
    },
    "required": list(_ENCODED_FIELDS),
    "additionalProperties": False,
}

Matrix = Annotated[
    NDArray[Any], _array_schema(_encode), WithJsonSchema({"anyOf": [_ROWS, _ROW, _ENCODED]})
]
"""A matrix in a request: read in any form, written in base64."""

ListedMatrix = Annotated[NDArray[Any], _array_schema(_listed), WithJsonSchema(_ROWS)]
"""A matrix in a reply: an array in Python, nested lists in JSON."""
