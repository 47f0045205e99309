"""`.safetensors` files: a list of arrays in JSON, and then their bytes.

The format's own library reads bfloat16, which most models use, only by way of PyTorch.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Annotated

import numpy as np
from pydantic import BaseModel, Field
from pydantic_core import from_json

from spanseek.readers import lengths
from spanseek.readers.arrays.containers import Value, Variable
from spanseek.readers.arrays.variables import read_container
from spanseek.readers.sets import Context, VectorSet, unreadable

_TYPES = {f"{kind}{8 * size}": f"<{kind.lower()}{size}" for kind in "IU" for size in (1, 2, 4, 8)}
_TYPES |= {"F16": "<f2", "F32": "<f4", "F64": "<f8", "BOOL": "?", "C64": "<c8", "BF16": "<u2"}
_LONGEST_LIST = 100_000_000  # bytes, as in the format's own library

_Size = Annotated[int, Field(ge=0, lt=2**62)]


class _Entry(BaseModel):
    dtype: str
    shape: tuple[_Size, ...] = Field(max_length=32)
    data_offsets: tuple[_Size, _Size]


class _File:
    stacks_last = False

    def __init__(self, file: IO[bytes], size: int, source: str, context: Context) -> None:
        self._file, self._size, self._context = file, size, context
        self._start = 8 + int.from_bytes(file.read(8), "little")
        if self._start > min(size, _LONGEST_LIST):
            raise unreadable("it is not a safetensors file, or is cut short within its header")
        try:
            listed = dict(from_json(file.read(self._start - 8)))
            listed.pop("__metadata__", None)
            self._entries = {name: _Entry.model_validate(each) for name, each in listed.items()}
        except (ValueError, TypeError):
            raise unreadable("it is not a safetensors file: its header lists no arrays") from None
        ends = (entry.data_offsets[1] for entry in self._entries.values())
        lengths.compare(context, source, "bytes", self._start + max(ends, default=0), size)
        self.variables = {
            name: Variable(each.shape, "numbers") for name, each in self._entries.items()
        }

    def load(self, name: str) -> Value:
        entry = self._entries[name]
        if entry.dtype not in _TYPES:
            raise unreadable(f"{name} is quantised, as {entry.dtype}; save it in 16 bits or more")
        (first, end), dtype = entry.data_offsets, np.dtype(_TYPES[entry.dtype])
        if end - first != math.prod(entry.shape) * dtype.itemsize or self._start + end > self._size:
            raise unreadable(f"it lacks the bytes of {name}; it may be cut short")
        self._context.check_size(entry.shape, max(4, dtype.itemsize))
        self._file.seek(self._start + first)
        array = np.frombuffer(self._file.read(end - first), dtype).reshape(entry.shape)
        if entry.dtype == "BF16":  # the upper half of a float32
            return (array.astype(np.uint32) << 16).view(np.float32)
        return array.astype(np.float32 if entry.dtype == "F16" else dtype)


def read_safetensors(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    with path.open("rb") as file:
        yield from read_container(
            _File(file, path.stat().st_size, source, context), source, context
        )
