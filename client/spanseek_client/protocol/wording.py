"""Pieces of error messages. They stay short whatever the input was."""

import difflib
import reprlib
import sys
from collections.abc import Iterable, Sequence

from pydantic import ValidationError

from spanseek_client._errors import InvalidRequestError, SpanseekError

_SHORT = reprlib.Repr()
_SHORT.maxstring = 80
_SHORT.maxlevel = 2
_MOST_FAULTS = 3


def quoted(value: object) -> str:
    """A short, printable form of a value that a user sent."""
    try:
        return _SHORT.repr(value)
    except Exception:  # a huge integer, or a foreign class that reprlib takes for a built-in one
        return f"<{type(value).__name__}>"


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is not one of the known ones, and which it may have meant."""
    choices = list(known)
    close = difflib.get_close_matches(str(name)[:80], choices, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return f"unknown {what} {quoted(name)}{hint}; expected one of: {', '.join(choices)}"


def _place(location: Sequence[int | str]) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step[:80]}" for step in location)
    return "".join(steps).lstrip(".")


def invalid(error: ValidationError, within: str = "") -> SpanseekError:
    """Turn pydantic's findings into one error that names the field, what came and what was due."""
    faults = error.errors(include_url=False)[:_MOST_FAULTS]
    lines = []
    for fault in faults:
        if fault["type"] == "value_error":
            text = str(fault["ctx"]["error"])
        elif fault["type"] == "missing":
            text = "this field is required"
        elif fault["type"] == "model_type":
            text = f"expected a JSON object, got {quoted(fault['input'])}"
        else:
            text = f"{fault['msg'][0].lower()}{fault['msg'][1:]}, got {quoted(fault['input'])}"
        place = _place((within, *fault["loc"]))
        lines.append(f"{place}: {text}" if place else text)
    cause = faults[0].get("ctx", {}).get("error")
    if isinstance(cause, SpanseekError):
        return type(cause)("; ".join(lines), code=cause.code, status=cause.status)
    return InvalidRequestError("; ".join(lines))


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, where someone may be waiting."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
