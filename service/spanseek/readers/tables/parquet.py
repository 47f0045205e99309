"""Parquet files and partitioned folders, a few rows at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from spanseek.readers import lengths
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
        sizes, inner = np.asarray(array.value_lengths()), array.type.value_type
        if (types.is_floating(inner) or types.is_integer(inner)) and sizes.min() == sizes.max():
            flat = array.flatten().to_numpy(zero_copy_only=False)
            return np.asarray(flat.reshape(len(array), sizes[0]))
    return list(array.to_pylist())


def _flat(table: Any) -> Any:
    """The fields of a struct become columns, with names such as "sensor.x"."""
    while (flat := table.flatten()).column_names != table.column_names:
        table = flat
    return table


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Without these two settings a whole row group is held, and a file may be just one."""
    parquet = need("pyarrow.parquet", "parquet")
    with (
        path.open("rb") as content,
        parquet.ParquetFile(content, buffer_size=_BUFFER, pre_buffer=False) as file,
    ):
        yield file


class _Part:
    """One file. Its `keys` are the columns that its folders' names give."""

    def __init__(self, path: Path, keys: dict[str, Any], context: Context) -> None:
        self._path, self._keys, self._context = path, keys, context
        with _opened(path) as file:
            self.count, declared, leaves = file.metadata.num_rows, 0, 0
            for group in map(file.metadata.row_group, range(file.num_row_groups)):
                declared += group.total_byte_size
                leaves += sum(group.column(at).num_values for at in range(group.num_columns))
            context.check_size((max(declared, leaves),))
            self._step = max(1, min(_MOST_ROWS, _CHUNK_VALUES * self.count // max(1, leaves)))
            self.names: list[str] = _flat(file.schema_arrow.empty_table()).column_names
            self.index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])

    def batches(self, names: list[str]) -> Iterator[tuple[int, list[Column]]]:
        """Some rows' number, and their cells in the columns of the whole table."""
        arrow, size = need("pyarrow", "parquet"), 0
        with _opened(self._path) as file:
            for batch in file.iter_batches(self._step, use_threads=False):
                self._context.check_size((size := size + batch.nbytes,))
                columns = list(map(arrow_cells, _flat(arrow.Table.from_batches([batch])).columns))
                if names != self.names:
                    own = dict(zip(self.names, columns, strict=True))
                    columns = [own.get(name, [self._keys.get(name)] * len(batch)) for name in names]
                yield len(batch), columns


def _sets(
    parts: list[_Part], keys: list[str], source: str, context: Context
) -> Iterator[VectorSet]:
    own, count = parts[0].names, sum(part.count for part in parts)
    others, known = [*(name for part in parts for name in part.names), *keys], set(own)
    names = own + [name for name in dict.fromkeys(others) if name not in known]

    def chunks(last_pass: bool) -> Iterator[Chunk]:
        done = 0
        for length, columns in (batch for part in parts for batch in part.batches(names)):
            yield Chunk(range(done + 1, done + length + 1), columns)
            done += length
            if last_pass:
                context.advance(done / max(done, count) / 2)
        if last_pass:
            lengths.compare(context, source, "rows", count, done)

    index = [name for part in parts for name in part.index]
    unused = {at: "the index" for at, name in enumerate(names) if name in index}
    table = Table(
        names, len(names), chunks, unused | {names.index(key): "a partition" for key in keys}
    )
    if keys and not context.options.group_column:
        table.label = names.index(keys[-1])
    return table_sets(table, source, context)


def read_parquet(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    return _sets([_Part(path, {}, context)], [], source, context)


def read_dataset(
    folder: Path, paths: Sequence[Path], source: str, context: Context
) -> Iterator[VectorSet]:
    """Files that form one table, in which a folder called move=walk stands for a column."""
    datasets = need("pyarrow.dataset", "parquet")
    found = datasets.dataset(
        list(map(str, paths)), format="parquet", partitioning="hive", partition_base_dir=str(folder)
    )
    parts = [
        _Part(Path(each.path), datasets.get_partition_keys(each.partition_expression), context)
        for each in found.get_fragments()
    ]
    levels = (name for path in paths for name in path.relative_to(folder).parts[:-1])
    keys = list(dict.fromkeys(unquote(name.partition("=")[0]) for name in levels))
    context.note(f"read the Parquet files in {source} as one table")
    return _sets(parts, keys, source, context)
