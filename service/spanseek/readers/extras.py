"""The libraries that only some formats need, and that are installed as extras."""

import importlib
from typing import Any

from spanseek_client import InvalidRequestError


def lacking(module: str, extra: str) -> str | None:
    """How to get a module, if it cannot be imported."""
    try:
        importlib.import_module(module)
    except ImportError:
        return f'{module.partition(".")[0]}; in Spanseek\'s folder, run: pip install ".[{extra}]"'
    return None


def need(module: str, extra: str, what: str = "reading it") -> Any:
    """The module, or an error with the command that installs it."""
    if advice := lacking(module, extra):
        raise InvalidRequestError(f"{what} needs {advice}", code="missing_extra")
    return importlib.import_module(module)
