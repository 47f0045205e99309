"""The data folder: its format version, its lock, and a subfolder for each collection."""

import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spanseek.backends.local.storage.disk import replace_file, sync_path
from spanseek.backends.local.storage.lock import FolderLock
from spanseek.model.errors import FORMAT, name_taken, require_known_format
from spanseek_client import (
    ConflictError,
    DamagedDataError,
    InvalidRequestError,
    NotFoundError,
    UnavailableError,
)

_MARKER = "spanseek.json"
_TRIAL = bytes(1 << 16)  # about what the smallest write needs
_OURS = ("collections", "scratch")


class Folder:
    """What any process may see of a data folder."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser().absolute()
        self._collections, self.scratch_root = (self.path / name for name in _OURS)

    def _format(self) -> int | None:
        """None if it is not a data folder yet."""
        marker = self.path / _MARKER
        if not marker.exists():
            return None
        try:
            found: int = json.loads(marker.read_bytes())["format"]
        except (ValueError, KeyError, TypeError):
            raise DamagedDataError(f"{marker} does not hold a format version") from None
        require_known_format(found, f"the data folder {self.path}")
        return found

    def _unusable(self, error: OSError) -> InvalidRequestError:
        message = f"cannot use {self.path} as a data folder: {error.strerror}"
        return InvalidRequestError(message, code="bad_folder")

    def require_data(self) -> None:
        try:
            if self._format() is None:
                raise NotFoundError(f"{self.path} is not a Spanseek data folder", code="bad_folder")
        except OSError as error:
            raise self._unusable(error) from error

    def names(self) -> list[str]:
        return sorted(path.name for path in self._collections.iterdir() if path.is_dir())

    def collection(self, name: str) -> Path:
        return self._collections / name


class DataFolder(Folder):
    """Held by one writer at a time. Collections appear and vanish by one atomic rename."""

    def __init__(self, path: str | os.PathLike[str], lent: int | None = None) -> None:
        """`lent` comes from `FolderLock.lend` in a parent process."""
        super().__init__(path)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self.lock = FolderLock(self.path, lent)
            try:
                self._claim()
            except BaseException:
                self.close()
                raise
        except OSError as error:
            raise self._unusable(error) from error

    def _claim(self) -> None:
        marker, found = self.path / _MARKER, self._format()
        if not found and (taken := [name for name in _OURS if (self.path / name).exists()]):
            raise ConflictError(
                f"{self.path} holds {taken[0]}/ but no {_MARKER}, so it is not a Spanseek data "
                "folder; choose another",
                code="bad_folder",
            )
        if found != FORMAT:  # first, so that an older release leaves migrated collections alone
            replace_file(marker, json.dumps({"format": FORMAT}).encode() + b"\n")
            sync_path(self.path.parent)
        self._collections.mkdir(exist_ok=True)
        self.scratch_root.mkdir(exist_ok=True)
        for leftover in self.scratch_root.iterdir():
            shutil.rmtree(leftover, ignore_errors=True)
        sync_path(self.path)

    @contextmanager
    def scratch(self, name: str) -> Iterator[Path]:
        """An empty folder of this name on the same disk, removed afterwards or at next start."""
        parent = self.scratch_root / uuid.uuid4().hex
        try:
            (parent / name).mkdir(parents=True)
            yield parent / name
        finally:
            shutil.rmtree(parent, ignore_errors=True)

    def check_writable(self) -> None:
        """Raise unless a little can be written now."""
        try:
            with tempfile.TemporaryFile(dir=self._collections, buffering=0) as trial:
                while trial.tell() < len(_TRIAL):
                    trial.write(_TRIAL)
        except OSError as error:
            message = f"the data folder cannot be written to ({error.strerror}); reads go on"
            raise UnavailableError(message, code="cannot_write") from None

    def adopt(self, prepared: Path) -> Path:
        """Move a finished scratch folder in among the collections."""
        target = self.collection(prepared.name)
        if target.exists():  # also where the file system ignores letter case
            raise name_taken(prepared.name)
        for path in (*prepared.iterdir(), prepared):
            sync_path(path)
        prepared.rename(target)
        sync_path(self._collections)
        return target

    def remove(self, name: str) -> None:
        doomed = self.scratch_root / uuid.uuid4().hex
        self.collection(name).rename(doomed)
        sync_path(self._collections)
        shutil.rmtree(doomed, ignore_errors=True)

    def close(self) -> None:
        self.lock.release()
