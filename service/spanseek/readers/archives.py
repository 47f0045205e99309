"""Unpacking into a temporary folder, within the limit on size."""

import importlib
import posixpath
import stat
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO

from spanseek.readers import lengths
from spanseek.readers.formats import COMPRESSIONS, plain_name
from spanseek.readers.sets import Context, unreadable
from spanseek_client import LimitError
from spanseek_client.protocol.wording import quoted

_STEP = 1 << 20
_ENTRY_BYTES = 512  # the least that a file counts for, or empty ones would be without limit
_UTF8_NAME, _ENCRYPTED = 0x800, 0x1
_DEEPEST = 3


def _inside(name: str) -> PurePosixPath:
    path = PurePosixPath(name.replace("\\", "/") if name.strip("/") else ".")  # "/" is its own top
    if path.is_absolute() or ".." in path.parts or PureWindowsPath(name).is_absolute():
        raise unreadable(f"it names a path outside itself, {quoted(name)}, so nothing is unpacked")
    return path


def _skip_link(name: PurePosixPath, target: str, context: Context) -> None:
    _inside(posixpath.normpath(name.parent / target))
    context.skipped["links in archives"] += 1


def _check_between(
    members: list[tarfile.TarInfo], ends: list[int], path: Path, source: str, context: Context
) -> None:
    """Only zeros lie between a tar file's members, and a block of them follows the last."""
    gaps = zip([0, *ends], [*(each.offset for each in members), path.stat().st_size], strict=True)
    damaged = 0
    with path.open("rb") as file:
        for start, end in gaps:
            file.seek(start)
            steps = (min(_STEP, end - at) for at in range(start, end, _STEP))
            damaged += any(file.read(step).strip(b"\0") for step in steps)
    lengths.passed_over(context, source, damaged)
    if end - start < tarfile.BLOCKSIZE:
        lengths.lacks_its_end(context, source)


def _zip_name(member: zipfile.ZipInfo) -> str:
    """Many tools write UTF-8 without saying so."""
    if member.flag_bits & _UTF8_NAME:
        return member.filename
    try:
        return member.filename.encode("cp437").decode()
    except UnicodeError:
        return member.filename


class Unpacker:
    """Unpacks one file that the user gave. Archives within it draw on the same allowance."""

    def __init__(self, context: Context, cleanup: ExitStack) -> None:
        self._context, self._cleanup, self._bytes, self._depth = context, cleanup, 0, 0

    def _charge(self, size: int) -> None:
        self._bytes += size
        self._context.check_size((self._bytes,))

    def _folder(self) -> Path:
        folder = tempfile.TemporaryDirectory(prefix="spanseek-unpacked-")
        return Path(self._cleanup.enter_context(folder))

    def _save(self, content: IO[bytes], path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            raise unreadable(f"it holds two files called {quoted(path.name)} in one folder")
        with content, path.open("wb") as file:
            while piece := content.read(_STEP):
                file.write(piece)

    def _check_gzip(self, path: Path) -> None:
        """Its declared size is only a lower bound."""
        with path.open("rb") as file:
            if file.read(2) != b"\x1f\x8b":
                raise unreadable("it is not compressed with gzip, though its name says so")
            file.seek(max(0, path.stat().st_size - 4))
            declared = int.from_bytes(file.read(), "little")
        if declared <= 1100 * path.stat().st_size:  # more is past what gzip can do: a cut file
            self._context.check_size((self._bytes + declared,))

    def decompressed(self, path: Path) -> Path:
        if (module := COMPRESSIONS.get(path.suffix.lower(), "gzip")) == "gzip":
            self._check_gzip(path)
        unpacked = self._folder() / plain_name(path.name)
        with importlib.import_module(module).open(path) as content, unpacked.open("wb") as file:
            while piece := content.read(_STEP):
                self._charge(len(piece))
                file.write(piece)
        return unpacked

    def _unzip(self, path: Path, folder: Path) -> None:
        with zipfile.ZipFile(path) as archive:
            members = [(_inside(_zip_name(each)), each) for each in archive.infolist()]
            # zipfile gives no more of a member than it declares.
            self._charge(sum(max(each.file_size, _ENTRY_BYTES) for _, each in members))
            for name, member in members:
                if member.flag_bits & _ENCRYPTED:
                    raise unreadable("it needs a password; unpack it first")
                if stat.S_ISLNK(member.external_attr >> 16):
                    target = archive.open(member).read(4096).decode(errors="replace")
                    _skip_link(name, target, self._context)
                elif not member.filename.endswith(("/", "\\")):
                    self._save(archive.open(member), folder / name)

    def _untar(self, path: Path, folder: Path, source: str) -> None:
        """Left to itself, tarfile takes a damaged header for the end."""
        with tarfile.open(path, "r:", ignore_zeros=True) as archive:
            members, ends = [], []
            self._bytes -= path.stat().st_size  # which was charged as a whole
            while member := archive.next():
                self._charge(max(member.size, _ENTRY_BYTES))
                members.append(member)
                ends.append(archive.offset)
            if not members:
                raise unreadable("it is no tar archive, or it holds nothing")
            _check_between(members, ends, path, source, self._context)
            # A later member of the same name is a newer version.
            by_name = {_inside(each.name): each for each in members}
            for name, member in by_name.items():
                if member.islnk():  # another name for an earlier member
                    member = by_name.get(_inside(member.linkname), member)
                    self._charge(member.size)
                if member.isfile() and (content := archive.extractfile(member)):
                    self._save(content, folder / name)
                elif not member.isdir():
                    _skip_link(name, member.linkname, self._context)

    @contextmanager
    def opened(self, path: Path, source: str) -> Iterator[Path]:
        """A folder with an archive's files. It lasts until the reading ends."""
        if self._depth == _DEEPEST:
            raise LimitError(f"it has archives within archives, past the limit of {_DEEPEST} deep")
        folder, suffix = self._folder(), path.suffix.lower()
        if suffix in (*COMPRESSIONS, ".tgz"):
            path = self.decompressed(path)
        elif suffix == ".tar":
            self._charge(path.stat().st_size)
        if path.suffix.lower() == ".zip":
            self._unzip(path, folder)
        else:
            self._untar(path, folder, source)
        self._depth += 1
        yield folder
        self._depth -= 1
