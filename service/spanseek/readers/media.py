"""One decoder, FFmpeg's, for video and for every kind of sound but plain WAV."""

from collections.abc import Iterator
from typing import IO, Any

from spanseek.readers import lengths
from spanseek.readers.extras import need
from spanseek.readers.sets import Context

# Left to itself, FFmpeg also follows playlists, which name other files and hosts.
_CONTAINERS = {
    "video": "mov,matroska,avi,mpeg,mpegts,mpegvideo,ogg,asf,flv",
    "sound": "wav,w64,nistsphere,aiff,au,caf,flac,mp3,aac,ogg,mov,matroska",
}


def opened(file: IO[bytes], kind: str) -> Any:
    """A container of "sound" or "video". Its tags are never used, so may have any encoding."""
    allowed = {"format_whitelist": _CONTAINERS[kind]}
    return need("av", kind).open(file, container_options=allowed, metadata_errors="ignore")


def frames_of(container: Any, stream: Any, source: str, context: Context) -> Iterator[Any]:
    """All that can be decoded. Damage is reported, and is an error only if it leaves nothing."""
    av, faults, count = need("av", "video"), list[Exception | None](), 0

    def packets() -> Iterator[Any]:
        try:
            yield from container.demux(stream)
        except av.FFmpegError as error:
            faults.append(error)
            yield None  # which empties the decoder

    for packet in packets():
        try:
            frames = stream.decode(packet)
        except av.FFmpegError as error:
            faults.append(error)
            continue
        if any(each is not None and each.is_corrupt for each in (packet, *frames)):
            faults.append(None)
        count += len(frames)
        yield from frames
    if not count and (first := next(filter(None, faults), None)):
        raise first
    lengths.passed_over(context, source, len(faults))
