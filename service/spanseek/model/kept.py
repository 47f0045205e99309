"""What an item keeps of what it was given, so that its subspace can be made again.

That is a `Subspace` like any in a request, packed into bytes: a head, the vectors in their own
type, for a large set the mean and the root of its moments in double precision, and any originals.
docs/storage.md has the layout. No bytes at all mean that nothing is kept.
"""

import itertools
import math
import struct
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.model.moments import MOST_SAMPLES, even_choice, joined_moments, moments_of
from spanseek_client.protocol.requests import Keepable, Moments, Subspace

Bytes = NDArray[np.uint8]
Integers = NDArray[np.int64]

MOST_BYTES = 64 << 20
"""Of one item's samples, and again of their originals."""

# The type's name, a CRC-32 of all the rest, the number of vectors and of rows in the root, the
# item's own rank, its flags, the count of all its samples, and its own tolerance.
_HEAD = struct.Struct("<4s5IQd")
_CHECKED_FROM = 8
_BASIS, _CENTRED, _ORIGINALS = 1, 2, 4
_ALIGNMENT = 8
_TYPES = {
    f"{dtype.kind}{dtype.itemsize}".encode().ljust(4, b"\0"): dtype.newbyteorder("<")
    for dtype in map(np.dtype, "bhiqBHIQefdFD")
}
_NAMES = {(dtype.kind, dtype.itemsize): name for name, dtype in _TYPES.items()}
_PLAIN = Keepable(samples=np.ones((1, 1))).model_copy(update={"samples": None})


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


def as_subspace(**fields: Any) -> Keepable:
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


def _originals_at(given: Keepable, rows: Integers) -> list[str]:
    return [given.originals[at] for at in rows] if given.originals else [""] * len(rows)


def joined_samples(earlier: Keepable, later: Keepable, is_series: bool) -> Keepable:
    """Two sets of samples as one, with the later's options where it has any.

    Each has a part of the room that is in proportion to its count.
    """
    assert earlier.samples is not None
    assert later.samples is not None
    old, new, moments = earlier.samples, np.atleast_2d(later.samples), None
    room = room_for(old.shape[1], np.result_type(old, new), is_series)
    count = count_of(earlier) + count_of(later)
    of_old, of_new, originals = np.arange(len(old)), np.arange(len(new)), None
    if count > min(room, len(old) + len(new)):
        moments, room = joined_moments(*map(_all_moments, (earlier, later))), min(room, count)
        share = int(room * count_of(later) / count + np.random.default_rng(count).random())
        of_old, of_new = even_choice(len(old), room - share, count), even_choice(len(new), share)
        old, new = old[of_old], new[of_new]
    if earlier.originals or later.originals:
        originals = _originals_at(earlier, of_old) + _originals_at(later, of_new)
    return as_subspace(
        samples=np.vstack([old, new]),
        originals=originals,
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


def _packed_texts(texts: list[str]) -> list[NDArray[Any]]:
    """Where each ends, and their UTF-8. Those for which there is no room are left empty."""
    encoded = [text.encode() for text in texts]
    ends = np.cumsum([len(each) for each in encoded])
    fitting = int(ends.searchsorted(MOST_BYTES, "right"))
    content = np.frombuffer(b"".join(encoded[:fitting]), np.uint8)
    return [ends.clip(max=len(content)).astype("<u4"), content]


def _unpacked_texts(packed: Bytes, count: int) -> list[str]:
    edges, content = [0, *packed[: 4 * count].view("<u4").tolist()], packed[_padded(4 * count) :]
    if len(edges) <= count or edges != sorted(edges) or _padded(edges[-1]) != len(content):
        raise ValueError("originals that do not fit their ends")
    text = content.tobytes()
    return [text[start:end].decode() for start, end in itertools.pairwise(edges)]


def _padded(size: int) -> int:
    return size + -size % _ALIGNMENT


def pack(given: Keepable, is_series: bool = False) -> bytes:
    """Samples beyond the room for them are left out, and the moments of all are kept instead."""
    matrix, moments = given.samples if given.basis is None else given.basis.T, given.moments
    assert matrix is not None
    vectors = np.atleast_2d(matrix)
    room = room_for(vectors.shape[1], vectors.dtype, is_series)
    originals = given.originals
    if given.basis is None and len(vectors) > room:
        chosen, moments = even_choice(len(vectors), room), _all_moments(given)
        vectors, originals = vectors[chosen], originals and _originals_at(given, chosen)
    name = _NAMES[vectors.dtype.kind, vectors.dtype.itemsize]
    arrays, count = [np.ascontiguousarray(vectors, _TYPES[name])], len(vectors)
    if moments:
        wide = "<c16" if vectors.dtype.kind == "c" else "<f8"
        arrays, count = (
            [*arrays, np.vstack([moments.mean, moments.root]).astype(wide)],
            moments.count,
        )
    flags = _BASIS * (given.basis is not None) + _CENTRED * given.center
    if originals:
        arrays, flags = arrays + _packed_texts(originals), flags + _ORIGINALS
    tolerance = math.nan if given.tolerance is None else given.tolerance
    roots = len(moments.root) if moments else 0
    return _sealed(name, (len(vectors), roots, given.rank or 0, flags, count, tolerance), arrays)


def is_intact(piece: Bytes) -> bool:
    checksum = zlib.crc32(piece[_CHECKED_FROM:].data, zlib.crc32(piece[:4].data))
    return not len(piece) or checksum.to_bytes(4, "little") == piece[4:_CHECKED_FROM].tobytes()


def unpack(piece: Bytes, dim: int) -> Keepable | None:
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
    rest, moments, originals = piece[_HEAD.size + _padded(size) :], None, None
    wide_type = np.dtype("<c16" if dtype.kind == "c" else "<f8")
    if flags & _ORIGINALS:
        end = (roots + 1) * dim * wide_type.itemsize if roots else 0
        rest, originals = rest[:end], _unpacked_texts(rest[end:], rows)
    if roots or len(rest):
        wide = rest.view(wide_type).reshape(roots + 1, dim)
        moments = Moments.model_construct(count=count, mean=wide[0], root=wide[1:])
    return as_subspace(
        **{"basis": vectors.T} if flags & _BASIS else {"samples": vectors},
        moments=moments,
        originals=originals,
        center=bool(flags & _CENTRED),
        rank=rank or None,
        tolerance=None if math.isnan(tolerance) else tolerance,
    )
