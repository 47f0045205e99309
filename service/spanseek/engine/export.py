"""A collection as one `.npz` file that NumPy loads without pickles, written as a stream.

A column is one array, padded to its longest value. Where that would be wasteful it is packed end to
end, in a way that makes a program which expects the padded array fail, and not misread.
"""

import io
import itertools
import json
import math
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.format import dtype_to_descr, write_array_header_1_0
from numpy.typing import NDArray

from spanseek.geometry.realform import complex_form
from spanseek.model.backend import Dump
from spanseek.model.kept import unpack
from spanseek.model.manifest import settings_document
from spanseek.model.records import Record
from spanseek.model.rows import Rows
from spanseek.model.summaries import CENTRED, HEAD, LENGTH, SAMPLES, summary_starts
from spanseek.search.subspaces import matrix_of
from spanseek_client.protocol.requests import Keepable, Subspace

_STEP_BYTES = 4 << 20
_SMALL_BYTES = 16 << 20  # an array up to this size is always padded
_MAX_GROWTH = 8  # how many times its content a larger one may take
_SHORT_TEXT = 256  # characters; padding to this length costs 1 KiB an item
_READABLE_BYTES = 2 << 30  # the readers' default limit on an array


class _Member(NamedTuple):
    """One array of the file, whose values come in pieces."""

    name: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    pieces: Iterable[bytes]
    compressed: bool = False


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


def _wasteful(padded_bytes: int, content_bytes: int) -> bool:
    return padded_bytes > max(_SMALL_BYTES, _MAX_GROWTH * content_bytes)


