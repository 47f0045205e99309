"""Images as vectors: upright, on white, at one size, from 0 to 255, row after row."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, ImageSequence

from spanseek.readers.previews import as_image
from spanseek.readers.sets import Context, unreadable
from spanseek_client import LimitError

_FORMATS = ("PNG", "JPEG", "TIFF", "GIF", "BMP", "PPM", "WEBP")
_DEFAULT_SIZE, _LARGEST_KEPT = [32, 32], 64 * 64
_PREVIEWED = 128, 128


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    # Our own limit on pixels applies, and odd EXIF data is no reason to stop.
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_FORMATS) as image:
            yield image
    except Image.DecompressionBombError as error:
        raise LimitError(f"it is past the limit on pixels: {error}") from None


def is_image(path: Path) -> bool:
    """Whether a file whose name does not say so is a picture."""
    try:
        with _opened(path):
            return True
    except (OSError, ValueError):
        return False
    except LimitError:
        return True


def is_clip(path: Path) -> bool:
    """Whether a file is a set by itself. A camera's JPEG with a preview inside is not."""
    if path.suffix.lower() not in (".tif", ".tiff", ".gif"):
        return False
    with _opened(path) as image:
        return bool(getattr(image, "is_animated", False))


def _size(image: Image.Image, context: Context) -> tuple[int, int]:
    """The size asked for; or the first image's own if it is small, and otherwise 32 x 32."""
    options, channels = context.options, 3 if context.options.colour else 1
    if options.size is None:
        own = math.prod(image.size)
        kept = own * channels == options.dim if options.dim else own <= _LARGEST_KEPT
        options.size, options.colour = list(image.size) if kept else _DEFAULT_SIZE, channels == 3
    width, height = options.size
    if options.dim not in (None, width * height * channels):
        raise unreadable(
            f"at {width}×{height} in {'colour' if options.colour else 'grey'} an image has dim "
            f"{width * height * channels}, but the collection has dim {options.dim}; give --size, "
            "and --colour if need be"
        )
    context.check_size((width, height, channels), 4)
    context.note(f"images are {width}×{height}, in {'colour' if options.colour else 'grey'}")
    return width, height


def _on_white(image: Image.Image) -> Image.Image:
    if not image.has_transparency_data:
        return image
    return Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))


def vector_of(frame: Image.Image, context: Context) -> NDArray[Any]:
    context.check_pixels(*frame.size)
    image, colour = ImageOps.exif_transpose(frame), context.options.colour
    size = _size(image, context)
    if image.mode.startswith(("I", "F")):  # Pillow's own conversions would clip these at 255
        sixteen_bits = image.mode.startswith("I;16") or frame.format in ("PNG", "PPM")
        levels = np.asarray(image).astype(np.float32) / np.float32(257 if sixteen_bits else 1)
        grey = np.asarray(Image.fromarray(levels).resize(size, Image.Resampling.LANCZOS))
        return np.repeat(grey.ravel(), 3 if colour else 1)
    image = _on_white(image).convert("RGB" if colour else "L")
    return np.asarray(image.resize(size, Image.Resampling.LANCZOS)).ravel()


def read_frames(path: Path, context: Context) -> Iterator[NDArray[Any]]:
    """One vector for a picture, and one for each frame of a clip."""
    clip, pixels = is_clip(path), 0
    with _opened(path) as image:
        for frame in ImageSequence.Iterator(image) if clip else [image]:
            vector = vector_of(frame, context)
            pixels += max(math.prod(frame.size), vector.nbytes)
            context.check_size((pixels,))
            yield vector


def original(path: Path) -> Image.Image:
    """A picture that has been read, in its own colours, at a size that suits a preview."""
    with _opened(path) as frame:
        frame.draft("RGB", _PREVIEWED)
        image = ImageOps.exif_transpose(frame)
        if image.mode.startswith(("I", "F")):
            levels = np.asarray(image)
            return as_image(levels, levels.shape)
        return _on_white(image).convert("RGB")
