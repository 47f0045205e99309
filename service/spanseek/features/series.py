"""From the steps of a series to samples whose subspace shows their order.

A set has no order, so each sample must carry some. A *run* is a few consecutive steps. The *lift*
takes windows of nine taps and eight spans about a step, and gives their random Fourier features
cos(w·z) and sin(w·z). Its subspaces are those of the subspace method under a Gaussian kernel.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from spanseek_client.protocol.series import LIFTED_DIM, WINDOW_KINDS, Series

LIFTED_RANK, LIFTED_WEIGHTING = 32, 0.5
"""What suits lifted series where nothing is known of them."""

_TAPS, _SPANS, _MOST_POSITIONS = 9, WINDOW_KINDS // 2, 256
_FREQUENCIES = LIFTED_DIM // 2 // WINDOW_KINDS  # for each kind of window
_SHORTEST_STEPS, _SHORTEST_SHARE, _LONGEST_SHARE = 8, 0.05, 0.8
_CHANNELS_SEEN = 9  # by one frequency, at most
_DETAILS = (0.6, 1.6)  # the frequencies' sizes, in turn
_CLOCKS = (0.0, 3.0)  # how much the position counts in an outline, in turn
_QUIET = 0.2  # of the usual size. A fainter shape is not blown up to full size.
_FARTHEST = 1e6  # keeps an outlier's phases finite
_FITTED_SERIES = 64


def runs(steps: NDArray[Any], lags: int) -> NDArray[Any]:
    """Each run of `lags` steps, channel by channel. A shorter series stays at its last step."""
    if len(steps) < lags:
        steps = np.pad(steps, ((0, lags - len(steps)), (0, 0)), "edge")
    return sliding_window_view(steps, lags, axis=0).reshape(len(steps) - lags + 1, -1)


def stretched(steps: NDArray[Any], length: int) -> NDArray[np.float64]:
    """The series at so many evenly spaced times, by linear interpolation."""
    times = np.linspace(0, len(steps) - 1, length)
    before = times.astype(np.int64)
    first, second = (steps[at].astype(np.float64) for at in (before, np.ceil(times).astype(int)))
    return np.asarray(first + (times - before)[:, None] * (second - first))


def weights_shape(channels: int) -> tuple[int, ...]:
    """For each kind of window, a row for each tap and channel, and a last one for the position."""
    return WINDOW_KINDS, _TAPS * channels + 1, _FREQUENCIES


def with_lift(series: Series, channels: int) -> Series:
    """The setting with the random weights that its form needs."""
    if series.form != "lift" or series.weights is not None:
        return series
    random, shape = np.random.default_rng(series.seed), (WINDOW_KINDS, 1, _FREQUENCIES)
    # A frequency looks at a few channels, so that one which is noise does not spoil them all.
    seen = np.floor((min(channels, _CHANNELS_SEEN) + 1) ** random.random(shape))
    turns = random.random((WINDOW_KINDS, channels, _FREQUENCIES)).argsort(axis=1)
    sizes = (turns < seen) * np.sqrt(channels / seen)
    if not series.outline:
        sizes *= np.resize(_DETAILS, _FREQUENCIES)
    clocks = np.broadcast_to(series.outline * np.resize(_CLOCKS, _FREQUENCIES), shape)
    sizes = np.concatenate([np.tile(sizes, (1, _TAPS, 1)), clocks], axis=1)
    return series.with_weights((sizes * random.standard_normal(sizes.shape)).astype(np.float32))


def _windows(series: Series, steps: NDArray[Any]) -> NDArray[np.float64]:
    """(kind, position, tap x channel). The second half of the kinds have lost their own means."""
    length = series.length or 1
    values = steps if len(steps) == length else stretched(steps, length)
    values = (values - np.array(series.offset or 0.0)) / np.array(series.scale or 1.0)
    shortest = min(_SHORTEST_STEPS / length, _SHORTEST_SHARE)
    spans = shortest * (_LONGEST_SHARE / shortest) ** (np.arange(_SPANS) / (_SPANS - 1)) * length
    spans = np.maximum(spans, 2)[:, None, None]
    positions = np.linspace(0, length - 1, min(length, _MOST_POSITIONS)).round()[:, None]
    taps = (positions + (np.linspace(-0.5, 0.5, _TAPS) * spans).round()).astype(np.int64)
    taps = taps.clip(0, length - 1)
    if series.outline:  # each tap is the mean of the steps that are nearest to it
        widths = np.maximum(1, spans // (_TAPS - 1)).astype(np.int64)
        margin = int(widths.max())
        sums = values[np.arange(-margin, length + margin).clip(0, length - 1)].cumsum(axis=0)
        ends = taps + margin + (widths - 1) // 2
        levels = (sums[ends] - sums[ends - widths]) / widths[..., None]
    else:
        levels = values[taps]
    both = np.concatenate([levels, levels - levels.mean(axis=2, keepdims=True)])
    return both.reshape(WINDOW_KINDS, len(positions), -1)


def _lifted(series: Series, steps: NDArray[Any]) -> NDArray[np.float32]:
    assert series.weights is not None
    windows, weights = _windows(series, steps), series.weights.astype(np.float64)
    radii = np.array(series.radii or [np.sqrt(windows.shape[2])] * WINDOW_KINDS)
    sizes = np.broadcast_to(radii[:, None], windows.shape[:2]).copy()
    own = np.sqrt(np.vecdot(windows[_SPANS:], windows[_SPANS:]))
    sizes[_SPANS:] = (own + _QUIET * sizes[_SPANS:]) / (1 + _QUIET)
    phases = windows @ weights[:, :-1] / sizes[..., None]
    phases += np.linspace(-0.5, 0.5, windows.shape[1])[:, None] * weights[:, -1:]
    angles = phases.clip(-_FARTHEST, _FARTHEST).transpose(1, 0, 2).astype(np.float32, order="C")
    angles = angles.reshape(len(angles), -1)
    return np.hstack([np.cos(angles), np.sin(angles)])


def samples_of(series: Series, steps: NDArray[Any]) -> NDArray[Any]:
    """From finite steps x channels."""
    return _lifted(series, steps) if series.form == "lift" else runs(steps, series.lags)


def sample_count(series: Series, steps: int) -> int:
    """How many samples so many steps give."""
    if series.form == "lift":
        return min(series.length or 1, _MOST_POSITIONS)
    return max(1, steps - series.lags + 1)


def lift_work(series: Series, channels: int) -> float:
    """Of making one series' samples, as the meter counts it, mostly for the memory."""
    if series.form != "lift":
        return 0.0
    return (
        1000.0 * channels * ((series.length or 1) + sample_count(series, 1) * WINDOW_KINDS * _TAPS)
    )


def _rounded(values: NDArray[np.float64]) -> list[float]:
    """Short in a document, and the same whatever the order of a sum."""
    return [float(f"{value:.7g}") for value in values]


def fitted_lift(every: Sequence[NDArray[Any]], *, outline: bool = False) -> Series:
    """The lift under which these series have standard channels, and windows of radius 1."""
    steps = np.concatenate(every, dtype=np.float64)
    mean, spread = steps.mean(axis=0), steps.std(axis=0)
    spread[spread <= np.maximum(1e-100, 1e-9 * np.abs(mean))] = 1  # a constant channel
    length = int(np.median([len(each) for each in every]))
    series = Series(
        form="lift", length=length, outline=outline, offset=mean.tolist(), scale=_rounded(spread)
    )
    some, sums, squares = every[:: -(-len(every) // _FITTED_SERIES)], 0.0, 0.0
    for windows in (_windows(series, each) for each in some):
        sums += windows.mean(axis=1) / len(some)
        squares += np.vecdot(windows, windows).mean(axis=1) / len(some)
    radii = np.sqrt(np.maximum(squares - np.vecdot(sums, sums), 0))
    return series.model_copy(update={"radii": _rounded(np.where(radii > 1e-6, radii, 1))})
