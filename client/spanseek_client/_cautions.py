"""The warnings in replies, passed on as Python's own."""

import inspect
import os
import warnings
from collections.abc import Iterable

from spanseek_client.protocol.replies import Caution

_PACKAGE = os.path.dirname(__file__) + os.sep


class AccuracyWarning(UserWarning):
    """A collection's answers are likely to be poor. The message names the call that mends it."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep the flow is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _in_python(caution: Caution) -> str:
    if caution.remedy is None:
        return caution.message
    arguments = ", ".join(f"{name}={value!r}" for name, value in caution.arguments.items())
    return f"{caution.message} To mend this, call collection.{caution.remedy}({arguments})."


class Cautions:
    """Those that one client has heard. It warns of each kind once for each collection."""

    def __init__(self, *, aloud: bool = True) -> None:
        self._aloud = aloud
        self.heard: dict[str, dict[str, Caution]] = {}
        """By collection, and then by code."""

    def hear(self, name: str, cautions: Iterable[Caution]) -> None:
        for caution in cautions:
            is_new = self.heard.setdefault(name, {}).setdefault(caution.code, caution) is caution
            if is_new and self._aloud:
                warn(_in_python(caution), AccuracyWarning)

    def forget(self, name: str) -> None:
        """The collection has new settings, so whatever comes next is news."""
        self.heard.pop(name, None)
