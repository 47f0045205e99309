"""`.npy` and `.npz` files. Pickles are never loaded."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from spanseek.readers.arrays.containers import Value, Variable
from spanseek.readers.arrays.variables import read_container
from spanseek.readers.sets import Context, VectorSet, unreadable


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    return shape, dtype


class _NumpyFile:
    stacks_last = False

    def __init__(self, members: dict[str, IO[bytes]], context: Context) -> None:
        self._members, self._context = members, context
        self._headers = {name: _header(file) for name, file in members.items()}
        self.variables = {
            name: Variable(shape, self._kind(dtype))
            for name, (shape, dtype) in self._headers.items()
        }

    @staticmethod
    def _kind(dtype: np.dtype[Any]) -> str:
        if dtype.hasobject:
            return "objects"
        return "records" if dtype.names else "numbers" if dtype.kind in "biufc" else "text"

    def check_size(self, name: str) -> None:
        shape, dtype = self._headers[name]
        self._context.check_size(shape, dtype.itemsize)

    def check_end(self, size: int, source: str) -> None:
        """Of a `.npy` file whose header has just been read. `numpy.save` can append to one."""
        shape, dtype = self._headers[""]
        end = self._members[""].tell() + math.prod(shape) * dtype.itemsize
        if end < size:
            self._context.doubt(
                f"{source} goes on for {size - end:,} bytes after its array, which alone was read"
            )

    def load(self, name: str) -> Value:
        if self.variables[name].kind == "objects":
            raise unreadable(f"{name} holds pickled objects, which are never loaded")
        self.check_size(name)
        self._members[name].seek(0)
        return npy.read_array(self._members[name], allow_pickle=False)


class _SparseFile:
    """What `scipy.sparse.save_npz` writes."""

    stacks_last = False

    def __init__(self, path: Path, parts: _NumpyFile, context: Context) -> None:
        self._path, self._context = path, context
        for name in parts.variables:
            parts.check_size(name)
        self.variables = {
            "": Variable(tuple(np.ravel(parts.load("shape")).tolist()), "sparse rows")
        }

    def load(self, name: str) -> Value:
        import scipy.sparse

        matrix = scipy.sparse.load_npz(self._path)
        self._context.check_size(matrix.shape, matrix.dtype.itemsize)
        if hasattr(matrix, "check_format"):  # or a bad index would be written through
            matrix.check_format(full_check=True)
        self._context.note("filled out the sparse matrix with its zeros")
        return np.asarray(matrix.toarray())


def read_numpy(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    with ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        members: dict[str, IO[bytes]] = {"": file}
        if file.read(2) == b"PK":
            archive = stack.enter_context(zipfile.ZipFile(file))
            names = (name for name in archive.namelist() if name.endswith(".npy"))
            members = {name[:-4]: stack.enter_context(archive.open(name)) for name in names}
        else:
            file.seek(0)
        container = _NumpyFile(members, context)
        if members.get("") is file and container.variables[""].kind != "objects":
            container.check_end(path.stat().st_size, source)
        if {each.kind for each in container.variables.values()} == {"objects"}:
            raise unreadable("it holds pickled objects, which are never loaded; save plain arrays")
        is_sparse = {"format", "shape", "data"} <= members.keys() and container.variables[
            "format"
        ].kind == "text"
        yield from read_container(
            _SparseFile(path, container, context) if is_sparse else container, source, context
        )
