"""Signals, cut into windows. A window's samples are its runs of `lags` consecutive steps."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spanseek.readers.sets import Context, VectorSet, unreadable

_WINDOW, _MOST_LAGS = 400, 64


def windows(
    signal: NDArray[Any], source: str, rate: int | None, context: Context
) -> Iterator[VectorSet]:
    """One set for each window of a (steps, channels) signal. dim is lags x channels."""
    options = context.options
    window = options.window = options.window or _WINDOW
    lags = options.lags = options.lags or max(2, min(_MOST_LAGS, window // 4))
    hop = options.hop = options.hop or window
    if lags > window:
        raise unreadable(f"--lags {lags} is longer than --window {window}")
    context.note(f"cut into windows of {window} steps, every {hop}, with {lags} lags")
    context.skipped["signals shorter than a window"] += len(signal) < window
    for start in range(0, len(signal) - window + 1, hop):
        part = signal[start : start + window]
        if not (part - part[0] if options.center else part).any():
            context.skipped["silent windows"] += 1
            continue
        context.check_size((window - lags + 1, lags, signal.shape[1]), signal.itemsize)
        runs = sliding_window_view(part, lags, axis=0).reshape(window - lags + 1, -1)
        metadata: dict[str, Any] = {"source": source, "start": start, "end": start + window}
        if rate:
            metadata["seconds"] = start / rate
        yield VectorSet(f"{source}@{start}", samples=runs, metadata=metadata)


def read_wav(path: Path, source: str, context: Context) -> Iterator[VectorSet]:
    from scipy.io import wavfile

    context.check_size((path.stat().st_size,))
    with warnings.catch_warnings(record=True, action="always") as caught:
        rate, steps = wavfile.read(path)
    if any("EOF" in str(each.message) for each in caught):
        context.doubts.append(f"{source} ends sooner than its header says")
    signal = steps.astype(np.float32) - (128 if steps.dtype == np.uint8 else 0)
    if signal.ndim == 2:
        context.note("averaged the channels of the sound")
        signal = signal.mean(axis=1)
    wanted = context.options.sample_rate = context.options.sample_rate or rate
    if wanted != rate:
        from scipy.signal import resample_poly

        context.note(f"resampled sound at {rate} Hz to {wanted} Hz")
        filter_length = 20 * max(wanted, rate) // math.gcd(wanted, rate)
        context.check_size((len(signal) * wanted // rate + filter_length,), 8)
        signal = resample_poly(signal, wanted, rate)
    yield from windows(signal[:, None], source, wanted, context)
