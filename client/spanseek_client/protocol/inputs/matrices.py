"""A matrix is numbers along one or two axes: any library's array, a table, or rows of numbers.

Its shape is taken as it stands. Nothing is flattened, transposed, filled in or parsed from text.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.inputs.foreign import (
    guarded,
    is_array,
    is_bytes,
    is_table,
    kind_of,
    offers,
    table_columns,
    to_numpy,
)
from spanseek_client.protocol.inputs.scalars import scalar
from spanseek_client.protocol.wording import quoted

_NUMBERS = frozenset({int, float, np.float64, np.float32, np.int64})


def refuse(message: str) -> InvalidRequestError:
    return InvalidRequestError(message, code="invalid_matrix")


def _has_axes(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return True
    if isinstance(value, str | np.generic) or is_bytes(value):
        return isinstance(value, np.void)
    if is_array(value):
        return getattr(value, "ndim", None) != 0
    return isinstance(value, Iterable) and not isinstance(value, Mapping | set | frozenset)


def _refuse_image(value: Any) -> None:
    if offers(value, "getpixel"):
        raise refuse(
            "an image is one sample, not a matrix: make each image a row with "
            "numpy.asarray(image).ravel(), or read the files with spanseek.read"
        )


def _numbers(row: Any, where: str) -> Any:
    if set(map(type, row)) <= _NUMBERS:
        return row
    numbers, any_complex = [], False
    for position, value in enumerate(row):
        number, place = scalar(value), f"{where}[{position}]"
        if isinstance(number, complex | np.complexfloating):
            any_complex = True
        elif type(number) not in (int, float) or value is np.ma.masked:
            _refuse_image(value)
            raise refuse(f"expected a number at {place}, got {quoted(value)}")
        numbers.append(number)
    return _as_array(numbers, any_complex) if any_complex else numbers


def _as_array(rows: Any, any_complex: bool) -> NDArray[Any]:
    try:
        return np.array(rows, dtype=np.complex128 if any_complex else np.float64)
    except OverflowError:
        raise refuse("an integer is too large to be a finite float") from None


def _is_complex(row: Any) -> bool:
    return isinstance(row, np.ndarray) and row.dtype.kind == "c"


def _row(row: Any, number: int) -> Any:
    if isinstance(row, list | tuple):
        return _numbers(row, f"[{number}]")
    if not _has_axes(row):
        raise refuse(f"ragged rows: row {number} is {quoted(row)}, expected a list")
    array = _from_foreign(row)
    if array.ndim != 1:
        raise refuse(
            f"expected a row of numbers at [{number}], got shape {array.shape}; flatten each "
            "image or frame to one row"
        )
    return array


def _from_rows(rows: Any) -> NDArray[Any]:
    if rows and _has_axes(rows[0]):
        rows = [_row(row, number) for number, row in enumerate(rows)]
        for number, row in enumerate(rows):
            if len(row) != len(rows[0]):
                raise refuse(
                    f"ragged rows: row {number} has {len(row)} values, but row 0 has {len(rows[0])}"
                )
        return _as_array(rows, any(map(_is_complex, rows)))
    rows = _numbers(rows, "")
    return _as_array(rows, _is_complex(rows))


def _from_columns(columns: Iterable[tuple[Any, Any]]) -> NDArray[Any]:
    """Named columns side by side. A sole column that holds vectors gives a row for each."""
    arrays = []
    for name, column in columns:
        try:
            arrays.append(_from_array(to_numpy(column)))
        except InvalidRequestError as error:
            raise refuse(f"column {quoted(name)}: {error}") from None
    if len(arrays) == 1 and arrays[0].ndim > 1:
        return arrays[0]
    if any(array.ndim > 1 for array in arrays):
        raise refuse("expected columns of numbers, or one column of vectors and no other")
    return np.stack(arrays, axis=-1)


def _from_array(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.names:
        return _from_columns((name, array[name]) for name in array.dtype.names)
    if np.ma.is_masked(array):
        raise refuse("the array has masked values; fill or drop them first")
    array = np.asarray(array)
    kind = array.dtype.kind
    if kind == "O" and array.ndim:
        return _from_rows(array.tolist())
    if kind == "c":
        return array.astype(np.complex128) if array.dtype.itemsize > 16 else array
    if kind == "b":
        return array.astype(np.uint8)
    if kind not in "iuf":
        raise refuse(f"expected numbers, got dtype {array.dtype}")
    return array.astype(np.float64) if array.dtype.itemsize > 8 else array


def _from_table(table: Any) -> NDArray[Any]:
    # A table of one plain type is one array already, and may have thousands of columns.
    if (array := np.asarray(table)).dtype.kind in "biuf" or not array.size:
        return _from_array(array)
    return _from_columns(table_columns(table))


def _as_yielded(rows: Iterator[Any]) -> list[Any]:
    """Each row is copied as it comes, as a generator may refill the buffer that it yielded."""
    return [np.array(_row(row, at)) if _has_axes(row) else row for at, row in enumerate(rows)]


def _from_foreign(value: Any) -> NDArray[Any]:
    if isinstance(value, list | tuple):
        return _from_rows(value)
    if is_table(value):
        return _from_table(value)
    if is_array(value) or (isinstance(value, memoryview) and not is_bytes(value)):
        return _from_array(to_numpy(value))
    if _has_axes(value):
        return _from_rows(_as_yielded(iter(value)))
    _refuse_image(value)
    got = f"a {kind_of(value)}, which has no order" if isinstance(value, set) else quoted(value)
    raise refuse(f"expected an array, nested lists or {{dtype, shape, data}}, got {got}")


_read = guarded(_from_foreign)


def read_matrix(value: Any) -> NDArray[Any]:
    """A non-empty array with one or two axes. It may share the value's memory."""
    array = value if type(value) is np.ndarray and value.dtype.char in "fd" else _read(value)
    if array.ndim not in (1, 2):
        hint = "; flatten each image or frame to one row" if array.ndim > 2 else ""
        raise refuse(f"expected a matrix, got shape {array.shape}{hint}")
    if not array.size:
        raise refuse(f"the matrix is empty: its shape is {array.shape}")
    return array
