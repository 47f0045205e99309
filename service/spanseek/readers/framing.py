"""The lengths that containers of sound and pictures declare, which decoders pass over."""

import mmap
import struct
import zlib
from pathlib import Path
from typing import Literal

from spanseek.readers import lengths
from spanseek.readers.sets import Context

Content = bytes | bytearray | mmap.mmap
Order = Literal["little", "big"]

MPEG_PACKET = 188  # bytes; each starts with "G"

_UNSTATED = 0x7FFF0000  # and above: what a writer to a pipe puts for a length
_HEAD = 1 << 12
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_MATROSKA, _SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
_ASF, _ASF_PROPERTIES = b"\x30\x26\xb2\x75", b"\xa1\xdc\xab\x8c\x47\xa9\xcf\x11"


def _number(content: Content, at: int, size: int, order: Order = "big") -> int:
    return int.from_bytes(content[at : at + size], order)


def _of_boxes(content: Content) -> int:
    """MP4 and MOV are a row of boxes, each of which starts with its size and a name."""
    end = 0
    while end < len(content) and content[end + 4 : end + 8].replace(b" ", b"a").isalnum():
        size = _number(content, end, 4)
        size = _number(content, end + 8, 8) if size == 1 else size
        end = end + size if size >= 8 else len(content)
    return end


def _of_avi(content: Content) -> int | None:
    end = 0
    while content[end : end + 4] == b"RIFF":
        if (size := _number(content, end + 4, 4, "little")) >= _UNSTATED:
            return None
        end += 8 + size
    return end


def _of_matroska(content: Content) -> int | None:
    """A size has as many bytes as its first has leading zeros, and one. All ones give none."""
    if (at := content.find(_SEGMENT, 0, _HEAD) + 4) < 4:
        return None
    width = 9 - _number(content, at, 1).bit_length()
    size = _number(content, at, width) & (ones := (1 << 7 * width) - 1)
    return None if size == ones else at + width + size


def _of_mp3(content: Content) -> int | None:
    start = 0
    if content[:3] == b"ID3":
        start = 10 + sum(byte << 7 * place for place, byte in enumerate(content[6:10][::-1]))
    for name in (b"Xing", b"Info"):
        if (at := content.find(name, start, start + 48)) > 0:
            fields = _number(content, at + 4, 4)
            return start + _number(content, at + 8 + 4 * (fields & 1), 4) if fields & 2 else None
    return None


def _declared_bytes(content: Content) -> int | None:
    start = content[:16]
    if start[4:8] in (b"ftyp", b"moov", b"mdat", b"wide"):
        return _of_boxes(content)
    if start[8:12] == b"AVI ":
        return _of_avi(content)
    if start.startswith(_MATROSKA):
        return _of_matroska(content)
    if start.startswith(b"riff"):  # Wave64
        return _number(content, 16, 8, "little") if len(content) < _UNSTATED else None
    if start.startswith(_ASF) and (at := content.find(_ASF_PROPERTIES, 0, _HEAD)) > 0:
        return _number(content, at + 40, 8, "little")
    if start.startswith(b"FLV") and (at := content.find(b"filesize\0", 0, _HEAD)) > 0:
        (size,) = struct.unpack(">d", content[at + 9 : at + 17].ljust(8))
        return int(size) if 0 < size < 2**53 else None
    return _of_mp3(content) if start.startswith((b"ID3", b"\xff")) else None


def _check_ogg(content: Content, source: str, context: Context) -> None:
    """Each page has a checksum, which is zlib's with every bit in reverse."""
    at, damaged, is_last = 0, 0, False
    while 0 <= at <= len(content) - 27:
        body = at + 27 + content[at + 26]
        page = content[at : body + sum(content[at + 27 : body])]
        blank = (page[:22] + bytes(4) + page[26:]).translate(_REVERSED)
        checksum = zlib.crc32(blank, 0xFFFFFFFF) ^ 0xFFFFFFFF
        is_sound = checksum.to_bytes(4, "big").translate(_REVERSED) == page[22:26]
        is_last, following = is_sound and bool(page[5] & 4), at + (len(page) if is_sound else 1)
        at = content.find(b"OggS", following)
        damaged += at > following
    lengths.passed_over(context, source, damaged)
    if not is_last:
        lengths.lacks_its_end(context, source)


def _ends_well(content: Content) -> bool:
    if content[:4] == b"GIF8":
        return content.rfind(b"\0;", max(0, len(content) - 16)) > 0
    is_stream = content[: 3 * MPEG_PACKET : MPEG_PACKET] == b"GGG"
    return not (is_stream and len(content) % MPEG_PACKET)


def check_framing(path: Path, source: str, context: Context) -> None:
    """Tags often follow the declared end, so only a shortfall counts."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if (declared := _declared_bytes(content) or 0) > len(content):
            lengths.compare(context, source, "bytes", declared, len(content))
        elif content[:4] == b"OggS":
            _check_ogg(content, source, context)
        elif not _ends_well(content):
            lengths.lacks_its_end(context, source)


def _is_aside(content: Content, at: int, order: Order) -> bool:
    """Whether what follows a WAV file's sound is nothing, a tag or a chunk."""
    name, room = bytes(content[at : at + 4]), len(content) - at - 8
    if name.upper().startswith((b"LIST", b"ID3", b"TAG")) or not content[at:].strip(b"\0"):
        return True
    is_name = name.isascii() and name.decode().isprintable()
    return room < 0 or (is_name and _number(content, at + 4, 4, order) <= room)


def whole_wav(path: Path, source: str, context: Context) -> bytearray | None:
    """A WAV file, with the lengths that its content has. None for another kind of file.

    A recorder that is stopped leaves those of an earlier moment, or none.
    """
    with path.open("rb") as file:
        content = bytearray(file.read(12))
        if bytes(content[:4]) not in (b"RIFF", b"RIFX", b"RF64") or content[8:] != b"WAVE":
            return None
        context.check_size((path.stat().st_size,))
        content += file.read()
    order: Order = "big" if content[:4] == b"RIFX" else "little"
    at, step = 12, 1
    while at + 8 <= len(content) and content[at : at + 4] != b"data":
        if content[at : at + 4] == b"fmt ":
            step = _number(content, at + 20, 2, order) or 1
        at += 8 + (size := _number(content, at + 4, 4, order)) + size % 2
    if (start := at + 8) > len(content):
        return content
    whole_at, size_at, width = (20, 28, 8) if content[:4] == b"RF64" else (4, at + 4, 4)
    size, room = _number(content, size_at, width, order), len(content) - start
    if size > room or not any(
        _is_aside(content, start + size + pad, order) for pad in {0, size % 2}
    ):
        lengths.compare(
            context, source, "bytes of sound", None if size >= _UNSTATED else size, room
        )
        size = room - room % step
    del content[start + size :]
    content[size_at : size_at + width] = size.to_bytes(width, order)
    content[whole_at : whole_at + width] = (len(content) - 8).to_bytes(width, order)
    return content
