"""Images, upright and on white. As vectors they have one size, and run from 0 to 255 by rows."""

import itertools
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps, ImageSequence

from spanseek.readers.extras import need
from spanseek.readers.previews import as_image
from spanseek.readers.sets import Context, unreadable
from spanseek_client import LimitError

_FORMATS = ("PNG", "JPEG", "TIFF", "GIF", "BMP", "PPM", "WEBP")
_ANIMATED = ("GIF", "TIFF", "PNG", "WEBP", "AVIF", "HEIF")  # the frames of others are previews
_HEIF_BRANDS = (b"heic", b"heix", b"hevc", b"hevx", b"mif1", b"msf1")
_SUBFILE, _REDUCED = 254, 1  # the tag of TIFF that marks a thumbnail
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)
_DEFAULT_SIZE, _LARGEST_KEPT = [32, 32], 64 * 64
_PREVIEWED = 128, 128


def _formats(path: Path) -> tuple[str, ...]:
    """Those that Pillow may try. Phones also give HEIC pictures the suffix .jpg."""
    with path.open("rb") as file:
        start = file.read(32)
    if start[4:8] == b"ftyp" and (b"avif" in start or b"avis" in start):
        return ("AVIF",)
    if start[4:8] == b"ftyp" and start[8:12] in _HEIF_BRANDS:
        need("pillow_heif", "heif", "it is a HEIC picture, which").register_heif_opener()
        return ("HEIF",)
    return _FORMATS


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    # Our own limit on pixels applies, and odd EXIF data is no reason to stop.
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(path, formats=_formats(path)) as image,
        ):
            yield image
    except Image.DecompressionBombError as error:
        raise LimitError(f"it is past the limit on pixels: {error}") from None


def is_image(path: Path) -> bool:
    """Whether a file whose name does not say so is a picture."""
    try:
        with _opened(path):
            return True
    except LimitError:
        return True
    except Exception:  # each of Pillow's readers has errors of its own
        return False


def _frames(image: Any) -> Iterator[Image.Image]:
    """Without the pages that only stand for the others."""
    if image.format not in _ANIMATED or not getattr(image, "is_animated", False):
        yield image
        return
    for at, frame in enumerate(ImageSequence.Iterator(image)):
        is_thumbnail = at and getattr(frame, "tag_v2", {}).get(_SUBFILE, 0) & _REDUCED
        if not (is_thumbnail or (not at and frame.info.get("default_image"))):
            yield frame


def is_clip(path: Path) -> bool:
    """Whether a file is a set by itself."""
    if path.suffix.lower() in (".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".pbm"):
        return False
    with _opened(path) as image:
        return len(list(itertools.islice(_frames(image), 2))) > 1


def _size(own_size: tuple[int, ...], context: Context) -> tuple[int, int]:
    """The size asked for; or the first image's own if it is small, and otherwise 32 x 32."""
    options, channels = context.options, 3 if context.options.colour else 1
    if options.size is None:
        own = math.prod(own_size)
        kept = own * channels == options.dim if options.dim else own <= _LARGEST_KEPT
        options.size, options.colour = list(own_size) if kept else _DEFAULT_SIZE, channels == 3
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


def _of_levels(levels: NDArray[Any], context: Context) -> NDArray[Any]:
    """From height x width x channels, in floats. Pillow's conversions would clip those at 255."""
    size, colour = _size(levels.shape[1::-1], context), context.options.colour
    if levels.shape[2] == 3 and not colour:
        levels = levels @ _LUMA[:, None]
    planes = (Image.fromarray(np.ascontiguousarray(plane)) for plane in levels.transpose(2, 0, 1))
    resized = np.dstack(
        [np.asarray(each.resize(size, Image.Resampling.LANCZOS)) for each in planes]
    )
    return np.repeat(resized.ravel(), 3 // resized.shape[2] if colour else 1)


def _upright(frame: Image.Image, context: Context) -> Image.Image | NDArray[Any]:
    """An array of height x width x 1 where the picture has more than 8 bits."""
    context.check_pixels(*frame.size)
    image = ImageOps.exif_transpose(frame)
    if not image.mode.startswith(("I", "F")):
        return image
    sixteen_bits = image.mode.startswith("I;16") or frame.format in ("PNG", "PPM")
    levels = np.asarray(image).astype(np.float32) / np.float32(257 if sixteen_bits else 1)
    return levels[:, :, None]


def in_bytes(levels: NDArray[Any], context: Context) -> NDArray[np.uint8]:
    """An encoder must know black and white, which other types of number do not state."""
    if levels.dtype == np.uint8:
        return levels
    low, high = levels.min(), levels.max()
    if levels.dtype == np.uint16:
        scale = 1 / 257
    elif not 0 <= low <= high <= 255:
        raise unreadable(
            f"its pixels run from {low:.4g} to {high:.4g}, and an encoder needs them from 0 to 255 "
            "or from 0 to 1"
        )
    elif (scale := 255 if high <= 1 else 1) > 1:
        context.note("took the pixels to run from 0 to 1")
    return np.asarray(np.rint(levels * np.float32(scale)), np.uint8)


def _as_image(pixels: NDArray[np.uint8]) -> Image.Image:
    return Image.fromarray(pixels if pixels.shape[2] > 1 else pixels[..., 0])


def picture_of(frame: Image.Image | NDArray[np.uint8], context: Context) -> Image.Image:
    """What an encoder is given: the whole picture in RGB, as its size is the model's affair."""
    image = _upright(_as_image(frame) if isinstance(frame, np.ndarray) else frame, context)
    if isinstance(image, np.ndarray):
        is_float = not isinstance(frame, np.ndarray) and frame.mode == "F"
        is_byte = not is_float and 0 <= image.min() <= image.max() <= 255
        image = _as_image(in_bytes(np.rint(image).astype(np.uint8) if is_byte else image, context))
    return _on_white(image).convert("RGB")


def vector_of(frame: Image.Image, context: Context) -> NDArray[Any]:
    """Every picture's pixels come this way, be it a still, a frame or part of an array."""
    if isinstance(image := _upright(frame, context), np.ndarray):
        return _of_levels(image, context)
    size = _size(image.size, context)
    image = _on_white(image).convert("RGB" if context.options.colour else "L")
    return np.asarray(image.resize(size, Image.Resampling.LANCZOS)).ravel()


def vector_of_array(pixels: NDArray[Any], context: Context) -> NDArray[Any]:
    """From height x width x 1, 3 or 4. Types that no picture file has keep their numbers."""
    if pixels.dtype == np.uint8:
        return vector_of(_as_image(pixels), context)
    levels = pixels[..., :3].astype(np.float32)
    return _of_levels(levels / np.float32(257 if pixels.dtype == np.uint16 else 1), context)


def frames_in(path: Path, context: Context) -> Iterator[Image.Image]:
    """A picture, or each frame of a clip. One is valid until the next is asked for."""
    pixels = 0
    with _opened(path) as image:
        for frame in _frames(image):
            context.check_pixels(*frame.size)
            context.check_size((pixels := pixels + math.prod(frame.size),))
            yield frame


def original(path: Path) -> Image.Image:
    """A picture that has been read, in its own colours, at a size that suits a preview."""
    with _opened(path) as frame:
        frame.draft("RGB", _PREVIEWED)
        image = ImageOps.exif_transpose(frame)
        if image.mode.startswith(("I", "F")):
            levels = np.asarray(image)
            return as_image(levels, levels.shape)
        return _on_white(image).convert("RGB")
