"""HDF5 files. A dataset's name is its path, such as "train/features"."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from spanseek.readers import lengths, scales, values
from spanseek.readers.arrays.containers import Value, Variable
from spanseek.readers.arrays.marks import plain
from spanseek.readers.arrays.variables import read_container
from spanseek.readers.extras import need
from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek_client.protocol.inputs.sets import Rescaled

_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32015: "zstd"}


def opened(path: Path) -> h5py.File:
    """With no lock, unless this process has it open already, when HDF5 wants the same as then."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking flag" not in str(error):
            raise
    return h5py.File(path, "r")


def members(group: Any) -> Iterator[tuple[str, Any]]:
    """What a group itself holds. A link may lead to another file, so none is followed."""
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def _require_filters(dataset: Any) -> None:
    settings = dataset.id.get_create_plist()
    for number, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            what = (
                f"{dataset.name[1:]} is compressed with {_FILTERS.get(number, f'filter {number}')}"
            )
            need("hdf5plugin", "hdf5", f"{what}, which")
            if not h5py.h5z.filter_avail(number):
                raise unreadable(f"{what}, which is not read; save it with gzip")


def contents(dataset: Any, context: Context, loaded: int = 0) -> NDArray[Any]:
    """A dataset's values, if they are in this file and fit the limit beside those `loaded`."""
    if dataset.external or dataset.is_virtual:
        raise unreadable("it refers to data in other files, which are never read")
    context.check_size((loaded + dataset.nbytes,))
    _require_filters(dataset)
    return np.asarray(dataset[()])


def _check_written(dataset: Any, source: str, context: Context) -> None:
    """HDF5 gives zeros for the parts that a writer never reached."""
    what = f"written parts of {dataset.name[1:]}"
    if dataset.chunks:
        counts = (
            -(-size // step) for size, step in zip(dataset.shape, dataset.chunks, strict=True)
        )
        lengths.compare(context, source, what, math.prod(counts), dataset.id.get_num_chunks())
    elif dataset.size and not dataset.id.get_storage_size():
        lengths.compare(context, source, what, 1, 0)


def _numbers_in(dataset: Any, *names: str) -> list[Any]:
    found = (np.ravel(dataset.attrs[name]) for name in names if name in dataset.attrs)
    return [value for each in found if each.dtype.kind in "iuf" for value in each]


def _as_meant(array: NDArray[Any], dataset: Any, context: Context) -> NDArray[Any]:
    """By the conventions of netCDF and HDF-EOS, for missing and for packed values."""
    marks = np.array(_numbers_in(dataset, "_FillValue", "missing_value"))
    with np.errstate(all="ignore"):
        missing = np.isin(array, marks.astype(array.dtype) if array.dtype.kind == "f" else marks)
    if (context.follows_old_rules or array.dtype == np.uint8) and missing.any():
        context.doubt(f"kept the values {marks[0]:g}, though their file marks them as missing")
    elif not len(marks) and (fill := dataset.fillvalue) and (array == fill).any():
        context.doubt(
            f"kept the values {fill:g}, though their file has those where nothing was written"
        )
    elif missing.any():
        array = np.where(missing, np.nan, values.floats(array, "it"))
        context.tallies["values that their file marks as missing"] += int(missing.sum())
    gain, shift = (_numbers_in(dataset, name) for name in ("scale_factor", "add_offset"))
    how = Rescaled(float(gain[0]) if gain else 1.0, float(shift[0]) if shift else 0.0)
    if how != Rescaled(1) and not context.follows_old_rules:
        context.note("unpacked the numbers as scale_factor × value + add_offset")
    array = scales.rescale(array, how, "scale_factor and add_offset are not applied", context)
    if np.size(unit := dataset.attrs.get("units", [])) == 1:
        name = dataset.name.rpartition("/")[2]
        if (factor := scales.gains({name: str(plain(unit))}, context)[name]) != 1:
            return np.asarray(array * factor)
    return array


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

    def __init__(self, file: h5py.File, source: str, context: Context) -> None:
        self._file, self._source, self._context = file, source, context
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
        array = contents(dataset := self._file[name], self._context)
        _check_written(dataset, self._source, self._context)
        return _as_meant(array, dataset, self._context) if array.dtype.kind in "iuf" else array


def read_hdf5(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    with opened(path) as file:
        yield from read_container(_File(file, source, context), source, context)
