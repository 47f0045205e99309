"""One scale, one unit and one rate for all of a collection's files: those of its first.

Sound's scale is always that of 16 bits. A collection that was filled with no record of units goes
on taking the numbers that its files store.
"""

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.sets import Context
from spanseek_client.protocol.inputs.sets import Rescaled, name_key
from spanseek_client.protocol.preparation import units_fit

FULL_SCALE = 1 << 15

_POWERS = {"p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "": 0, "h": 2, "k": 3, "M": 6}
_UNIT = re.compile(r"([pnumchkM]?)(V|A|T|S|N|W|Pa|Ohm|bar|g|m|m/s|m/s\^?2|[lL]/s)")
_MOST_PHASES = 10_000  # of the filter between two rates


def _spelled(unit: str) -> str:
    unit = re.sub("^(Â?µ|μ|Î¼|micro)", "u", unit.strip()).replace("milli", "m")
    return re.sub(r"(?i)^([num]?)v(olts?)?$", lambda match: f"{match[1].lower()}V", unit)


def _size(unit: str) -> tuple[str, int]:
    """Its quantity, and its power of ten."""
    match = _UNIT.fullmatch(unit)
    return (match[2], _POWERS[match[1]]) if match else (unit.casefold(), 0)


def gains(units: Mapping[str, str], context: Context) -> dict[str, float]:
    """What to multiply each channel by, given its unit.

    A new channel takes the unit of the known ones that measure the same, if those agree.
    """
    found, known = dict.fromkeys(units, 1.0), context.options.units
    if known is None:
        return found
    wider = dict(known)
    for name, unit in ((name, _spelled(unit)) for name, unit in units.items() if unit.strip()):
        quantity, power = _size(unit)
        alike = {each for each in known.values() if _size(each)[0] == quantity}
        wanted = wider.setdefault(name_key(name), alike.pop() if len(alike) == 1 else unit)
        if _size(wanted)[0] != quantity:
            context.doubt(f"took {name} as it is, in {unit}, though other files have {wanted}")
        elif power != _size(wanted)[1]:
            context.note(f"converted from {unit} to {wanted}")
            found[name] = 10.0 ** (power - _size(wanted)[1])
    context.options.units = wider if units_fit(wider) else known
    return found


def rescale(stored: NDArray[Any], how: Rescaled, otherwise: str, context: Context) -> NDArray[Any]:
    """The numbers that a file means, from those that it stores. `otherwise` says how those are."""
    if how == Rescaled(1):
        return stored
    if context.follows_old_rules:
        context.doubt(f"the collection has no record of units, so {otherwise}")
        return stored
    context.rescaled = how
    return np.asarray(stored * how.gain + how.shift)


def at_full_scale(sound: NDArray[Any], own_scale: int, context: Context) -> NDArray[Any]:
    """`own_scale` is the loudest that the file's numbers can be."""
    otherwise = (
        "a WAV file keeps the numbers of its own depth, which must be that of the first files"
    )
    return rescale(sound, Rescaled(FULL_SCALE / own_scale), otherwise, context)


def common_rate(rate: float, context: Context) -> float:
    """The collection's, or else that of the first signal."""
    options, rate = context.options, float(f"{rate:.10g}")  # 7 steps in 0.07 s are just 100 Hz
    if options.sample_rate is None and not (rate % 1 and context.has_items):
        options.sample_rate = rate if rate % 1 else int(rate)
    return options.sample_rate or rate


def at_common_rate(signal: NDArray[Any], rate: float, context: Context) -> NDArray[Any]:
    wanted = common_rate(rate, context)
    if wanted % 1 or rate % 1:
        ratio = Fraction(wanted / rate).limit_denominator(_MOST_PHASES)
    else:
        ratio = Fraction(int(wanted), int(rate))
    if ratio == 1:
        return signal
    from scipy.signal import resample_poly

    context.note(f"resampled from {rate:g} Hz to {wanted:g} Hz")
    filter_length = 20 * max(ratio.numerator, ratio.denominator)
    context.check_size((math.ceil(signal.size * ratio) + filter_length,), 8)
    return np.asarray(resample_poly(signal, ratio.numerator, ratio.denominator))


def check_frame_rate(rate: float, context: Context) -> None:
    """Frames cannot be resampled, and a window counts them."""
    first = context.clip_rate = context.clip_rate or rate
    if context.options.window and not math.isclose(rate, first, rel_tol=0.1):
        context.doubt(
            f"the clips have {first:.3g} and {rate:.3g} frames a second, so their windows differ "
            "in length"
        )
