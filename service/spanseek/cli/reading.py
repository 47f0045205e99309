"""The options that say how files are read, shared by the commands that take files."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from spanseek.cli.settings import given
from spanseek.encoders.encoder import FOR_PICTURES, FOR_SENTENCES
from spanseek.readers.typed import Typed

Paths = Annotated[list[Path], typer.Argument(help="Files or folders.", metavar="PATH...")]
PathsOrText = Annotated[
    list[Path] | None, typer.Argument(help="Files or folders; or give --text.", metavar="[PATH]...")
]
Text = Annotated[
    list[str] | None, typer.Option(help="A sentence, for the collection's encoder. Repeatable.")
]
Rank = Annotated[int | None, typer.Option(help="How many directions to keep of each set.")]
Label = Annotated[str | None, typer.Option(help="The label of every set.")]

_ARRAYS, _IMAGES, _TABLES, _SIGNALS = "Reading files", "Images and video", "Tables", "Signals"
_FOLDERS, _ENCODERS = "Folders and names", "Pretrained models"
_IF_UNCLEAR = "Only where that is not clear."

_OPTIONS: dict[str, tuple[Any, str, str, str]] = {
    "kind": (Literal["samples", "basis", "images"], "--as", _ARRAYS, "What the arrays hold."),
    "vectors": (Literal["rows", "columns"], "--vectors", _ARRAYS, "Where their vectors are."),
    "var": (str, "--var", _ARRAYS, "The variable in a file of several arrays, or a pattern."),
    "center": (bool, "--center/--no-center", _ARRAYS, "Subtract each set's mean."),
    "max_bytes": (int, "--max-bytes", _ARRAYS, "The most that a file may unpack to (2 GiB)."),
    "missing": (Literal["drop", "fill"], "--missing", _ARRAYS, "Rows with an empty or NaN cell."),
    "labels_from": (
        Literal["parent", "folder", "name"],
        "--labels-from",
        _FOLDERS,
        "The folder that the files are in, its parent, or the files' names.",
    ),
    "include": (list[str], "--include", _FOLDERS, "Read only these, such as '*.png'. Repeatable."),
    "exclude": (list[str], "--exclude", _FOLDERS, "Leave out these files or folders. Repeatable."),
    "group_pattern": (
        str,
        "--group-pattern",
        _FOLDERS,
        "A set for each text that this regular expression finds in the names, such as '(.+)__'.",
    ),
    "label_pattern": (str, "--label-pattern", _FOLDERS, "The same for labels, such as '^(.+?)_'."),
    "size": (
        str,
        "--size",
        _IMAGES,
        "Such as 32 or 64x48. Default: 32, or a small image's or the encoder's own.",
    ),
    "colour": (bool, "--colour/--grey --color/--gray", _IMAGES, "Default: grey."),
    "max_pixels": (int, "--max-pixels", _IMAGES, "The most in one image (100 million)."),
    "encoder": (
        str,
        "--encoder",
        _ENCODERS,
        f"A model at Hugging Face, or its folder, such as {FOR_PICTURES} or {FOR_SENTENCES}.",
    ),
    "text_column": (str, "--text-column", _ENCODERS, "The column of sentences. Default: a guess."),
    "frame_rate": (float, "--frame-rate", _ENCODERS, "Frames from each second of a clip (2)."),
    "originals": (
        bool,
        "--originals/--no-originals",
        _ENCODERS,
        "Keep the sentences, or small pictures, to be shown in hits. Default: keep them.",
    ),
    "group_column": (str, "--group-column", _TABLES, "One set for each value of this column."),
    "label_column": (
        str,
        "--label-column",
        _TABLES,
        "A name, a number from 1, last, or a variable.",
    ),
    "columns": (str, "--columns", _TABLES, "The numbers' columns, such as x,y or 2-65."),
    "each_row": (
        bool,
        "--each-row/--no-each-row",
        _TABLES,
        "Make a set of each row, such as one embedding, or of each picture.",
    ),
    "sheet": (str, "--sheet", _TABLES, "Of a workbook, by name or by number from 1."),
    "skip_lines": (int, "--skip-lines", _TABLES, f"Lines above the table. {_IF_UNCLEAR}"),
    "delimiter": (str, "--delimiter", _TABLES, f"A character, tab or space. {_IF_UNCLEAR}"),
    "header": (bool, "--header/--no-header", _TABLES, _IF_UNCLEAR),
    "decimal": (Literal["point", "comma"], "--decimal", _TABLES, _IF_UNCLEAR),
    "encoding": (str, "--encoding", _TABLES, "Of a file that is not Unicode, such as cp1251."),
    "window": (
        int,
        "--window",
        _SIGNALS,
        "Steps or frames in a window. Sound: 400. Makes a table a signal.",
    ),
    "lags": (int, "--lags", _SIGNALS, "Steps in a vector. Default: a quarter window, at most 64."),
    "hop": (int, "--hop", _SIGNALS, "Steps between windows. Default: a window."),
}


def _size(text: str) -> list[int]:
    if not (match := re.fullmatch(r"(\d+)(?:[x×X,](\d+))?", text)):
        raise typer.BadParameter(
            f"expected a size such as 32 or 64x48, got {text!r}", param_hint="--size"
        )
    return [int(match[1]), int(match[2] or match[1])]


def sources_of(paths: list[Path] | None, text: list[str] | None) -> list[Any]:
    """What a search is to read."""
    if not (paths or text):
        raise typer.BadParameter(
            "give files or folders, or a sentence with --text", param_hint="PATH"
        )
    return [*(paths or ()), *([Typed.of(text)] if text else ())]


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
