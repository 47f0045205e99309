"""Unpacking into a temporary folder, within the limit on size."""

import gzip
import os
import stat
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO

from spanseek.readers.formats import plain_name
from spanseek.readers.sets import Context, unreadable
from spanseek_client import LimitError
from spanseek_client.protocol.wording import quoted

_STEP = 1 << 20
_ENTRY_BYTES = 512  # the least that a file counts for, or empty ones would be without limit
_UTF8_NAME, _ENCRYPTED = 0x800, 0x1
_DEEPEST = 3


def _inside(name: str) -> PurePosixPath:
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts or PureWindowsPath(name).is_absolute():
        raise unreadable(f"it names a path outside itself, {quoted(name)}, so nothing is unpacked")
    return path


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

    def gunzip(self, path: Path) -> Path:
        """The unpacked file. Its declared size is only a lower bound, so the bytes are counted."""
        with path.open("rb") as file:
            if file.read(2) != b"\x1f\x8b":
                raise unreadable("it is not compressed with gzip, though its name says so")
            file.seek(-4, os.SEEK_END)
            declared = int.from_bytes(file.read(), "little")
        if declared <= 1100 * path.stat().st_size:  # more is past what gzip can do: a cut file
            self._context.check_size((self._bytes + declared,))
        unpacked = self._folder() / plain_name(path.name)
        with gzip.open(path) as content, unpacked.open("wb") as file:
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
                    _inside(archive.open(member).read(4096).decode(errors="replace"))
                    self._context.skipped["links in archives"] += 1
                elif not member.filename.endswith(("/", "\\")):
                    self._save(archive.open(member), folder / name)

    def _untar(self, path: Path, folder: Path) -> None:
        with tarfile.open(path, "r:") as archive:
            members = [(_inside(each.name), each) for each in archive]
            self._bytes -= path.stat().st_size  # which was charged as a whole
            self._charge(sum(max(each.size, _ENTRY_BYTES) for _, each in members))
            for name, member in members:
                if member.isfile() and (content := archive.extractfile(member)):
                    self._save(content, folder / name)
                elif not member.isdir():
                    _inside(member.linkname)
                    self._context.skipped["links in archives"] += 1

    @contextmanager
    def opened(self, path: Path) -> Iterator[Path]:
        """A folder with an archive's files. It lasts until the reading ends."""
        if self._depth == _DEEPEST:
            raise LimitError(f"it has archives within archives, past the limit of {_DEEPEST} deep")
        folder, name = self._folder(), path.name.lower()
        if name.endswith((".gz", ".tgz")):
            path = self.gunzip(path)
        elif name.endswith(".tar"):
            self._charge(path.stat().st_size)
        (self._unzip if name.endswith((".zip", ".zip.gz")) else self._untar)(path, folder)
        self._depth += 1
        yield folder
        self._depth -= 1
