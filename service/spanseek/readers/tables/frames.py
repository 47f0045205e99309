"""Data frames of pandas, Polars and Arrow."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spanseek.readers.sets import Context, VectorSet
from spanseek.readers.tables.grouping import table_sets
from spanseek.readers.tables.source import Column, Table, table_of
from spanseek_client.protocol.inputs.foreign import elements, is_pandas, offers, table_columns

_NAME = "dataframe"


def _name(name: Any) -> str:
    return " ".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)


def _cells(column: Any) -> Column:
    if offers(column, "to_pylist"):
        from spanseek.readers.tables.parquet import arrow_cells

        return arrow_cells(column)
    if offers(column, "to_arrow") and offers(column, "to_list"):  # Polars
        return column.to_numpy() if column.dtype.is_float() else list(column.to_list())
    cells: Column = elements(column)
    return cells


def read_frame(frame: Any, context: Context) -> Iterator[VectorSet]:
    """A frame has no name, so its groups' names are the ids, or else its contents give one."""
    columns, unused = table_columns(frame), {}
    if is_pandas(frame, "DataFrame"):
        levels = [name for name in frame.index.names if name is not None and name not in frame]
        unused = dict.fromkeys(range(len(columns), len(columns) + len(levels)), "the index")
        columns += [(name, frame.index.get_level_values(name)) for name in levels]
    table = table_of(
        [_name(name) for name, _ in columns], [_cells(each) for _, each in columns], unused
    )
    name = None
    for each in table_sets(table, _NAME, context, bare_ids=True):
        if each.metadata.get("source") == _NAME:
            name = name or f"{_NAME}-{_digest(table)}"
            each = replace(
                each, id=name + each.id[len(_NAME) :], metadata=each.metadata | {"source": name}
            )
        yield each


def _digest(table: Table) -> str:
    digest = hashlib.sha256()
    for chunk in table.chunks(False):
        for column in chunk.columns:
            for cell in [column] if getattr(column, "dtype", object) != object else column:  # noqa: E721
                digest.update(
                    cell.tobytes() if isinstance(cell, np.ndarray) else repr(cell).encode()
                )
    return digest.hexdigest()[:8]
