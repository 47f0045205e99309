"""A column has one value for each subspace: any ordered iterable, taken by position.

What iterates as something other than its values is never iterated. Text, bytes and paths are
single values. An array or a table gives its rows. A mapping or a groupby is refused, and so is a
set whose order would matter.
"""

import enum
from collections import UserString
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.inputs.foreign import (
    flat_values,
    guarded,
    is_array,
    is_bytes,
    is_pandas,
    is_sparse,
    is_table,
    is_tensor,
    kind_of,
    offers,
    to_numpy,
)
from spanseek_client.protocol.inputs.matrices import read_matrix
from spanseek_client.protocol.inputs.records import table_rows
from spanseek_client.protocol.wording import quoted


@guarded
def _is_single(value: Any) -> bool:
    if isinstance(value, str | UserString | np.generic | enum.Enum) or is_bytes(value):
        return True
    if is_array(value):
        return getattr(value, "ndim", None) == 0
    return not isinstance(value, Iterable)


def _check_iterable(column: Any, ordered: bool) -> None:
    if offers(column, "get_group") or kind_of(column).endswith("GroupBy"):
        raise InvalidRequestError(
            f"a {kind_of(column)} gives pairs of a key and a group; pass the keys or the groups, "
            "as in [group[columns] for key, group in grouped]"
        )
    if isinstance(column, Mapping) and not is_sparse(column):
        raise InvalidRequestError(
            f"expected one value for each subspace, got the mapping {quoted(column)}; pass its "
            "keys() or its values(), or a list of records"
        )
    if _is_single(column):
        raise InvalidRequestError(
            f"expected one value for each subspace, got {quoted(column)}; put it in a list"
        )
    if ordered and isinstance(column, set | frozenset) and len(column) > 1:
        raise InvalidRequestError("a set has no order to pair its values by; pass a list")


def _records(column: Any) -> Any:
    return table_rows(column) if is_table(column) else flat_values(column)


def _matrices(column: Any) -> Any:
    """Other arrays are left as they are: one on disk is then read a matrix at a time."""
    if is_table(column):
        cells = np.asarray(column)
        holds_matrices = cells.shape[1] == 1 and cells.dtype == object
        return cells[:, 0] if holds_matrices else read_matrix(column)
    if is_tensor(column) and getattr(column, "is_nested", False):
        return column.unbind()
    if is_tensor(column) or is_sparse(column) or isinstance(column, np.matrix):
        return to_numpy(column)
    if is_pandas(column, "Series") or (is_array(column) and not offers(column, "__iter__")):
        return to_numpy(column)
    if isinstance(column, np.ndarray) and column.dtype == object and column.ndim == 2:
        are_cells = 1 in column.shape and column.size and np.ndim(column.flat[0])
        return column.ravel() if are_cells else column
    return column


_READERS = {"ids": flat_values, "labels": flat_values, "groups": flat_values, "metadata": _records}


@guarded
def _column(column: Any, name: str, ordered: bool) -> Any:
    if type(column) is list:
        return column
    _check_iterable(column, ordered)
    column = _READERS.get(name, _matrices)(column)
    if not is_array(column) and hasattr(column, "ndim"):  # such as pandas's rolling windows
        return iter(column)
    try:
        if isinstance(column, Sized):
            len(column)
    except TypeError:  # such as a progress bar around a generator
        return iter(column)
    return column


def as_column(name: str, column: Any, *, ordered: bool = True) -> Any:
    """An iterable of the column's values, which are not yet read.

    Args:
        name: "ids", "labels", "groups", "metadata", or any other name for a column of matrices.
        ordered: Whether the values will be paired with others by position.
    """
    try:
        return _column(column, name, ordered)
    except InvalidRequestError as error:
        error.message = f"{name}: {error.message}"
        raise


def one_or_more_ids(ids: Any) -> list[Any]:
    """A single id, or a column of them in any order."""
    if isinstance(ids, Mapping):
        raise InvalidRequestError(
            f"ids: got the mapping {quoted(ids)}; pass its keys() or its values(), or pass it as "
            "filter="
        )
    return [ids] if _is_single(ids) else list(as_column("ids", ids, ordered=False))
