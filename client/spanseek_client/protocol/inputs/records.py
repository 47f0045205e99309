"""Metadata and filters become JSON objects.

A record is anything with named fields: a mapping, a dataclass, a pydantic model, a named tuple or
a row of a table. Within it, single values follow `scalars`, a duration is its seconds, and any
other container is a list.
"""

import argparse
import dataclasses
import datetime
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sized
from types import SimpleNamespace
from typing import Any

import numpy as np
from pydantic import BaseModel

from spanseek_client._errors import InvalidRequestError, LimitError
from spanseek_client.protocol.inputs.foreign import (
    elements,
    flat_values,
    guarded,
    is_array,
    is_pandas,
    is_sparse,
    is_table,
    kind_of,
    offers,
    table_columns,
)
from spanseek_client.protocol.inputs.scalars import as_label, check_text, is_nan, scalar
from spanseek_client.protocol.inputs.times import seconds
from spanseek_client.protocol.wording import quoted

# These two protect the stack and the parser's time. The server's own limits are lower.
_DEEPEST = 64
_LONGEST = 1 << 19
_JSON_TYPES = frozenset({str, int, float, bool, type(None), list, dict})

Fields = Iterable[tuple[Any, Any]]


def _key(key: Any) -> str:
    plain = scalar(key)
    if type(plain) not in (str, int):
        raise InvalidRequestError(f"keys must be strings or integers, got {quoted(key)}")
    return check_text(str(plain))


def _by_key(fields: Fields) -> dict[str, Any]:
    record = {}
    for name, value in fields:
        if (key := _key(name)) in record:
            raise InvalidRequestError(f"the key {quoted(key)} occurs twice")
        record[key] = value
    return record


def table_rows(table: Any) -> list[dict[str, Any]]:
    """One record for each row. A pandas index is no part of them."""
    columns = _by_key((name, elements(column)) for name, column in table_columns(table))
    return [{key: column[at] for key, column in columns.items()} for at in range(table.shape[0])]


def _fields(value: Any) -> Fields | None:
    """The fields of what can only be a record, or None."""
    if isinstance(value, Mapping) and not is_sparse(value):
        return value.items()
    if isinstance(value, BaseModel):
        return _fields(value.model_dump())
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [(field.name, getattr(value, field.name)) for field in dataclasses.fields(value)]
    if isinstance(value, SimpleNamespace | argparse.Namespace):
        return vars(value).items()
    if offers(value, "keys") and not is_array(value):  # such as a row of sqlite3
        return [(key, value[key]) for key in value.keys()]  # noqa: SIM118
    return None


def _row_fields(value: Any) -> Fields | None:
    """The fields of a row. Within a record, a row is the list of its values instead."""
    if offers(value, "_asdict"):
        return _fields(value._asdict())
    if isinstance(value, np.void | np.ma.mvoid) and value.dtype.names:
        return [(name, value[name]) for name in value.dtype.names]
    if is_pandas(value, "Series"):
        return zip(value.index, elements(value), strict=True)
    if is_table(value) and value.shape[0] == 1:
        return table_rows(value)[0].items()
    return None


def _members(value: Any, path: str) -> Iterable[Any]:
    """What a container holds, in order."""
    if isinstance(value, np.void | np.ma.mvoid) and value.dtype.names:
        return [value[name] for name in value.dtype.names]
    if is_table(value):
        return table_rows(value)
    if is_array(value) and not isinstance(value, np.generic):
        members = elements(value)
        is_numeric = isinstance(members, np.ndarray) and members.dtype.kind in "biuf"
        return members.tolist() if is_numeric else list(members)  # tolist makes dates numbers
    if isinstance(value, set | frozenset):
        return sorted(map(scalar, value), key=_order)
    if isinstance(value, Collection):
        return value
    # A filter is read once for each query of a batch, and would find an iterator empty.
    hint = "; make it a list" if isinstance(value, Iterator) else ""
    raise InvalidRequestError(f"expected a JSON value at {quoted(path)}, got {quoted(value)}{hint}")


