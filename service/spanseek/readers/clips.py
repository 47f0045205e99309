"""Video and animated images. A clip is a set, or with `--window` each run of its frames is."""

from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.extras import need
from spanseek.readers.images import read_frames, vector_of
from spanseek.readers.sets import Context, VectorSet, unreadable

Frame = tuple[NDArray[Any], float | None]
"""A picture as a vector, and its time in seconds."""

# Left to itself, FFmpeg also follows playlists, which name other files and hosts.
_CONTAINERS = "mov,matroska,avi,mpeg,mpegts,mpegvideo,ogg,asf,flv"


def _sets(frames: Iterable[Frame], source: str, context: Context) -> Iterator[VectorSet]:
    window, count, used = context.options.window, 0, 0
    hop = context.options.hop = context.options.hop or window
    if window:
        context.note(f"cut into runs of {window} frames, every {hop}")
    else:
        context.refuse("without --window, which cuts a clip into runs of frames", "hop")
    held = deque[Frame](maxlen=window)
    for count, frame in enumerate(frames, 1):
        held.append(frame)
        context.check_size((len(held), frame[0].nbytes))
        if window and hop and count >= window and (count - window) % hop == 0:
            start, used = count - window, count
            metadata: dict[str, Any] = {"source": source, "start": start, "end": count}
            if held[0][1] is not None:
                metadata["seconds"] = held[0][1]
            samples = np.array([vector for vector, _ in held])
            yield VectorSet(f"{source}@{start}", samples, None, None, metadata, recording=source)
    if not count:
        raise unreadable("it holds no frame")
    if not window:
        samples = np.array([vector for vector, _ in held])
        yield VectorSet(source, samples, None, None, {"source": source, "images": count})
    elif used:
        context.tallies["frames after the last whole window"] += count - used
    else:
        context.skipped["clips shorter than a window"] += 1


def read_animation(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    return _sets(((vector, None) for vector in read_frames(path, context)), source, context)


def _decoded(path: Path, context: Context) -> Iterator[Frame]:
    av, size = need("av", "video"), path.stat().st_size
    allowed = {"format_whitelist": _CONTAINERS}
    with path.open("rb") as file, av.open(file, container_options=allowed) as video:
        if not video.streams.video:
            raise unreadable("it holds no video")
        stream, first = video.streams.video[0], None
        context.check_pixels(stream.width, stream.height)
        for frame in video.decode(stream):
            context.check_pixels(frame.width, frame.height)
            context.advance(file.tell() / size)
            image = frame.to_image()
            if frame.rotation:  # a phone stores its frames on their side
                image = image.rotate(frame.rotation, expand=True)
            first = frame.time if first is None else first
            seconds = None if frame.time is None else round(frame.time - first, 6)
            yield vector_of(image, context), seconds


def read_video(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    return _sets(_decoded(path, context), source, context)
