"""Video and animated images. A clip is a set, or with `--window` each run of its frames is."""

import functools
import json
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from spanseek.readers import media
from spanseek.readers.embedding import Input, Sample, digest_of, embedder_for, set_of
from spanseek.readers.extras import need
from spanseek.readers.framing import check_framing
from spanseek.readers.images import frames_in, picture_of, vector_of
from spanseek.readers.scales import check_frame_rate
from spanseek.readers.sets import Context, VectorSet, unreadable

Shot = tuple[Callable[[], Image.Image], float | None]
"""What gives a frame until the next one comes, and its time in seconds."""
Frame = tuple[Sample, float | None]

_USUAL_RATE = 2.0  # frames a second for an encoder; those between are much alike
_ROUNDING = 1e-3  # seconds


def _set(frames: Sequence[Frame], id: str, metadata: dict[str, Any], context: Context) -> VectorSet:
    if context.options.encoder:
        return set_of((sample for sample, _ in frames), id, None, metadata, context)
    return VectorSet(id, np.array([sample.vector for sample, _ in frames]), None, None, metadata)


def _embedded(shots: Iterable[Shot], path: Path, context: Context) -> Iterator[Frame]:
    """The first frame of each period. The cache also keeps which those were, to spare decoding."""
    rate = context.options.frame_rate = context.options.frame_rate or _USUAL_RATE
    context.note(f"took {rate:g} frames of each second; see --frame-rate")
    embedder, digest, doubts = (
        embedder_for(context, "pictures"),
        digest_of(path),
        len(context.doubts),
    )
    listing, taken = b"%s at %r" % (digest, rate), list[tuple[int, float | None]]()
    known = json.loads(embedder.recall(listing) or "[]")
    values = [embedder.recall(b"%s %d" % (digest, number)) for number, _ in known]
    if known and all(values):
        samples = map(embedder.sample, filter(None, values))
        yield from zip(samples, (seconds for _, seconds in known), strict=True)
        return

    def inputs() -> Iterator[Input]:
        latest = -1
        for number, (frame, seconds) in enumerate(shots):
            period = latest + 1 if seconds is None else math.floor((seconds + _ROUNDING) * rate)
            if period != latest:
                latest = period
                taken.append((number, seconds))
                load = functools.partial(lambda frame: picture_of(frame(), context), frame)
                yield Input(b"%s %d" % (digest, number), load)

    for at, sample in enumerate(embedder.samples(inputs())):
        yield sample, taken[at][1]
    if len(context.doubts) == doubts:  # or the next run would not tell of the damage
        embedder.remember({listing: json.dumps(taken).encode()})


def _frames(shots: Iterable[Shot], path: Path, context: Context) -> Iterator[Frame]:
    if context.options.encoder:
        return _embedded(shots, path, context)
    return ((Sample(vector_of(frame(), context), ""), seconds) for frame, seconds in shots)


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
        context.check_size((len(held), frame[0].vector.nbytes))
        if window and hop and count >= window and (count - window) % hop == 0:
            start, used = count - window, count
            metadata: dict[str, Any] = {"source": source, "start": start, "end": count}
            if held[0][1] is not None:
                metadata["seconds"] = held[0][1]
            yield replace(_set(held, f"{source}@{start}", metadata, context), recording=source)
    if not count:
        raise unreadable("it holds no frame")
    if not window:
        yield _set(held, source, {"source": source, "images": count}, context)
    elif used:
        context.tallies["frames after the last whole window"] += count - used
    else:
        context.skipped["clips shorter than a window"] += 1


def _animated(path: Path, source: str, context: Context) -> Iterator[Shot]:
    """Pages have no times. Those of frames matter only for choosing an encoder's."""
    check_framing(path, source, context)
    seconds = 0.0
    for frame in frames_in(path, context):
        if context.options.encoder:
            frame.load()  # some formats tell a frame's duration only then
        duration = frame.info.get("duration") if context.options.encoder else None
        yield functools.partial(lambda same: same, frame), round(seconds, 6) if duration else None
        seconds += (duration or 0) / 1000


def read_animation(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    return _sets(_frames(_animated(path, source, context), path, context), source, context)


def _picture(frame: Any, in_colour: bool) -> Image.Image:
    """In the mode that a still of its kind would have."""
    parts = frame.format.components
    if frame.format.has_palette or any(part.is_alpha for part in parts):
        return Image.fromarray(frame.to_ndarray(format="rgba"))
    if parts[0].bits > 8 and (len(parts) == 1 or not in_colour):
        return Image.fromarray(frame.to_ndarray(format="gray16le"))
    image: Image.Image = frame.to_image()
    return image


def _upright(frame: Any, in_colour: bool) -> Image.Image:
    """A phone stores its frames on their side, or mirrored. (x, y) goes to (ax + cy, bx + dy)."""
    image = _picture(frame, in_colour)
    if (matrix := frame.side_data.get("DISPLAYMATRIX")) is None:
        return image
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    if a and b:
        return image.rotate(frame.rotation, expand=True)
    image = image.transpose(Image.Transpose.TRANSPOSE) if b else image
    image = ImageOps.mirror(image) if a + c < 0 else image
    return ImageOps.flip(image) if b + d < 0 else image


def _decoded(path: Path, source: str, context: Context) -> Iterator[Shot]:
    size, first = path.stat().st_size, None
    in_colour = bool(context.options.colour or context.options.encoder)
    with path.open("rb") as file, media.opened(file, "video") as video:
        cover = need("av", "video").stream.Disposition.attached_pic
        streams = [each for each in video.streams.video if not each.disposition & cover]
        if not streams:
            raise unreadable("it holds no video")
        if (stream := streams[0]).codec_context is None:
            raise unreadable("its codec is not read; save it as H.264")
        context.check_pixels(stream.width, stream.height)
        check_framing(path, source, context)
        if stream.average_rate and not context.options.encoder:
            check_frame_rate(float(stream.average_rate), context)
        for frame in media.frames_of(video, stream, source, context):
            context.check_pixels(frame.width, frame.height)
            context.advance(file.tell() / size)
            first = frame.time if first is None else first
            seconds = None if frame.time is None else round(frame.time - first, 6)
            yield functools.partial(_upright, frame, in_colour), seconds


def read_video(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    return _sets(_frames(_decoded(path, source, context), path, context), source, context)
