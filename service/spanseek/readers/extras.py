"""The libraries that only some formats need, and that are installed as extras."""

import importlib
from typing import Any

from spanseek_client import InvalidRequestError


def need(module: str, extra: str) -> Any:
    """The module, or an error with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InvalidRequestError(
            f"reading it needs {module.partition('.')[0]}; in Spanseek's folder, run: "
            f'pip install ".[{extra}]"',
            code="missing_extra",
        ) from None
