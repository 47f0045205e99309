"""Where temporary files go. A server must go on when the system's folder is read-only or swept."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path

_spare: Path | None = None


def keep_spare(folder: Path) -> None:
    """Name a folder that serves whenever the system's does not."""
    global _spare
    _spare = folder


def temporary_folder() -> str | None:
    """The `dir` for the functions of `tempfile`. None leaves the choice, and the error, to them."""
    with suppress(FileNotFoundError):
        if os.access(folder := tempfile.gettempdir(), os.W_OK):
            return folder
    return str(_spare) if _spare else None
