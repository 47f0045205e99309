"""What an item keeps of what it was given, so that its subspace can be made again.

That is a `Subspace` like any in a request, packed into bytes: a head, the vectors in their own
type, and for a large set the mean and the root of its moments in double precision. docs/storage.md
has the layout. No bytes at all mean that nothing is kept.
"""

import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.model.moments import MOST_SAMPLES, even_choice, joined_moments, moments_of
from spanseek_client.protocol.requests import Moments, Subspace

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]

MOST_BYTES = 64 << 20
"""Of one item's samples."""

# The type's name, a CRC-32 of all the rest, the number of vectors and of rows in the root, the
# item's own rank, its flags, the count of all its samples, and its own tolerance.
_HEAD = struct.Struct("<4s5IQd")
_CHECKED_FROM = 8
_BASIS, _CENTRED = 1, 2
_ALIGNMENT = 8
_TYPES = {
    f"{dtype.kind}{dtype.itemsize}".encode().ljust(4, b"\0"): dtype.newbyteorder("<")
    for dtype in map(np.dtype, "bhiqBHIQefdFD")
}
_NAMES = {(dtype.kind, dtype.itemsize): name for name, dtype in _TYPES.items()}
_PLAIN = Subspace(samples=np.ones((1, 1))).model_copy(update={"samples": None})


class Packed(NamedTuple):
    """What each of some rows keeps, end to end."""

    ends: Integers
    content: Bytes

    @classmethod
    def of(cls, pieces: Sequence[Any]) -> Self:
        ends = np.cumsum([len(piece) for piece in pieces], dtype=np.int64)
        return cls(ends, np.frombuffer(b"".join(pieces), np.uint8))

    def starts(self, rows: Integers) -> Integers:
        return np.where(rows > 0, self.ends[rows - 1], 0)

    def sizes(self, rows: Integers) -> Integers:
        return np.asarray(self.ends[rows] - self.starts(rows))

    def pieces(self, rows: Integers | None = None) -> list[Bytes]:
        """Views of what these rows keep, or all."""
        rows = np.arange(len(self.ends)) if rows is None else rows
        places = zip(self.starts(rows).tolist(), self.ends[rows].tolist(), strict=True)
        return [self.content[start:end] for start, end in places]


def as_subspace(**fields: Any) -> Subspace:
    """From fields that need no checks."""
    return _PLAIN.model_copy(update=fields)


def count_of(given: Subspace) -> int:
    """How many samples a set has, kept or not."""
    assert given.samples is not None
    return given.moments.count if given.moments else len(np.atleast_2d(given.samples))


def room_for(dim: int, dtype: np.dtype[Any], is_series: bool) -> int:
    """How many samples an item keeps. A series with steps left out would be another series."""
    fitting = max(1, MOST_BYTES // (dim * dtype.itemsize))
    return fitting if is_series else min(MOST_SAMPLES, fitting)


def _all_moments(given: Subspace) -> Moments:
    assert given.samples is not None
    return given.moments or moments_of(np.atleast_2d(given.samples))


def joined_samples(earlier: Subspace, later: Subspace, is_series: bool) -> Subspace:
    """Two sets of samples as one, with the later's options where it has any.

    Each has a part of the room that is in proportion to its count.
    """
    assert earlier.samples is not None
    assert later.samples is not None
    old, new, moments = earlier.samples, np.atleast_2d(later.samples), None
    room = room_for(old.shape[1], np.result_type(old, new), is_series)
    count = count_of(earlier) + count_of(later)
    if count > min(room, len(old) + len(new)):
        moments, room = joined_moments(*map(_all_moments, (earlier, later))), min(room, count)
        share = int(room * count_of(later) / count + np.random.default_rng(count).random())
        old, new = (
            old[even_choice(len(old), room - share, count)],
            new[even_choice(len(new), share)],
        )
    return as_subspace(
        samples=np.vstack([old, new]),
        moments=moments,
        center=earlier.center or later.center,
        rank=later.rank or earlier.rank,
        tolerance=earlier.tolerance if later.tolerance is None else later.tolerance,
    )


def _sealed(name: bytes, numbers: tuple[Any, ...], arrays: list[NDArray[Any]]) -> bytes:
    pieces: list[Any] = [_HEAD.pack(name, 0, *numbers)[_CHECKED_FROM:]]
    for array in arrays:
        pieces += array.reshape(-1).view(np.uint8), bytes(-array.nbytes % _ALIGNMENT)
    checksum = zlib.crc32(name)
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    return b"".join([name, checksum.to_bytes(4, "little"), *pieces])


def pack(given: Subspace, is_series: bool = False) -> bytes:
    """Samples beyond the room for them are left out, and the moments of all are kept instead."""
    matrix, moments = given.samples if given.basis is None else given.basis.T, given.moments
    assert matrix is not None
    vectors = np.atleast_2d(matrix)
    room = room_for(vectors.shape[1], vectors.dtype, is_series)
    if given.basis is None and len(vectors) > room:
        vectors, moments = vectors[even_choice(len(vectors), room)], _all_moments(given)
    name = _NAMES[vectors.dtype.kind, vectors.dtype.itemsize]
    arrays, count = [np.ascontiguousarray(vectors, _TYPES[name])], len(vectors)
    if moments:
        wide = "<c16" if vectors.dtype.kind == "c" else "<f8"
        arrays, count = (
            [*arrays, np.vstack([moments.mean, moments.root]).astype(wide)],
            moments.count,
        )
    flags = _BASIS * (given.basis is not None) + _CENTRED * given.center
    tolerance = math.nan if given.tolerance is None else given.tolerance
    roots = len(moments.root) if moments else 0
    return _sealed(name, (len(vectors), roots, given.rank or 0, flags, count, tolerance), arrays)


def is_intact(piece: Bytes) -> bool:
    checksum = zlib.crc32(piece[_CHECKED_FROM:].data, zlib.crc32(piece[:4].data))
    return not len(piece) or checksum.to_bytes(4, "little") == piece[4:_CHECKED_FROM].tobytes()


def unpack(piece: Bytes, dim: int) -> Subspace | None:
    """The arrays are views. ValueError if the head does not describe the rest."""
    if not len(piece):
        return None
    if (
        len(piece) < _HEAD.size
        or len(piece) % _ALIGNMENT
        or (dtype := _TYPES.get(piece[:4].tobytes())) is None
    ):
        raise ValueError("an unknown type or length")
    _, _, rows, roots, rank, flags, count, tolerance = _HEAD.unpack_from(piece.data)
    size = rows * dim * dtype.itemsize
    vectors = piece[_HEAD.size :][:size].view(dtype).reshape(rows, dim)
    rest, moments = piece[_HEAD.size + size + -size % _ALIGNMENT :], None
    if roots or len(rest):
        wide = rest.view("<c16" if dtype.kind == "c" else "<f8").reshape(roots + 1, dim)
        moments = Moments.model_construct(count=count, mean=wide[0], root=wide[1:])
    return as_subspace(
        **{"basis": vectors.T} if flags & _BASIS else {"samples": vectors},
        moments=moments,
        center=bool(flags & _CENTRED),
        rank=rank or None,
        tolerance=None if math.isnan(tolerance) else tolerance,
    )