def _column(name: str, values: Sequence[Any], dtype: np.dtype[Any]) -> _Member:
    step = max(1, _STEP_BYTES // dtype.itemsize)
    pieces = (
        np.array(values[start : start + step], dtype).tobytes()
        for start in range(0, len(values), step)
    )
    return _Member(name, dtype, (len(values),), pieces, compressed=dtype.kind == "U")


def _integers(name: str, values: Sequence[Any]) -> _Member:
    return _column(name, values, np.dtype("<i8"))


def _texts(name: str, values: list[str], *, is_json: bool = False) -> Iterator[_Member]:
    """Packed ids or labels get another name, as a byte could pass for one. It is not JSON text."""
    longest = max([1, *map(len, values)])
    padded_bytes = 4 * longest * len(values)  # NumPy's text is UTF-32
    uneven = longest > _SHORT_TEXT and _wasteful(padded_bytes, 4 * sum(map(len, values)))
    if not uneven and padded_bytes <= _READABLE_BYTES:
        yield _column(name, values, np.dtype(f"<U{longest}"))
        return
    offsets = [0, *itertools.accumulate(len(value.encode()) for value in values)]
    pieces = map(str.encode, values)
    packed = name if is_json else f"{name}_utf8"
    yield _Member(packed, np.dtype("u1"), (offsets[-1],), pieces, compressed=True)
    yield _integers(f"{name}_offsets", offsets)


def _bases(dump: Dump, bases: Iterable[NDArray[Any]]) -> _Member:
    """`bases` is (items, dim, highest rank), with zero columns; `vectors` is (all ranks, dim)."""
    settings = dump.manifest.settings
    counts = {rank // settings.doubling: count for rank, count in dump.counts.items()}
    dim, highest = settings.transformed_dim, max(counts, default=0)
    dtype = np.dtype("<c8" if settings.field == "complex" else "<f4")
    shape = (sum(counts.values()), dim, highest)
    vectors = sum(rank * count for rank, count in counts.items())
    padded_bytes, content_bytes = dtype.itemsize * math.prod(shape), dtype.itemsize * vectors * dim
    if _wasteful(padded_bytes, content_bytes) or content_bytes <= _READABLE_BYTES < padded_bytes:
        return _Member("vectors", dtype, (vectors, dim), (basis.tobytes() for basis in bases))

    def padded(basis: NDArray[Any]) -> bytes:
        columns = np.zeros((dim, highest), dtype)
        columns[:, : len(basis)] = basis.T
        return columns.tobytes()

    mostly_zeros = padded_bytes > _MAX_GROWTH * content_bytes
    return _Member("bases", dtype, shape, map(padded, bases), compressed=mostly_zeros)


def _whole(name: str, array: NDArray[Any]) -> _Member:
    return _Member(name, array.dtype, array.shape, [array.tobytes()])


def _of_summaries(
    summaries: NDArray[np.float64], records: list[Record], doubling: int
) -> Iterator[_Member]:
    """What is known of each item's samples. The singular values lie end to end."""
    ranks = np.array([record.rank for record in records], np.int64)
    starts = summary_starts(ranks)
    values = np.delete(summaries, (starts[:, None] + np.arange(HEAD)).ravel())
    lengths = summaries[starts + LENGTH]
    shares = values / np.where(lengths > 0, lengths, 1).repeat(ranks)
    retained = np.bincount(np.arange(len(ranks)).repeat(ranks), shares**2, len(ranks))
    yield _integers("sample_counts", summaries[starts + SAMPLES].tolist())
    yield _whole("singular_values", values[::doubling])
    yield _whole("retained", np.minimum(retained, 1.0))
    yield _whole("centred", summaries[starts + CENTRED] > 0)


def _originals(given: Keepable | None) -> bytes:
    """One item's, as a list in JSON."""
    originals = given.originals if given else None
    return json.dumps(originals, ensure_ascii=False).encode() if originals else b""


class _KeptColumns:
    """What the items keep. One pass notes the shapes, and later ones write the numbers."""

    def __init__(self, dump: Dump) -> None:
        self._dump, self._dim = dump, dump.manifest.settings.dim
        self._sizes: dict[str, list[int]] = {"samples": [], "moments": []}
        self._types: dict[str, set[np.dtype[Any]]] = {"samples": set(), "moments": set()}
        self._ranks: list[int] = []
        self._tolerances: list[float] = []
        self._text_ends = [0]

    def _matrices(self, given: Subspace | None) -> dict[str, NDArray[Any]]:
        if given is None:
            return {}
        matrices = {"samples": matrix_of(given)[1] if given.basis is None else given.basis.T}
        if given.moments:
            matrices["moments"] = np.vstack([given.moments.mean, given.moments.root])
        return matrices

    def note(self, rows: Rows) -> None:
        for piece in rows.each_kept():
            matrices = self._matrices(given := unpack(piece, self._dim))
            for name, sizes in self._sizes.items():
                sizes.append(len(matrices.get(name, ())))
            for name, matrix in matrices.items():
                self._types[name].add(matrix.dtype)
            self._text_ends.append(self._text_ends[-1] + len(_originals(given)))
            self._ranks.append((given and given.rank) or 0)
            tolerance = given.tolerance if given else None
            self._tolerances.append(math.nan if tolerance is None else tolerance)

    def _kept(self) -> Iterator[Keepable | None]:
        for _, rows in self._dump.parts():
            yield from (unpack(piece, self._dim) for piece in rows.each_kept())

    def _pieces(self, name: str, dtype: np.dtype[Any]) -> Iterator[bytes]:
        for given in self._kept():
            if (matrix := self._matrices(given).get(name)) is not None:
                yield matrix.astype(dtype, copy=False).tobytes()

    def members(self) -> Iterator[_Member]:
        for name, sizes in self._sizes.items():
            if self._types[name]:
                dtype = np.result_type(*self._types[name])
                yield _Member(name, dtype, (sum(sizes), self._dim), self._pieces(name, dtype))
                yield _integers(f"{name}_offsets", [0, *itertools.accumulate(sizes)])
        if self._types["samples"]:
            yield _integers("own_ranks", self._ranks)
            yield _whole("own_tolerances", np.array(self._tolerances))
        if size := self._text_ends[-1]:
            pieces = map(_originals, self._kept())
            yield _Member("originals_utf8", np.dtype("u1"), (size,), pieces, compressed=True)
            yield _integers("originals_offsets", self._text_ends)


def _members(dump: Dump) -> Iterator[_Member]:
    """The records are gathered while the bases are written."""
    records, summaries = list[Record](), list[NDArray[np.float64]]()
    settings, kept = dump.manifest.settings, _KeptColumns(dump)

    def bases() -> Iterator[NDArray[Any]]:
        for some, rows in dump.parts():
            records.extend(some)
            summaries.append(rows.summaries)
            if rows.kept:
                kept.note(rows)
            yield from rows.bases() if settings.field == "real" else map(complex_form, rows.bases())

    if dump.manifest.layout.dim:
        yield _bases(dump, bases())
        yield from _of_summaries(
            np.concatenate([np.empty(0), *summaries]), records, settings.doubling
        )
        yield from kept.members()
    else:
        records += (record for some, _ in dump.parts() for record in some)
    if any(record.appends for record in records):
        yield from _texts("appends", [record.appends for record in records])
    labels = [record.label for record in records]
    yield from _texts("ids", [record.id for record in records])
    yield _integers("ranks", [record.rank // settings.doubling for record in records])
    if all(isinstance(label, int) and label < 2**63 for label in labels):
        yield _integers("labels", labels)
    else:
        yield from _texts("labels", ["" if label is None else str(label) for label in labels])
    as_json = json.JSONEncoder(ensure_ascii=False).encode
    yield from _texts("labels_json", [as_json(label) for label in labels], is_json=True)
    yield from _texts("metadata", [as_json(record.metadata) for record in records], is_json=True)
    yield from _texts("settings", [as_json(settings_document(settings))], is_json=True)
    for name, array in settings.transform.arrays().items() if settings.transform else ():
        yield _whole(f"transform_{name}", array)


def write_export(dump: Dump) -> Iterator[bytes]:
    """The file, in pieces."""
    outbox = _Outbox()
    with zipfile.ZipFile(outbox, "w") as archive:
        for name, dtype, shape, pieces, compressed in _members(dump):
            info = zipfile.ZipInfo(f"{name}.npy")
            info.compress_type = zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED
            with archive.open(info, "w", force_zip64=True) as file:
                header = {"descr": dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
                write_array_header_1_0(file, header)
                waiting = 0
                for piece in pieces:
                    waiting += file.write(piece)
                    if waiting >= _STEP_BYTES:
                        waiting = 0
                        yield outbox.collect()
    yield outbox.collect()
