"""Sound, as one channel at the collection's scale and rate."""

import io
import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers import lengths, media, scales
from spanseek.readers.blocks import Rows
from spanseek.readers.framing import check_framing, whole_wav
from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek.readers.signals import windows

_SLACK = {"flac": 0, "nistsphere": 0, "aiff": 0, "au": 0, "ogg": 0.2, "mov": 0.2}
"""The containers that state a length in time, and the seconds by which it may be off."""
_MISREAD = re.compile("726|amr")  # other codecs go by their numbers, and would give noise
_LOUDEST = 16  # times full scale; a mix in floats may pass it a little


def _mono(steps: NDArray[Any], context: Context) -> tuple[NDArray[Any], int]:
    """From steps x channels. Also gives the full scale of their type."""
    scale = 1 if steps.dtype.kind == "f" else 1 << 8 * steps.itemsize - 1
    if steps.shape[1] > 1:
        context.note("averaged the channels of the sound")
    centred = steps.astype(np.float32) - (scale if steps.dtype.kind == "u" else 0)
    return centred.mean(axis=1) if steps.shape[1] > 1 else centred[:, 0], scale


def _plain_wav(content: bytearray, source: str, context: Context) -> NDArray[Any] | None:
    """It needs no extra. None for another codec."""
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings(action="ignore"):  # of chunks that it does not know
            rate, steps = wavfile.read(io.BytesIO(content))
    except ValueError as error:
        if "Unknown wave file format" in str(error):
            return None
        raise
    if not rate:
        raise unreadable("its rate is 0 Hz")
    sound, scale = _mono(steps if steps.ndim == 2 else steps[:, None], context)
    if np.abs(sound).max(initial=0) > _LOUDEST * scale and not context.follows_old_rules:
        context.doubt(f"{source} goes far past ±1, the full scale of floats, so it is very loud")
    return scales.at_common_rate(scales.at_full_scale(sound, scale, context), rate, context)


def _steps(frame: Any, context: Context) -> NDArray[Any]:
    array = frame.to_ndarray()
    steps = array.T if frame.format.is_planar else array.reshape(frame.samples, -1)
    sound, scale = _mono(steps, context)
    return np.asarray(sound * (scales.FULL_SCALE / scale))


def _decoded(file: IO[bytes], source: str, context: Context) -> NDArray[Any]:
    """Recordings that were joined end to end may differ in their rates."""
    with media.opened(file, "sound") as container:
        if not container.streams.audio:
            raise unreadable("it holds no sound")
        stream, runs, count, seconds = container.streams.audio[0], [], 0, 0.0
        codec = stream.codec_context
        if codec is None or (
            container.format.name in ("wav", "au") and _MISREAD.search(codec.name)
        ):
            raise unreadable("its codec is not read; save it as plain WAV")
        if codec.name in ("opus", "libopus") and codec.extradata:  # it decodes at 48 kHz
            scales.common_rate(int.from_bytes(codec.extradata[12:16], "little") or 48000, context)
        frames = media.frames_of(container, stream, source, context)
        for rate, run in itertools.groupby(frames, lambda frame: frame.sample_rate):
            parts = []
            for frame in run:
                context.check_size((count := count + frame.samples, frame.layout.nb_channels), 4)
                parts.append(_steps(frame, context))
            sound = np.concatenate(parts)
            runs.append(scales.at_common_rate(sound, rate, context))
            seconds += len(sound) / rate
        if not runs:
            raise unreadable("it holds no sound")
        slack = _SLACK.get(container.format.name.split(",")[0])
        is_exact = codec.name.startswith(("pcm", "flac"))  # other lengths are rounded to blocks
        if stream.duration and (slack or (slack == 0 and is_exact)):
            declared = float(stream.duration * stream.time_base) * rate
            lengths.compare(context, source, "steps", declared, seconds * rate, 0.5 + slack * rate)
    return np.concatenate(runs)


def _sound(path: Path, source: str, context: Context) -> NDArray[Any]:
    if wav := whole_wav(path, source, context):
        plain = _plain_wav(wav, source, context)
        return _decoded(io.BytesIO(wav), source, context) if plain is None else plain
    check_framing(path, source, context)
    with path.open("rb") as file:
        return _decoded(file, source, context)


def read_sound(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    rows = Rows.of(_sound(path, source, context)[:, None], context, "the sound")
    context.skipped["signals shorter than a window"] += not rows.count
    yield from windows(rows, source, context.options.sample_rate, context)
