"""From the paths that a user gives to the files to read."""

import fnmatch
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from spanseek.readers import causes, extras
from spanseek.readers.archives import Unpacker
from spanseek.readers.formats import FORMATS, HEIF, KNOWN, SUFFIXES, format_of, plain_name
from spanseek.readers.framing import MPEG_PACKET
from spanseek.readers.sets import Context, some_of, unreadable
from spanseek_client import InvalidRequestError


@dataclass(frozen=True)
class File:
    path: Path
    place: Path
    """Where the user sees it, which for an unpacked file is within its archive."""
    depth: int
    """How many of the last parts of that place make its source."""
    format: str
    in_folder: bool
    """Whether it was found by searching a folder, whose names then give labels."""
    parts: tuple[Path, ...] = ()
    """The files, if it is a folder that holds one table."""

    @property
    def source(self) -> str:
        """Its path from the folder given, or from its own folder: the stem of its sets' ids."""
        parts = [self.place, *self.place.parents][: self.depth]
        return "/".join(filter(None, map(name_of, reversed(parts))))

    @property
    def stem(self) -> str:
        """Its name without the suffix of its format."""
        name = plain_name(name_of(self.place))
        return name.stem if name.suffix.lower() in SUFFIXES else name.name


def origin_of(file: File, id: str) -> str | None:
    """The folder at which an id's path starts, unless the file gave an id of the user's own."""
    folder = file.source.rpartition("/")[0]
    if id.startswith(folder):
        above = file.depth
    elif file.format == "image":  # a lone folder's id has its parent's name as well
        above = file.depth + 1
    else:
        return None
    parents = file.place.parents
    return os.path.realpath(parents[min(above, len(parents)) - 1])


def name_of(path: Path) -> str:
    """A path's last part as valid Unicode, the same on every system."""
    return unicodedata.normalize("NFC", os.fsencode(path.name).decode(errors="backslashreplace"))


@contextmanager
def naming(source: str, format: str, path: Path | None = None) -> Iterator[None]:
    """Start any error with the file's name. Parsers have errors of every kind for broken files."""
    try:
        yield
    except Exception as error:
        if path and (cause := causes.by_content(path, format)):
            raise unreadable(f"{source}: {cause}") from None
        if isinstance(error, InvalidRequestError):
            raise type(error)(f"{source}: {error}", code=error.code) from error.__cause__
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        cause = cause.replace(str(path), source) if path else cause
        raise unreadable(f"{source}: cannot be read as {format}: {cause[:300]}") from error


def _natural(name: str) -> list[str]:
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", name)]


def _is_hidden(path: Path) -> bool:
    """The last two are Excel's lock on an open file, and what Spark has not finished."""
    return path.name.startswith((".", "__MACOSX", "~$", "_temporary"))


def _walk(folder: Path, above: frozenset[Path]) -> Iterator[Path]:
    for path in sorted(folder.iterdir(), key=lambda path: _natural(path.name)):
        if not path.is_dir():
            yield path
        elif not _is_hidden(path) and path.resolve() not in above:
            yield from _walk(path, above | {path.resolve()})


def _format(path: Path) -> str | None:
    """By the name, and where that says nothing, by the content."""
    format = format_of(path.name)
    if format == "time series":
        with path.open("rb") as file:
            return "video" if file.read(3 * MPEG_PACKET)[::MPEG_PACKET] == b"GGG" else format
    if format or re.search(r"\.(png|jpe?g|tiff?|gif|bmp|p[gpb]m|webp)\W", path.name.lower()):
        return format  # such as 1.png.bak, a copy
    from spanseek.readers.images import is_image

    return "image" if is_image(path) else None


def _commonest(formats: dict[Path, str]) -> list[Path]:
    """The files of the commonest format. A packed copy gives way to the plain file beside it."""

    def order(path: Path) -> tuple[bool, bool]:
        return path.name != plain_name(path.name).name, path.suffix.lower() != ".wav"

    def plain(path: Path) -> Path:
        name = path.parent / plain_name(path.name)
        return name.with_suffix("") if formats[path] == "sound" else name

    best: dict[Path, tuple[bool, bool]] = {}
    for path in formats:
        best[plain(path)] = min(order(path), best.get(plain(path), order(path)))
    paths = [path for path in formats if order(path) == best[plain(path)]]
    paths = [path for path in paths if plain(path).suffix.lower() != ".txt"] or paths
    votes = Counter(formats[path] for path in paths)
    chosen = max([*FORMATS, "archive"], key=lambda name: votes[name])
    return [path for path in paths if formats[path] == chosen]