def _order(member: Any) -> tuple[bool, Any]:
    is_number = isinstance(member, int | float)
    return not is_number, member if is_number else str(member)


def _check_size(value: Any, path: str) -> None:
    if isinstance(value, Sized) and not is_sparse(value) and len(value) > _LONGEST:
        raise LimitError(f"{len(value):,} values at {quoted(path)} are past the limit on size")


def _container(value: Any, path: str, python_metadata: bool) -> Any:
    """Any container as a dict with text for keys, or as the members of a list."""
    _check_size(value, path)
    if not python_metadata and path in ("in", "nin"):
        value = flat_values(value)
    fields = _fields(value)
    if python_metadata and is_pandas(value, "Series") and value.index.inferred_type == "string":
        fields = _row_fields(value)  # a list would lose the names
    return list(_members(value, path)) if fields is None else _by_key(fields)


def _json(value: Any, path: str, depth: int, python_metadata: bool) -> Any:
    if depth > _DEEPEST:
        raise LimitError(f"the depth is past the limit: over {_DEEPEST} levels")
    if type(value) not in _JSON_TYPES:
        value = scalar(value)
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return seconds(value)
        if type(value) not in _JSON_TYPES:
            value = _container(value, path, python_metadata)
    kind = type(value)
    if kind is str:
        return value if value.isascii() else check_text(value)
    if kind is float and not math.isfinite(value):
        if python_metadata and is_nan(value):
            return None
        hint = "; a missing value is written None, or null" if is_nan(value) else ""
        raise InvalidRequestError(f"expected a finite number at {quoted(path)}, got {value}{hint}")
    if kind is int and value.bit_length() > 1000:
        raise InvalidRequestError(f"the integer at {quoted(path)} is too large")
    if kind is not list and kind is not dict:
        return value
    if len(value) > _LONGEST:
        _check_size(value, path)
    if kind is list:
        return [_json(member, path, depth + 1, python_metadata) for member in value]
    for key in value:
        if type(key) is not str or not key.isascii():
            value = _by_key(value.items())
            break
    return {key: _json(inner, key, depth + 1, python_metadata) for key, inner in value.items()}


@guarded
def as_record(value: Any, python_metadata: bool = False) -> dict[str, Any]:
    """A JSON object. NaN, NA and NaT become null in `python_metadata`, and are else refused."""
    if type(value) is not dict:
        if (fields := _fields(value)) is None and (fields := _row_fields(value)) is None:
            got = f"a {kind_of(value)} of shape {value.shape}" if is_table(value) else quoted(value)
            raise InvalidRequestError(f"expected a JSON object, got {got}")
        value = _by_key(fields)
    record: dict[str, Any] = _json(value, "", 0, python_metadata)
    return record


def as_optional_record(value: Any) -> dict[str, Any] | None:
    """Metadata from Python, where the whole or any part may be marked as missing."""
    if type(value) is not dict and is_nan(scalar(value)):
        return None
    return as_record(value, python_metadata=True)


def _whole_ids(test: Any) -> Any:
    if type(test) is dict:
        return {operator: _whole_ids(operand) for operator, operand in test.items()}
    if type(test) is list and float in set(map(type, test)):
        return list(map(_whole_ids, test))
    return as_label(test) if type(test) is float and test.is_integer() else test


def _mend_ids(part: Any) -> None:
    if type(part) is list:
        for branch in part:
            _mend_ids(branch)
    elif type(part) is dict:
        for key in part:
            if key == "id":
                part[key] = _whole_ids(part[key])
            elif key in ("and", "or", "not"):
                _mend_ids(part[key])


def as_filter(value: Any) -> dict[str, Any]:
    """A record in which 7.0 names the same id as it does elsewhere.

    NaN is refused: it is more often a failed sum than a wish to match, and delete, what is missing.
    """
    record = as_record(value)
    _mend_ids(record)
    return record
