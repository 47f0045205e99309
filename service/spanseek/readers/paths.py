"""From the paths that a user gives to the files and image folders to read."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from spanseek.readers.sets import Context, unreadable

FORMATS = {
    "image": ".png .jpg .jpeg .tif .tiff .gif .bmp .pgm .ppm .pbm .webp",
    "wav": ".wav",
    "numpy": ".npy .npz",
    "matlab": ".mat",
    "table": ".csv .tsv .tab .txt .dat",
}
_BY_SUFFIX = {suffix: name for name, suffixes in FORMATS.items() for suffix in suffixes.split()}


@dataclass(frozen=True)
class File:
    path: Path
    source: str
    """Its path from the folder given, or from its own folder: the stem of its sets' ids."""
    format: str
    in_folder: bool
    """Whether it was found by searching a folder, whose names then give labels."""


def name_of(path: Path) -> str:
    """A path's last part as valid Unicode, the same on every system."""
    return unicodedata.normalize("NFC", os.fsencode(path.name).decode(errors="backslashreplace"))


def _source(path: Path, parts: int) -> str:
    return "/".join(filter(None, map(name_of, reversed([path, *path.parents][:parts]))))


def _natural(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _walk(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    for path in sorted(folder.iterdir(), key=lambda path: _natural(path.name)):
        if not path.is_dir():
            yield path
        elif not path.name.startswith((".", "__MACOSX")) and path.resolve() not in above:
            yield from _walk(path, above | {path.resolve()})


def _format(path: Path) -> str | None:
    return _BY_SUFFIX.get(path.suffix.lower())


def _search(folder: Path, context: Context) -> list[File]:
    """A folder's files of its commonest format. Others, such as notes beside images, are stray."""
    everything = list(_walk(folder, frozenset({folder.resolve()})))
    known = [
        path for path in everything if _format(path) and path.is_file() and path.name[0] != "."
    ]
    votes = Counter(_format(path) for path in known if path.suffix.lower() != ".txt")
    chosen = max(FORMATS, key=lambda name: votes[name]) if votes else "table"
    paths = [path for path in known if _format(path) == chosen]
    paths = [path for path in paths if path.suffix.lower() != ".txt"] or paths
    if not paths:
        raise unreadable(f"{folder} holds no files of a known type: {' '.join(FORMATS.values())}")
    context.skipped["stray files"] += len(everything) - len(paths)
    depth = len(folder.parts) - 1
    return [File(path, _source(path, len(path.parts) - depth), chosen, True) for path in paths]


def find_files(paths: Sequence[str | os.PathLike[str]], context: Context) -> list[File]:
    """Each file once. A source depends neither on the working folder nor on a path's spelling."""
    files: dict[Path, File] = {}
    for given in paths:
        path = Path(os.path.abspath(Path(given).expanduser()))
        if path.is_dir():
            found = _search(path, context)
        elif not path.exists():
            raise unreadable(f"{given}: there is no such file or folder")
        elif format := _format(path):
            found = [File(path, _source(path, 2), format, False)]
        else:
            raise unreadable(f"{given}: unknown type; expected one of {' '.join(FORMATS.values())}")
        for file in found:
            files.setdefault(file.path, file)
    return _told_apart(list(files.values()))


def _told_apart(files: list[File]) -> list[File]:
    """Lengthen the sources, if need be, until no two files or folders share one."""
    while True:
        owners: dict[str, Path] = {}
        stems = ((file.source.rpartition("/")[0], file.path.parent) for file in files)
        if all(owners.setdefault(stem, folder) == folder for stem, folder in stems):
            return files
        longer = [
            File(
                each.path,
                _source(each.path, each.source.count("/") + 2),
                each.format,
                each.in_folder,
            )
            for each in files
        ]
        if longer == files:
            return files
        files = longer
