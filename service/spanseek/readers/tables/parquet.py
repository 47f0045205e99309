"""Parquet files, a few rows at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from spanseek.readers.extras import need
from spanseek.readers.sets import Context, VectorSet
from spanseek.readers.tables.grouping import table_sets
from spanseek.readers.tables.source import Chunk, Column, Table

_CHUNK_VALUES, _MOST_ROWS, _BUFFER = 1 << 20, 1 << 14, 1 << 16


def arrow_cells(array: Any) -> Column:
    """An Arrow array as NumPy's where it holds numbers or even lists of them, or else as a list."""
    arrow = need("pyarrow", "parquet")
    types = arrow.types
    if isinstance(array, arrow.ChunkedArray):
        array = array.combine_chunks()
    array = getattr(array, "storage", array)  # such as a tensor's
    if types.is_floating(array.type) or (types.is_integer(array.type) and not array.null_count):
        return np.asarray(array.to_numpy(zero_copy_only=False))
    if types.is_timestamp(array.type) or types.is_duration(array.type):
        return np.asarray(array.to_numpy(zero_copy_only=False))
    is_list = (
        types.is_list(array.type)
        or types.is_large_list(array.type)
        or types.is_fixed_size_list(array.type)
    )
    if is_list and len(array) and not array.null_count:
        lengths, inner = np.asarray(array.value_lengths()), array.type.value_type
        if (types.is_floating(inner) or types.is_integer(inner)) and lengths.min() == lengths.max():
            flat = array.flatten().to_numpy(zero_copy_only=False)
            return np.asarray(flat.reshape(len(array), lengths[0]))
    return list(array.to_pylist())


def _flat(table: Any) -> Any:
    """The fields of a struct become columns, with names such as "sensor.x"."""
    while (flat := table.flatten()).column_names != table.column_names:
        table = flat
    return table


def read_parquet(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    parquet, arrow = need("pyarrow.parquet", "parquet"), need("pyarrow", "parquet")
    # Without these two settings a whole row group is held, and a file may be just one.
    with (
        path.open("rb") as content,
        parquet.ParquetFile(content, buffer_size=_BUFFER, pre_buffer=False) as file,
    ):
        count, declared, leaves = file.metadata.num_rows, 0, 0
        for group in map(file.metadata.row_group, range(file.num_row_groups)):
            declared += group.total_byte_size
            leaves += sum(group.column(at).num_values for at in range(group.num_columns))
        context.check_size((max(declared, leaves),))
        step = max(1, min(_MOST_ROWS, _CHUNK_VALUES * count // max(1, leaves)))

        def chunks(last_pass: bool) -> Iterator[Chunk]:
            done = size = 0
            for batch in file.iter_batches(step, use_threads=False):
                context.check_size((size := size + batch.nbytes,))
                columns = _flat(arrow.Table.from_batches([batch])).columns
                yield Chunk(range(done + 1, done + len(batch) + 1), list(map(arrow_cells, columns)))
                done += len(batch)
                if last_pass:
                    context.advance(done / count / 2)

        names = _flat(file.schema_arrow.empty_table()).column_names
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        unused = {at: "the index" for at, name in enumerate(names) if name in index}
        yield from table_sets(Table(names, len(names), chunks, unused), source, context)
