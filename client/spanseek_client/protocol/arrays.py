"""Matrices on the wire: nested lists, or little-endian row-major bytes in base64."""

import copy
import math
import secrets
from typing import Annotated, Any, TypeGuard

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, GetPydanticSchema, WithJsonSchema
from pydantic_core import core_schema

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.inputs.foreign import is_sparse
from spanseek_client.protocol.inputs.matrices import read_matrix, refuse
from spanseek_client.protocol.wording import quoted, unknown

try:  # many times faster, and present wherever the service is installed
    from pybase64 import b64decode, b64encode
except ImportError:
    from base64 import b64decode, b64encode  # type: ignore[assignment]

_DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in (
        *("float16", "float32", "float64", "complex64", "complex128"),
        *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    )
}
_NAMES = {(dtype.kind, dtype.itemsize): name for name, dtype in _DTYPES.items()}
_STAND_IN = secrets.token_hex(16).encode()
_ENCODED_FIELDS = ("dtype", "shape", "data")


def _from_encoded(encoded: dict[Any, Any], *, stack: bool = False) -> NDArray[Any]:
    for field in encoded:
        if field not in _ENCODED_FIELDS:
            raise refuse(unknown("field", field, _ENCODED_FIELDS))
    if missing := [field for field in _ENCODED_FIELDS if field not in encoded]:
        raise refuse(f"an encoded matrix needs dtype, shape and data; {missing[0]!r} is missing")
    name, shape, data = (encoded[field] for field in _ENCODED_FIELDS)
    if not isinstance(name, str) or name not in _DTYPES:
        raise refuse(unknown("dtype", name, _DTYPES))
    if not (
        isinstance(shape, list)
        and len(shape) in ((3,) if stack else (1, 2))
        and all(type(size) is int and 0 < size < 2**63 for size in shape)
    ):
        count = "three" if stack else "one or two"
        raise refuse(f"shape must be {count} positive integers, got {quoted(shape)}")
    if not isinstance(data, str):
        raise refuse(f"data must be a base64 string, got {quoted(data)}")
    try:
        raw = b64decode(data, validate=True)
    except ValueError:
        raise refuse("data is not valid base64 (standard alphabet, padded, one line)") from None
    # The declared shape is only compared with the bytes that came; it never sizes a buffer.
    expected = math.prod(shape) * _DTYPES[name].itemsize
    if len(raw) != expected:
        raise refuse(f"shape {shape} of {name} takes {expected} bytes, but data holds {len(raw)}")
    return np.frombuffer(raw, _DTYPES[name]).reshape(shape)


def as_any_matrix(value: Any) -> NDArray[Any]:
    """A real or complex matrix in any form that a user may give, or as it travels."""
    if type(value) is np.ndarray and value.dtype.char in "fd" and value.ndim == 2 and value.size:
        return value
    is_encoded = isinstance(value, dict) and not is_sparse(value)  # SciPy's DOK is a dict
    return _from_encoded(value) if is_encoded else read_matrix(value)


def as_matrix(value: Any) -> NDArray[Any]:
    """The same, where only real numbers will do."""
    if (matrix := as_any_matrix(value)).dtype.kind == "c":
        raise refuse(f"complex numbers are not supported here, got dtype {matrix.dtype}")
    return matrix


def is_stack(value: Any) -> TypeGuard[NDArray[Any]]:
    """Whether it is one plain array of matrices, none of which is empty."""
    is_numbers = type(value) is np.ndarray and (value.dtype.kind, value.itemsize) in _NAMES
    return bool(is_numbers and value.ndim == 3 and value.size)


def _as_matrices(value: Any) -> Any:
    if is_stack(value):
        return value
    if isinstance(value, dict):
        return _from_encoded(value, stack=True)
    if not isinstance(value, list):
        raise refuse(f"expected a list of matrices or {{dtype, shape, data}}, got {quoted(value)}")
    matrices = []
    for position, each in enumerate(value):
        try:
            matrices.append(as_any_matrix(each))
        except InvalidRequestError as error:
            raise type(error)(f"matrix {position}: {error}", code=error.code) from None
    return matrices


def _encode_all(matrices: Any, info: Any) -> Any:
    if isinstance(matrices, list):
        return [_encode(each, info) for each in matrices]
    return _encode(matrices, info)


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


def _listed(array: NDArray[Any], info: Any) -> Any:
    return _encode(array, info) if array.dtype.kind == "c" else array.tolist()


def _array_schema(read: Any, write: Any) -> GetPydanticSchema:
    writer = core_schema.plain_serializer_function_ser_schema(
        write, info_arg=True, when_used="json"
    )
    schema = core_schema.no_info_plain_validator_function(read, serialization=writer)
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

_ANY_FORM = WithJsonSchema({"anyOf": [_ROWS, _ROW, _ENCODED]})

Matrix = Annotated[NDArray[Any], _array_schema(as_matrix, _encode), _ANY_FORM]
"""A real matrix in a request: read in any form, written in base64."""

AnyMatrix = Annotated[NDArray[Any], _array_schema(as_any_matrix, _encode), _ANY_FORM]
"""The same, real or complex."""

_ENCODED_STACK: dict[str, Any] = copy.deepcopy(_ENCODED) | {"title": "EncodedMatrices"}
_ENCODED_STACK["properties"]["shape"] |= {"minItems": 3, "maxItems": 3}

Matrices = Annotated[
    NDArray[Any] | list[NDArray[Any]],
    _array_schema(_as_matrices, _encode_all),
    WithJsonSchema({"anyOf": [{"type": "array", "items": _ANY_FORM.json_schema}, _ENCODED_STACK]}),
]
"""Several in a request: a list of matrices, or one array with three axes."""

ListedMatrix = Annotated[
    NDArray[Any],
    _array_schema(as_any_matrix, _listed),
    WithJsonSchema({"anyOf": [_ROWS, _ENCODED]}),
]
"""A matrix in a reply: an array in Python, and in JSON nested lists, or base64 if it is complex."""


def _padded_table(dtype: type, padding: Any, kind: str) -> tuple[GetPydanticSchema, WithJsonSchema]:
    """An array with two axes in Python. In JSON it is nested lists, and its padding is null."""

    def read(rows: Any) -> NDArray[Any]:
        if isinstance(rows, np.ndarray):
            return rows
        table = np.array(rows or np.empty((0, 0)), object)
        table[np.equal(table, np.array(None))] = padding
        return table.astype(dtype)

    def write(table: NDArray[Any], _: Any) -> Any:
        return np.where(table == padding, np.array(None), table).tolist()

    row = {"type": "array", "items": {"type": [kind, "null"]}}
    return _array_schema(read, write), WithJsonSchema({"type": "array", "items": row})


_IDS, _DISTANCES = _padded_table(object, None, "string"), _padded_table(float, math.inf, "number")
IdTable = Annotated[NDArray[Any], _IDS[0], _IDS[1]]
DistanceRows = Annotated[NDArray[Any], _DISTANCES[0], _DISTANCES[1]]
