"""A collection as one `.npz` file that NumPy loads without pickles, written as a stream."""

import io
import json
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.format import dtype_to_descr, write_array_header_1_0
from numpy.typing import NDArray

from spanseek.engine.backend import Dump
from spanseek.store.records import Record

_STEP_BYTES = 4 << 20


class _Outbox(io.RawIOBase):
    """A file that cannot seek, and whose contents are collected as they come."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, content: Any) -> int:
        self._pieces.append(bytes(content))
        return len(self._pieces[-1])

    def collect(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def _steps(values: Sequence[Any], dtype: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    step = max(1, _STEP_BYTES // dtype.itemsize)
    return (np.array(values[start : start + step], dtype) for start in range(0, len(values), step))


def _columns(records: list[Record]) -> Iterator[tuple[str, list[Any]]]:
    labels = [record.label for record in records]
    numeric = all(isinstance(label, int) and label < 2**63 for label in labels)
    yield "ids", [record.id for record in records]
    yield "ranks", [record.rank for record in records]
    yield "labels", labels if numeric else ["" if each is None else str(each) for each in labels]
    yield "labels_json", [json.dumps(label, ensure_ascii=False) for label in labels]
    yield "metadata", [json.dumps(record.metadata, ensure_ascii=False) for record in records]


def write_export(dump: Dump) -> Iterator[bytes]:
    """The file, in pieces. Bases are (items, dim, highest rank), padded with zero columns."""
    outbox, records = _Outbox(), list[Record]()
    dim, count = dump.manifest.layout.dim, sum(dump.counts.values())
    shape = (dim, max(dump.counts, default=0))

    def bases() -> Iterator[NDArray[Any]]:
        for some, rows in dump.parts:
            records.extend(some)
            for record, offset in zip(some, rows.entries["offset"].tolist(), strict=True):
                padded = np.zeros(shape, np.float32)
                vectors = rows.floats[offset : offset + record.rank * dim]
                padded[:, : record.rank] = vectors.reshape(record.rank, dim).T
                yield padded

    def member(
        name: str, dtype: np.dtype[Any], shape: tuple[int, ...], arrays: Iterable[NDArray[Any]]
    ) -> Iterator[bytes]:
        info = zipfile.ZipInfo(f"{name}.npy")
        info.compress_type = zipfile.ZIP_DEFLATED if dtype.kind == "U" else zipfile.ZIP_STORED
        with archive.open(info, "w", force_zip64=True) as file:
            header = {"descr": dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
            write_array_header_1_0(file, header)
            waiting = 0
            for array in arrays:
                waiting += file.write(array.tobytes())
                if waiting >= _STEP_BYTES:
                    waiting = 0
                    yield outbox.collect()

    with zipfile.ZipFile(outbox, "w") as archive:
        if dim:
            yield from member("bases", np.dtype("<f4"), (count, *shape), bases())
        else:
            records += (record for some, _ in dump.parts for record in some)
        for name, values in _columns(records):
            text = not values or isinstance(values[0], str)
            dtype = np.dtype(f"<U{max([1, *map(len, values)])}" if text else "<i8")
            yield from member(name, dtype, (count,), _steps(values, dtype))
    yield outbox.collect()
