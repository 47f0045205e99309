"""MATLAB files: up to v7 through SciPy, and v7.3, which is HDF5, through h5py.

A struct's fields are variables such as "data.X". In an array of structs, each field is as a cell
array with one cell for each struct.
"""

import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse
from numpy.typing import NDArray
from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

from spanseek.readers import lengths
from spanseek.readers.arrays.containers import Value, Variable
from spanseek.readers.arrays.hdf5 import contents, members, opened
from spanseek.readers.arrays.variables import read_container
from spanseek.readers.sets import Context, VectorSet, unreadable

_COMPRESSED, _HEADER, _STEP = 15, 128, 1 << 20
_DEEPEST = 8  # structs within structs
_OBJECT = "MATLAB object such as a string, categorical or table"
_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")


def _kind(matlab_class: str) -> str:
    if matlab_class.startswith(_NUMERIC):
        return "numbers"
    return {"cell": "cells", "char": "text", "struct": "struct"}.get(matlab_class, _OBJECT)


def _listing(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """SciPy cannot list a file that holds one of MATLAB's own objects, but it can load it."""
    with suppress(TypeError):
        return list(scipy.io.whosmat(path))
    listing: list[tuple[str, tuple[int, ...], str]] = []
    with warnings.catch_warnings(action="ignore"):
        variables = scipy.io.loadmat(path)
    for name, value in variables.items():
        if isinstance(value, MatlabOpaque):
            own = value[0]["s0"].decode() if name == "None" else name
            listing.append((own, (1,), "object"))
        elif not name.startswith("__"):
            kind = {"O": "cell", "U": "char", "V": "struct"}.get(value.dtype.kind, "double")
            listing.append((name, value.shape, kind))
    return listing


def _check_sizes(path: Path, source: str, context: Context) -> None:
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
        if order and (tag or file.tell() > path.stat().st_size):
            lengths.compare(
                context,
                source,
                "bytes",
                file.tell() + (8 - len(tag)) * bool(tag),
                path.stat().st_size,
            )


class _Version5:
    stacks_last = True

    def __init__(self, path: Path, context: Context) -> None:
        self._path, self._context = path, context
        self.variables: dict[str, Variable] = {}
        self._fields: dict[str, Any] = {}
        for name, shape, kind in _listing(path):
            self.variables[name] = Variable(shape, _kind(kind))
            if kind == "struct":
                context.check_size(shape, 8)
                self._list_fields(name, self._stored(name), 0)

    def _stored(self, name: str) -> Any:
        return scipy.io.loadmat(self._path, variable_names=[name])[name]

    def _list_fields(self, name: str, struct: Any, depth: int) -> None:
        for field in struct.dtype.names or ():
            path, value = f"{name}.{field}", struct[field]
            value = value.item() if struct.size == 1 else value
            if isinstance(value, MatlabObject | MatlabOpaque | MatlabFunction):
                kind = _OBJECT
            elif value.dtype.names:
                kind = "struct"
            else:
                kind = {"O": "cells", "U": "text"}.get(value.dtype.kind, "numbers")
            self.variables[path], self._fields[path] = Variable(value.shape, kind), value
            if kind == "struct" and depth < _DEEPEST:
                self._list_fields(path, value, depth + 1)

    def _dense(self, value: Any) -> NDArray[Any]:
        if scipy.sparse.issparse(value):
            self._context.check_size(value.shape, 8)
            value = value.toarray()
        return np.asarray(value)

    def load(self, name: str) -> Value:
        variable = self.variables[name]
        if variable.kind == _OBJECT:
            raise unreadable(f"{name} is a {_OBJECT}, which cannot be read; save it as an array")
        self._context.check_size(variable.shape, 8 if variable.kind == "cells" else 1)
        value = self._dense(self._fields[name] if name in self._fields else self._stored(name))
        return list(map(self._dense, value.ravel("F"))) if value.dtype == object else value


class _Version73:
    """HDF5 holds MATLAB's axes in reverse."""

    stacks_last = True

    def __init__(self, file: h5py.File, context: Context) -> None:
        self._file, self._context, self._bytes = file, context, 0
        self.variables: dict[str, Variable] = {}
        self._nodes: dict[str, Any] = {}
        self._list(file, "", 0)

    def _list(self, group: Any, prefix: str, depth: int) -> None:
        for name, node in members(group):
            if not name.startswith("#"):
                self.variables[prefix + name], self._nodes[prefix + name] = (
                    self._describe(node),
                    node,
                )
                self._context.check_size((len(self._nodes), 1 << 14))
                if self.variables[prefix + name].kind == "struct" and depth < _DEEPEST:
                    self._list(node, f"{prefix}{name}.", depth + 1)

    @staticmethod
    def _class(node: Any) -> str:
        name = node.attrs.get(
            "MATLAB_class", "cell" if h5py.check_ref_dtype(node.dtype) else "double"
        )
        return name.decode() if isinstance(name, bytes) else str(name)

    def _describe(self, node: Any) -> Variable:
        if not isinstance(node, h5py.Dataset):
            return Variable((1,), "sparse matrix" if "MATLAB_sparse" in node.attrs else "struct")
        if node.attrs.get("MATLAB_empty"):
            return Variable((0,), "numbers")
        kind = _kind(self._class(node))
        return Variable(node.shape[::-1][: 1 if kind == "text" else None], kind)

    def _array(self, node: Any) -> NDArray[Any]:
        if (kind := self._describe(node).kind) not in ("numbers", "text", "cells"):
            raise unreadable(f"a {kind} cannot be read; save a full array")
        if node.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        array = contents(node, self._context, self._bytes).T
        self._bytes += array.nbytes
        if array.dtype.names == ("real", "imag"):
            return np.asarray(array["real"] + 1j * array["imag"])
        if kind == "text":
            return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in array])
        return array

    def load(self, name: str) -> Value:
        self._bytes, array = 0, self._array(self._nodes[name])
        if self.variables[name].kind == "cells":
            return [self._array(self._file[reference]) for reference in array.ravel("F")]
        return array


def read_matlab(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    if h5py.is_hdf5(path):
        with opened(path) as file:
            yield from read_container(_Version73(file, context), source, context)
    else:
        _check_sizes(path, source, context)
        yield from read_container(_Version5(path, context), source, context)
