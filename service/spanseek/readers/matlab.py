"""MATLAB files: up to v7 through SciPy, and v7.3, which is HDF5, through h5py."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse
from numpy.typing import NDArray

from spanseek.readers.arrays import Value, Variable, read_container
from spanseek.readers.sets import Context, VectorSet, unreadable

_COMPRESSED, _HEADER, _STEP = 15, 128, 1 << 20
_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")


def _kind(matlab_class: str) -> str:
    if matlab_class.startswith(_NUMERIC):
        return "numbers"
    return {"cell": "cells", "char": "text"}.get(matlab_class, matlab_class)


def _check_unpacked_size(path: Path, context: Context) -> None:
    """A cell array's header does not give its size, so inflate the file once and only count."""
    with path.open("rb") as file:
        header, total = file.read(_HEADER), 0
        order = {b"IM": "<", b"MI": ">"}.get(header[-2:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end, inflater = file.tell() + size, zlib.decompressobj()
            while kind == _COMPRESSED and (packed := file.read(min(_STEP, end - file.tell()))):
                while packed and not inflater.eof:
                    total += len(inflater.decompress(packed, _STEP))
                    packed = inflater.unconsumed_tail
                    context.check_size((total,))
            file.seek(end)


class _Version5:
    stacks_last = True

    def __init__(self, path: Path, context: Context) -> None:
        self._path, self._context = path, context
        _check_unpacked_size(path, context)
        listing = scipy.io.whosmat(path)
        self.variables = {name: Variable(shape, _kind(kind)) for name, shape, kind in listing}

    def _dense(self, value: Any) -> NDArray[Any]:
        if scipy.sparse.issparse(value):
            self._context.check_size(value.shape, 8)
            value = value.toarray()
        return np.asarray(value)

    def load(self, name: str) -> Value:
        variable = self.variables[name]
        self._context.check_size(variable.shape, 8 if variable.kind == "cells" else 1)
        value = self._dense(scipy.io.loadmat(self._path, variable_names=[name])[name])
        return list(map(self._dense, value.ravel("F"))) if value.dtype == object else value


class _Version73:
    """HDF5 holds MATLAB's axes in reverse."""

    stacks_last = True

    def __init__(self, file: h5py.File, context: Context) -> None:
        self._file, self._context, self._bytes = file, context, 0
        self.variables = {
            name: self._describe(file[name])
            for name in file
            if not name.startswith("#") and isinstance(file.get(name, getlink=True), h5py.HardLink)
        }

    @staticmethod
    def _class(node: Any) -> str:
        name = node.attrs.get("MATLAB_class", "double")
        return name.decode() if isinstance(name, bytes) else str(name)

    def _describe(self, node: Any) -> Variable:
        if not isinstance(node, h5py.Dataset):
            return Variable((1,), "sparse matrix" if "MATLAB_sparse" in node.attrs else "struct")
        shape = (0,) if node.attrs.get("MATLAB_empty") else node.shape[::-1]
        return Variable(shape, _kind(self._class(node)))

    def _array(self, node: Any) -> NDArray[Any]:
        if not isinstance(node, h5py.Dataset):
            raise unreadable(f"a {self._describe(node).kind} cannot be read; save a full array")
        if node.external or node.is_virtual:
            raise unreadable("it refers to data in other files, which are never read")
        if node.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        self._bytes += node.nbytes
        self._context.check_size((self._bytes,))
        array = np.asarray(node[()]).T
        if array.dtype.names == ("real", "imag"):
            return np.asarray(array["real"] + 1j * array["imag"])
        if self._class(node) == "char":
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in array])
        return array

    def load(self, name: str) -> Value:
        array = self._array(self._file[name])
        if self.variables[name].kind == "cells":
            return [self._array(self._file[reference]) for reference in array.ravel("F")]
        return array


def read_matlab(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    if h5py.is_hdf5(path):
        with h5py.File(path, "r", locking=False) as file:
            yield from read_container(_Version73(file, context), source, context)
    else:
        yield from read_container(_Version5(path, context), source, context)
