"""HDF5 files. A dataset's name is its path, such as "train/features"."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from spanseek.readers.arrays.containers import Value, Variable
from spanseek.readers.arrays.marks import plain
from spanseek.readers.arrays.variables import read_container
from spanseek.readers.sets import Context, VectorSet, unreadable


def members(group: Any) -> Iterator[tuple[str, Any]]:
    """What a group itself holds. A link may lead to another file, so none is followed."""
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def contents(dataset: Any, context: Context, loaded: int = 0) -> NDArray[Any]:
    """A dataset's values, if they are in this file and fit the limit beside those `loaded`."""
    if dataset.external or dataset.is_virtual:
        raise unreadable("it refers to data in other files, which are never read")
    context.check_size((loaded + dataset.nbytes,))
    return np.asarray(dataset[()])


def _label(dataset: Any) -> Any:
    for node in (dataset, dataset.parent):
        if "label" in node.attrs and np.size(value := node.attrs["label"]) == 1:
            return plain(value)
    return None


def _kind(dtype: np.dtype[Any]) -> str:
    if h5py.check_string_dtype(dtype):
        return "text"
    if h5py.check_vlen_dtype(dtype):
        return "lists of unequal length"
    return "records" if dtype.names else "numbers" if dtype.base.kind in "biufc" else "references"


class _File:
    stacks_last = False

    def __init__(self, file: h5py.File, context: Context) -> None:
        self._file, self._context = file, context
        self.variables: dict[str, Variable] = {}
        file.visititems(self._list)  # which follows only hard links, and each of them once

    def _list(self, name: str, node: Any) -> None:
        if "pandas_type" in node.attrs:
            raise unreadable(
                "pandas wrote it, in a layout of its own that needs pickles; load it with "
                "pandas.read_hdf and pass that to spanseek.read, or save it as Parquet"
            )
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            self.variables[name] = Variable(node.shape, _kind(node.dtype), _label(node))

    def load(self, name: str) -> Value:
        return contents(self._file[name], self._context)


def read_hdf5(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    with h5py.File(path, "r", locking=False) as file:
        yield from read_container(_File(file, context), source, context)
