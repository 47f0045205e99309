"""A small picture of a set, which an item can keep in its metadata for the console to show."""

import base64
import io
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageOps

from spanseek.readers.sets import PREVIEW, VectorSet
from spanseek_client.protocol.preparation import Preparation

T = TypeVar("T")

_VIEWS, _SIDE, _THUMBNAIL = 3, 56, 72
_MOST_LINES, _MOST_COLUMNS = 3, 16  # lines through longer vectors would show nothing
_LINE_COLOURS = (74, 125, 232, 232, 131, 58, 42, 157, 111)


def data_url(image: Image.Image, kind: str = "png", **options: Any) -> str:
    image.save(packed := io.BytesIO(), kind, **options)
    return f"data:image/{kind};base64,{base64.b64encode(packed.getvalue()).decode()}"


def thumbnail(image: Image.Image) -> str:
    """What an item keeps of a picture that was embedded."""
    scale = min(1, _THUMBNAIL / max(image.size))
    size = max(1, round(scale * image.width)), max(1, round(scale * image.height))
    return data_url(image.resize(size, reducing_gap=2), "jpeg", quality=75, optimize=True)


def from_thumbnails(thumbnails: Sequence[str]) -> str:
    """A set's preview."""
    files = (io.BytesIO(base64.b64decode(each.partition(",")[2])) for each in a_few(thumbnails))
    return side_by_side(list(map(Image.open, files)))


def a_few(views: Sequence[T]) -> list[T]:
    """Those that a preview shows, evenly spaced."""
    count = min(_VIEWS, len(views))
    return [views[at * len(views) // count] for at in range(count)]


def side_by_side(images: Sequence[Image.Image]) -> str:
    strip = Image.new("RGB", (_SIDE * len(images), _SIDE))
    for at, image in enumerate(images):
        strip.paste(ImageOps.fit(image.convert("RGB"), (_SIDE, _SIDE)), (at * _SIDE, 0))
    return data_url(strip, "jpeg", quality=70, optimize=True)


def as_image(vector: NDArray[Any], shape: tuple[int, ...]) -> Image.Image:
    """Stretched to the full range of brightness."""
    levels = vector - np.float64(vector.min())
    return Image.fromarray((255 * levels / (levels.max() or 1)).astype(np.uint8).reshape(shape))


def image_shape(preparation: Preparation | None, dim: int) -> tuple[int, ...] | None:
    """The array shape of one image, if the vectors are images."""
    if preparation is None or not (preparation.gives_pixels and preparation.size):
        return None
    shape = (*preparation.size[::-1], *[3] * bool(preparation.colour))
    return shape if np.prod(shape) == dim else None


def waveform(steps: NDArray[Any]) -> str:
    """The first channels of a signal, on a clear ground."""
    width, lines = _SIDE * _VIEWS, steps[:: max(1, len(steps) // 2000), :_MOST_LINES].astype(float)
    heights = (_SIDE - 3) * (lines.max(axis=0) - lines) / np.ptp(lines, axis=0).clip(1e-300) + 1
    image, places = Image.new("P", (width, _SIDE)), np.linspace(0, width - 1, len(lines))
    image.putpalette((0, 0, 0, *_LINE_COLOURS))
    for colour, line in reversed(list(enumerate(heights.T, 1))):
        points = np.column_stack([places, line]).ravel().tolist()
        ImageDraw.Draw(image).line(points, colour, 1 if len(lines) > 100 else 2)
    return data_url(image, transparency=0, optimize=True)


def steps_of(runs: NDArray[Any], lags: int) -> NDArray[Any]:
    """The signal whose runs these are."""
    runs = runs.reshape(len(runs), -1, lags)
    return np.concatenate([runs[:-1, :, 0], runs[-1].T])


def _drawn(samples: NDArray[Any], preparation: Preparation) -> str | None:
    if shape := image_shape(preparation, samples.shape[1]):
        return side_by_side([as_image(each, shape) for each in a_few(list(samples))])
    if lags := preparation.window and preparation.lags:
        return waveform(steps_of(samples, lags))
    if preparation.label_column and not preparation.group_column:  # these rows have no order
        return None
    return waveform(samples) if len(samples) > 2 and samples.shape[1] <= _MOST_COLUMNS else None


def with_preview(each: VectorSet, preparation: Preparation) -> VectorSet:
    """The set with a preview made from its samples, if it has none and they give one."""
    if PREVIEW in each.metadata or each.samples is None:
        return each
    picture = None if preparation.encoder else _drawn(each.samples.real, preparation)
    return replace(each, metadata={**each.metadata, PREVIEW: picture}) if picture else each
