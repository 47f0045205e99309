"""The options that say how files are read, shared by the commands that take files."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from spanseek.cli.settings import given

Paths = Annotated[list[Path], typer.Argument(help="Files or folders.", metavar="PATH...")]
Rank = Annotated[int | None, typer.Option(help="How many directions to keep of each set.")]

_ARRAYS, _IMAGES, _TABLES, _SIGNALS = "Reading files", "Images", "Tables", "Signals"

_OPTIONS: dict[str, tuple[Any, str, str, str]] = {
    "kind": (Literal["samples", "basis"], "--as", _ARRAYS, "What the matrices are."),
    "vectors": (Literal["rows", "columns"], "--vectors", _ARRAYS, "Where their vectors are."),
    "var": (str, "--var", _ARRAYS, "The variable of a .mat or .npz file."),
    "center": (bool, "--center/--no-center", _ARRAYS, "Subtract each set's mean."),
    "max_bytes": (int, "--max-bytes", _ARRAYS, "The most that a file may unpack to (2 GiB)."),
    "size": (str, "--size", _IMAGES, "Such as 32 or 64x48. Default: 32, or a small image's own."),
    "colour": (bool, "--colour/--grey --color/--gray", _IMAGES, "Default: grey."),
    "max_pixels": (int, "--max-pixels", _IMAGES, "The most in one image (100 million)."),
    "group_column": (str, "--group-column", _TABLES, "One set for each value of this column."),
    "label_column": (str, "--label-column", _TABLES, "A name, a number from 1, or last."),
    "columns": (str, "--columns", _TABLES, "The numbers' columns, such as x,y or 2-65."),
    "header": (bool, "--header/--no-header", _TABLES, "Only where that is not clear."),
    "decimal": (Literal["point", "comma"], "--decimal", _TABLES, "Only where that is not clear."),
    "encoding": (str, "--encoding", _TABLES, "Of a file that is not Unicode, such as cp1251."),
    "window": (int, "--window", _SIGNALS, "Steps in a window. WAV: 400. Makes a table a signal."),
    "lags": (int, "--lags", _SIGNALS, "Steps in a vector. Default: a quarter window, at most 64."),
    "hop": (int, "--hop", _SIGNALS, "Steps between windows. Default: a window."),
}


def _size(text: str) -> list[int]:
    if not (match := re.fullmatch(r"(\d+)(?:[x×X,](\d+))?", text)):
        raise typer.BadParameter(
            f"expected a size such as 32 or 64x48, got {text!r}", param_hint="--size"
        )
    return [int(match[1]), int(match[2] or match[1])]


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options to a command, which receives those that were given as `reading`."""

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        reading = given(**{name: arguments.pop(name) for name in _OPTIONS})
        if "size" in reading:
            reading["size"] = _size(reading["size"])
        command(reading=reading, **arguments)

    signature = inspect.signature(command)
    parameters = [each for each in signature.parameters.values() if each.name != "reading"]
    for name, (kind, flags, panel, text) in _OPTIONS.items():
        option = typer.Option(*flags.split(), help=text, rich_help_panel=panel, show_default=False)
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
            )
        )
    with_options.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return with_options
