"""Video and animated images. A clip is a set, or with `--window` each run of its frames is."""

from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

from spanseek.readers import media
from spanseek.readers.extras import need
from spanseek.readers.framing import check_framing
from spanseek.readers.images import read_frames, vector_of
from spanseek.readers.scales import check_frame_rate
from spanseek.readers.sets import Context, VectorSet, unreadable

Frame = tuple[NDArray[Any], float | None]
"""A picture as a vector, and its time in seconds."""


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
    check_framing(path, source, context)
    return _sets(((vector, None) for vector in read_frames(path, context)), source, context)


def _picture(frame: Any, in_colour: bool) -> Image.Image:
    """In the mode that a still of its kind would have."""
    parts = frame.format.components
    if frame.format.has_palette or any(part.is_alpha for part in parts):
        return Image.fromarray(frame.to_ndarray(format="rgba"))
    if parts[0].bits > 8 and (len(parts) == 1 or not in_colour):
        return Image.fromarray(frame.to_ndarray(format="gray16le"))
    image: Image.Image = frame.to_image()
    return image


def _upright(image: Image.Image, frame: Any) -> Image.Image:
    """A phone stores its frames on their side, or mirrored. (x, y) goes to (ax + cy, bx + dy)."""
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return image
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    if a and b:
        return image.rotate(frame.rotation, expand=True)
    image = image.transpose(Image.Transpose.TRANSPOSE) if b else image
    image = ImageOps.mirror(image) if a + c < 0 else image
    return ImageOps.flip(image) if b + d < 0 else image


def _decoded(path: Path, source: str, context: Context) -> Iterator[Frame]:
    size, first = path.stat().st_size, None
    with path.open("rb") as file, media.opened(file, "video") as video:
        cover = need("av", "video").stream.Disposition.attached_pic
        streams = [each for each in video.streams.video if not each.disposition & cover]
        if not streams:
            raise unreadable("it holds no video")
        if (stream := streams[0]).codec_context is None:
            raise unreadable("its codec is not read; save it as H.264")
        context.check_pixels(stream.width, stream.height)
        check_framing(path, source, context)
        if stream.average_rate:
            check_frame_rate(float(stream.average_rate), context)
        for frame in media.frames_of(video, stream, source, context):
            context.check_pixels(frame.width, frame.height)
            context.advance(file.tell() / size)
            first = frame.time if first is None else first
            seconds = None if frame.time is None else round(frame.time - first, 6)
            picture = _picture(frame, bool(context.options.colour))
            yield vector_of(_upright(picture, frame), context), seconds


def read_video(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    return _sets(_decoded(path, source, context), source, context)
