"""`.npy` and `.npz` files. Pickles are never loaded."""

import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from spanseek.readers.arrays import Value, Variable, read_container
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
        return "numbers" if dtype.kind in "biufc" else "text"

    def load(self, name: str) -> Value:
        shape, dtype = self._headers[name]
        if dtype.hasobject:
            raise unreadable(f"{name} holds pickled objects, which are never loaded")
        self._context.check_size(shape, dtype.itemsize)
        self._members[name].seek(0)
        return npy.read_array(self._members[name], allow_pickle=False)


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
        if {each.kind for each in container.variables.values()} == {"objects"}:
            raise unreadable("it holds pickled objects, which are never loaded; save plain arrays")
        yield from read_container(container, source, context)