class _Finder:
    def __init__(self, context: Context, cleanup: ExitStack) -> None:
        self._context, self._cleanup = context, cleanup
        self.matched = set[str]()

    def _matches(self, patterns: list[str], parts: Sequence[str]) -> bool:
        """A pattern may match the name of the file, of a folder, or a stretch of the path."""
        ends = range(len(parts) + 1)
        stretches = ["/".join(parts[start:end]) for end in ends for start in range(end)]
        found = {
            pattern
            for pattern in patterns
            for stretch in stretches
            if fnmatch.fnmatchcase(stretch.casefold(), pattern.casefold().strip("/"))
        }
        self.matched |= found
        return bool(found)

    def _is_wanted(self, path: Path, top: Path) -> bool:
        include, exclude = self._context.options.include, self._context.options.exclude
        if not include and not exclude:
            return True
        parts = [name_of(Path(part)) for part in path.relative_to(top).parts]
        included = not include or self._matches(include, parts)
        if self._matches(exclude or [], parts):
            self._context.tallies["files left out by --exclude"] += 1
            return False
        if included or format_of(path.name) == "archive":
            return True
        self._context.tallies["files left out by --include"] += 1
        return False

    def _without_unreadable_heif(self, paths: list[Path]) -> list[Path]:
        """Beside other pictures, they need not stop the rest."""
        rest = [path for path in paths if path.suffix.lower() not in HEIF]
        if 0 < len(rest) < len(paths) and (advice := extras.lacking("pillow_heif", "heif")):
            self._context.doubt(
                f"left out {len(paths) - len(rest):,} HEIC pictures, as they need {advice}"
            )
            return rest
        return paths

    def folder(self, folder: Path, place: Path, depth: int, within: Unpacker | None) -> list[File]:
        """A folder's files of its commonest format. Others, such as notes, are stray."""
        found = _walk(folder, frozenset({folder.resolve()}))
        everything = [path for path in found if self._is_wanted(path, folder)]
        visible = (path for path in everything if path.is_file() and not _is_hidden(path))
        formats = {path: format for path in visible if (format := _format(path))}
        chosen = set(paths := _commonest(formats))
        strays = [path for path in everything if path not in formats and not _is_hidden(path)]
        unread = [f"each {kind} file is {why}" for kind, why in causes.by_suffix(strays).items()]
        if not paths:
            if not everything and self._context.asked & {"include", "exclude"}:
                return []
            raise unreadable(
                f"{place} holds no files of a known type: {'. '.join(unread) or KNOWN}"
            )
        for each in unread:
            self._context.doubt(f"left out some files, as {each}")
        paths = self._without_unreadable_heif(paths)
        self._context.skipped["stray files"] += len(everything) - len(paths)
        if others := Counter(plain_name(path.name).suffix for path in formats.keys() - chosen):
            listed = some_of([f"{count:,} {kind}" for kind, count in others.most_common()])
            self._context.note(
                f"read the commonest kind of file, and not {listed}; --include picks another"
            )
        files = []
        for path in paths:
            below = path.relative_to(folder)
            file = File(path, place / below, depth + len(below.parts), formats[path], True)
            files += self.unpacked(file, within)
        return files

    def unpacked(self, file: File, within: Unpacker | None) -> list[File]:
        """An archive is read as the folder that it holds, or else as a folder of its own name."""
        if file.format != "archive" and file.path.name == plain_name(file.path.name).name:
            return [file]
        unpacker = within or Unpacker(self._context, self._cleanup)
        with naming(file.source, "an archive", file.path):
            if file.format != "archive":
                return [replace(file, path=unpacker.decompressed(file.path))]
            with unpacker.opened(file.path, file.source) as folder:
                tops = [path for path in folder.iterdir() if not _is_hidden(path)]
                depth = file.depth if file.in_folder else 0
                if len(tops) == 1 and tops[0].is_dir():
                    return self.folder(tops[0], file.place / tops[0].name, depth + 1, unpacker)
                if len(tops) == 1 and (format := _format(tops[0])):
                    place = file.place / tops[0].name
                    only = File(tops[0], place, max(2, depth + 1), format, False)
                    return self.unpacked(only, unpacker) if self._is_wanted(tops[0], folder) else []
                place = file.place.with_name(plain_name(file.place.name).stem)
                return self.folder(folder, place, depth or 1, unpacker)

    def given(self, given: str | os.PathLike[str]) -> list[File]:
        path = Path(os.path.abspath(Path(given).expanduser()))
        if path.is_dir():
            return self.folder(path, path, 1, None)
        if not path.exists():
            raise unreadable(f"{given}: there is no such file or folder")
        if not self._is_wanted(path, path.parent):
            return []
        if not path.is_file() or not (format := _format(path)):
            known = [f"it is {cause}" for cause in causes.by_suffix([path]).values()]
            cause = known[0] if known else path.is_file() and causes.by_content(path, None)
            raise unreadable(f"{given}: {cause or f'unknown type; expected one of {KNOWN}'}")
        return self.unpacked(File(path, path, 2, format, False), None)


def find_files(
    paths: Sequence[str | os.PathLike[str]], context: Context, cleanup: ExitStack
) -> list[File]:
    """Each file once. A source depends neither on the working folder nor on a path's spelling."""
    finder, files = _Finder(context, cleanup), dict[Path, File]()
    for given in paths:
        for file in finder.given(given):
            files.setdefault(file.place, file)
    for option in ("include", "exclude"):
        for pattern in getattr(context.options, option) or []:
            if pattern not in finder.matched:
                message = f"--{option} {pattern!r} matches no file or folder"
                raise InvalidRequestError(message, code="unused_option")
    return _told_apart(list(files.values()))


def _told_apart(files: list[File]) -> list[File]:
    """Lengthen the sources, if need be, until no two files or folders share one."""
    while True:
        owners: dict[str, Path] = {}
        stems = ((file.source.rpartition("/")[0], file.place.parent) for file in files)
        if all(owners.setdefault(stem, folder) == folder for stem, folder in stems):
            return files
        if all(file.depth >= len(file.place.parts) for file in files):
            return files
        files = [replace(file, depth=file.depth + 1) for file in files]
