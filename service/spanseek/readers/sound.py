"""Sound, as one channel at the collection's rate."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.blocks import Rows
from spanseek.readers.extras import need
from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek.readers.signals import at_common_rate, windows

_FULL_SCALE = np.float32(1 << 15)  # so that a FLAC file gives the numbers of its 16-bit WAV file
_STEP = 1 << 18


def _wav(path: Path, source: str, context: Context) -> tuple[int, NDArray[Any]]:
    from scipy.io import wavfile

    context.check_size((path.stat().st_size,))
    with warnings.catch_warnings(record=True, action="always") as caught:
        rate, steps = wavfile.read(path)
    if any("EOF" in str(each.message) for each in caught):
        context.doubt(f"{source} ends sooner than its header says")
    return rate, steps.astype(np.float32) - (128 if steps.dtype == np.uint8 else 0)


def _compressed(path: Path, context: Context) -> tuple[int, NDArray[Any]]:
    """Read in steps, as a header's length may be missing or untrue."""
    soundfile, parts = need("soundfile", "sound"), list[NDArray[Any]]()
    try:
        with path.open("rb") as content, soundfile.SoundFile(content) as file:
            while len(part := file.read(_STEP, "float32")):
                context.check_size((len(parts) * _STEP + len(part), file.channels), 4)
                parts.append(part * _FULL_SCALE)
    except soundfile.LibsndfileError as error:
        raise unreadable(f"cannot be read as sound: {error.error_string}") from None
    if not parts:
        raise unreadable("it holds no sound")
    return file.samplerate, np.concatenate(parts)


def read_sound(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    is_wav = path.suffix.lower() == ".wav"
    rate, signal = _wav(path, source, context) if is_wav else _compressed(path, context)
    if signal.ndim == 2:
        context.note("averaged the channels of the sound")
        signal = signal.mean(axis=1)
    rows = Rows.of(at_common_rate(signal, rate, context)[:, None], context, "the sound")
    context.skipped["signals shorter than a window"] += not rows.count
    yield from windows(rows, source, context.options.sample_rate, context)
