"""Other libraries' objects, known by what they offer, so that no library has to be imported.

Methods are looked up on the type, because a pandas object also answers to its columns' names.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from spanseek_client._errors import InvalidRequestError, SpanseekError
from spanseek_client.protocol.wording import quoted

P = ParamSpec("P")
T = TypeVar("T")


def kind_of(value: object) -> str:
    return type(value).__name__


def guarded(read: Callable[Concatenate[Any, P], T]) -> Callable[Concatenate[Any, P], T]:
    """Turn whatever an object raises while it is read into a refusal that gives its reason."""

    @functools.wraps(read)
    def reading(value: Any, /, *arguments: P.args, **options: P.kwargs) -> T:
        try:
            return read(value, *arguments, **options)
        except SpanseekError:
            raise
        except Exception as error:
            reason = f"{kind_of(error)}: {str(error)[:200]}"
            raise InvalidRequestError(f"cannot read this {kind_of(value)} ({reason})") from error

    return reading


def offers(value: object, name: str) -> bool:
    return hasattr(type(value), name)


def is_pandas(value: object, name: str) -> bool:
    """Whether the value is of the pandas class of this name. None is until pandas is imported."""
    return isinstance(value, getattr(sys.modules.get("pandas"), name, ()))


def is_bytes(value: object) -> bool:
    if isinstance(value, memoryview):
        return value.itemsize == 1 and value.ndim == 1
    return isinstance(value, bytes | bytearray)


def is_table(value: object) -> bool:
    """A data frame of pandas, Polars or Arrow. Iterating over one does not give its rows."""
    return offers(value, "columns") and offers(value, "shape")


def is_tensor(value: object) -> bool:
    return offers(value, "detach") and offers(value, "cpu")


def is_sparse(value: object) -> bool:
    return offers(value, "toarray")


def is_array(value: object) -> bool:
    return hasattr(value, "__array__") or is_tensor(value) or is_sparse(value)


def _from_tensor(tensor: Any) -> NDArray[Any]:
    tensor = tensor.detach().cpu()
    if getattr(tensor, "is_quantized", False):
        tensor = tensor.dequantize()
    for step in ("to_dense", "resolve_conj", "resolve_neg"):
        if offers(tensor, step):
            tensor = getattr(tensor, step)()
    if any(name in str(getattr(tensor, "dtype", "")) for name in ("bfloat16", "float8")):
        tensor = tensor.float()  # NumPy lacks these types, and float32 holds them exactly
    return np.asarray(tensor.numpy() if offers(tensor, "numpy") else tensor)


def to_numpy(value: Any) -> NDArray[Any]:
    """An array of any library as a dense NumPy array. A mask is kept."""
    if isinstance(value, np.ma.MaskedArray):
        return value
    if is_tensor(value):
        return _from_tensor(value)
    return np.asarray(value.toarray() if is_sparse(value) else value)


def elements(array: Any) -> Any:
    """An array's values as a NumPy array, or as a list where NumPy might change them.

    NumPy would turn a nullable column of integers into floats, and round the large ones.
    """
    if is_tensor(array) or is_sparse(array) or isinstance(getattr(array, "dtype", None), np.dtype):
        return to_numpy(array)
    is_flat = offers(array, "__iter__") and len(getattr(array, "shape", [0])) == 1
    return list(array) if is_flat else to_numpy(array)


def table_columns(table: Any) -> list[tuple[Any, Any]]:
    """The name and the values of each column."""
    if is_pandas(table, "DataFrame"):
        return list(table.items())
    return [(name, table[name]) for name in getattr(table, "column_names", table.columns)]


def flat_values(column: Any) -> Any:
    """The values of a table's only column, or along an array's only long axis.

    So (n, 1) and MATLAB's (1, n) both serve. Any other container comes back as it is.
    """
    if is_table(column):
        if len(columns := table_columns(column)) != 1:
            names = quoted([name for name, _ in columns])
            raise InvalidRequestError(f"expected one column, got a table with the columns {names}")
        column = columns[0][1]
    values = elements(column) if is_array(column) else column
    if not isinstance(values, np.ndarray):
        return values
    if sum(size > 1 for size in values.shape) > 1:
        raise InvalidRequestError(f"expected one column of values, got shape {values.shape}")
    return values.ravel()
