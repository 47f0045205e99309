"""Tar archives as streams, with a last member that lists the others' SHA-256 sums.

Nothing is ever unpacked by name: the reader says which member it expects next and how large that
may be, and anything but a plain file is refused.
"""

import hashlib
import tarfile
from collections.abc import Iterable, Iterator

from spanseek_client import InvalidRequestError
from spanseek_client.protocol.wording import quoted

_SUMS = "SHA256SUMS"
_BLOCK = tarfile.BLOCKSIZE
_PIECE = 1 << 20


def not_a_snapshot(reason: str) -> InvalidRequestError:
    """The error for an upload that is damaged, or is something else."""
    message = f"this is not a whole Spanseek snapshot: {reason}. Nothing was restored"
    return InvalidRequestError(message, code="invalid_snapshot")


def _sum_line(name: str, content: bytes | memoryview) -> bytes:
    return f"{hashlib.sha256(content).hexdigest()}  {name}\n".encode()


def _member(name: str, content: bytes | memoryview) -> Iterator[bytes]:
    header = tarfile.TarInfo(name)
    header.size = len(content)
    yield header.tobuf(tarfile.USTAR_FORMAT)
    yield from (bytes(content[at : at + _PIECE]) for at in range(0, len(content), _PIECE))
    yield bytes(-len(content) % _BLOCK)


def write_archive(members: Iterable[tuple[str, bytes | memoryview]]) -> Iterator[bytes]:
    """The archive of some named contents, in pieces."""
    sums = bytearray()
    for name, content in members:
        sums += _sum_line(name, content)
        yield from _member(name, content)
    yield from _member(_SUMS, bytes(sums))
    yield bytes(2 * _BLOCK)


class ArchiveReader:
    """Reads members in order from a stream of pieces."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces = iter(pieces)
        self._buffer = bytearray()
        self._sums = bytearray()

    def _read(self, size: int, name: str) -> bytes:
        while len(self._buffer) < size:
            if (piece := next(self._pieces, None)) is None:
                raise not_a_snapshot(f"it ends before the end of {name}")
            self._buffer += piece
        content = bytes(memoryview(self._buffer)[:size])
        del self._buffer[:size]
        return content

    def member(self, name: str, least: int, most: int) -> bytes:
        """The next member, which must have this name and a size within these bounds."""
        try:
            header = tarfile.TarInfo.frombuf(self._read(_BLOCK, name), "utf-8", "replace")
        except tarfile.HeaderError:
            raise not_a_snapshot(f"there is no tar header where {name} should start") from None
        if header.name != name or header.type != tarfile.REGTYPE:
            raise not_a_snapshot(f"expected the plain file {name}, got {quoted(header.name)}")
        if not least <= header.size <= most:
            expected = f"{most:,}" if least == most else f"at most {most:,}"
            raise not_a_snapshot(f"{name} has {header.size:,} bytes, expected {expected}")
        content = self._read(header.size, name)
        self._read(-header.size % _BLOCK, name)
        self._sums += _sum_line(name, content)
        return content

    def finish(self) -> None:
        """Check every member read against the sums."""
        ours = bytes(self._sums)
        theirs = self.member(_SUMS, len(ours), len(ours))
        for line, stated in zip(ours.splitlines(), theirs.splitlines(), strict=False):
            if line != stated:
                raise not_a_snapshot(f"{line.split()[1].decode()} fails its checksum")
        if self._buffer.strip(b"\0") or any(piece.strip(b"\0") for piece in self._pieces):
            raise not_a_snapshot(f"something follows {_SUMS}")
