"""One rank's bounds in mapped files. They are a cache, so they are checked but never synced.

The *header* holds the frame, and is saved now and then. The *tip* is a few bytes that say how far
the files have grown since, and is written after every append, for the processes that only read.
"""

import io
import math
import os
import secrets
import struct
import zipfile
import zlib
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spanseek.backends.local.storage.appendfile import AppendFile
from spanseek.index.bounds.frame import Frame, share_within
from spanseek.index.bounds.packing import coarse_blocks, fine_records
from spanseek.index.bounds.scanning import Levels
from spanseek.model.checksums import BASIS, running_checksum
from spanseek.model.rows import Integers, Rows
from spanseek.native.jit import frozen
from spanseek.native.pool import spread
from spanseek.native.registers import WIDTH
from spanseek_client import DamagedDataError

_LAYOUT = f"2/{WIDTH}"  # a version, and the lanes of a block; files of any other are made again
_FILES = ("blocks", "records", "weights", "rows")
_TASK_FLOATS = 1 << 18
_UNSAVED = 0.125  # of the items, whose bounds a start may have to make again after a power cut
_TIP = struct.Struct("<qqd5I")  # the count, the damaged rows, the later shares, and the checksums


@dataclass
class BoundTally:
    """What is known of the files beside their contents."""

    trained: int
    """The items that there were when the frame was learned."""
    share: float
    """Of those items, what the coarse level holds."""
    weighting: float
    token: str = field(default_factory=lambda: secrets.token_hex(4))
    """In the files' names, so that new ones can be built beside the old."""
    count: int = 0
    later_shares: float = 0.0
    """The same, summed over the items that came later."""


def _read_header(stem: Path) -> dict[str, NDArray[Any]]:
    """Empty if it is missing or damaged."""
    try:
        with zipfile.ZipFile(f"{stem}.head") as archive:
            return {
                name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name)))
                for name in archive.namelist()
            }
    except Exception:  # zipfile has a different error for each header that can be wrong
        return {}


def _vectors(stored: Rows, rows: Integers, rank: int) -> NDArray[np.float32]:
    """The bases of some ascending rows of one rank, in place if they lie side by side."""
    if rows[-1] - rows[0] >= len(rows):
        return stored.take(rows, with_samples=False).floats.reshape(-1, stored.dim)
    start = int(stored.entries["offset"][rows[0]])
    return stored.floats[start : start + len(rows) * rank * stored.dim].reshape(-1, stored.dim)


class BoundFiles:
    """One thread appends at a time. `levels` is replaced whole, so searches need no lock."""

    def __init__(
        self, stem: Path, rank: int, frame: Frame, tally: BoundTally, *, create: bool
    ) -> None:
        self.stem, self.rank, self.frame, self.tally = stem, rank, frame, tally
        paths = (Path(f"{stem}.{tally.token}.{name}") for name in _FILES)
        self._files = [AppendFile(path, create=create) for path in paths]
        self._tip = Path(f"{stem}.{tally.token}.tip")
        self._checksums = [0] * (len(_FILES) + 1)
        """Of each file, and of the bases' own checksums, which tie them to these very rows."""
        self.damaged: Integers = np.empty(0, np.int64)
        """Rows whose bases failed their checksums, so that their bounds mean nothing."""
        self.saved = 0
        """The count in the header on disk."""
        self._announced = self._saved_damaged = 0

    @classmethod
    def create(cls, stem: Path, rank: int, frame: Frame, tally: BoundTally) -> Self:
        files = cls(stem, rank, frame, tally, create=True)
        files._publish()
        return files

    @property
    def paths(self) -> list[Path]:
        return [Path(f"{self.stem}.head"), self._tip, *(file.path for file in self._files)]

    def _shapes(self, count: int) -> list[tuple[int, ...]]:
        fine = len(self.frame.directions)
        blocks = (count // WIDTH, self.rank, self.frame.coarse // 2, WIDTH)
        weights = (count, self.rank if self.tally.weighting else 0)
        return [blocks, (count, self.rank, fine // 2), weights, (count,)]

    def _publish(self) -> None:
        blocks, records, weights, rows = (
            frozen(file.contents().view(np.int32).reshape(shape))
            for file, shape in zip(self._files, self._shapes(self.tally.count), strict=True)
        )
        self.levels = Levels(
            self.frame.directions, blocks, records, weights.view(np.float32), rows.view(np.uint32)
        )

    def append(self, stored: Rows, rows: Integers) -> None:
        """Add some rows of this rank, which follow all that are here."""
        frame, tally, loose = self.frame, self.tally, self.tally.count % WIDTH
        again = loose if loose + len(rows) >= WIDTH else 0  # they join a block only now
        needed = np.concatenate([self.levels.rows[tally.count - again :], rows]).astype(np.int64)

        def task(part: slice) -> tuple[NDArray[Any], ...]:
            some = needed[part]
            bad, vectors = stored.failing(some, BASIS), _vectors(stored, some, self.rank)
            if len(bad):
                vectors = np.where(np.isin(some, bad).repeat(self.rank)[:, None], 0, vectors)
            coordinates = (vectors @ frame.directions.T).reshape(len(some), self.rank, -1)
            shares = np.full(len(some), share_within(coordinates[..., : frame.coarse]))
            levels = coarse_blocks(coordinates, frame.coarse), fine_records(coordinates)
            return *levels, shares, bad

        grain = WIDTH * max(4, _TASK_FLOATS // (WIDTH * self.rank * stored.dim))
        parts = zip(*spread(task, len(needed), grain), strict=True)
        blocks, records, shares, bad = map(np.concatenate, parts)
        weighted = stored.at(rows if tally.weighting else rows[:0])
        weights = weighted.scales(self.rank, stored.dim, tally.weighting).clip(0, 1) ** 2
        arrays = blocks, records[again:], weights.astype(np.float32), rows.astype(np.uint32)
        for at, (file, array) in enumerate(zip(self._files, arrays, strict=True)):
            start = file.size // 4
            try:
                file.append(array)
            finally:
                file.close()
            written = file.contents().view(np.uint32)[start:]  # this also maps their pages
            self._checksums[at] = running_checksum(written, start, self._checksums[at])
        sources = stored.entries["basis"][rows]
        self._checksums[-1] = running_checksum(sources, tally.count, self._checksums[-1])
        tally.later_shares += float(shares[again + max(0, tally.trained - tally.count) :].sum())
        tally.count += len(rows)
        self.damaged = np.union1d(self.damaged, bad) if len(bad) else self.damaged
        self._publish()

    def save(self) -> None:
        """Write the header, without which the other files are not used after a restart."""
        fields: dict[str, Any] = {"halves": self.frame.halves, "coarse": self.frame.coarse}
        fields |= {"checksums": self._checksums, "layout": _LAYOUT}
        packed = io.BytesIO()
        np.savez(packed, damaged=self.damaged, **fields, **asdict(self.tally))
        partial = Path(f"{self.stem}.partial")
        partial.write_bytes(packed.getvalue())
        partial.replace(self.paths[0])
        self.saved, self._saved_damaged = self.tally.count, len(self.damaged)

    def announce(self) -> None:
        """Let other processes, and the next start, use what has been appended."""
        tally, damaged = self.tally, len(self.damaged)
        if tally.count - self.saved > _UNSAVED * self.saved or damaged != self._saved_damaged:
            self.save()
        if tally.count != self._announced:
            tip = _TIP.pack(tally.count, damaged, tally.later_shares, *self._checksums)
            descriptor = os.open(self._tip, os.O_WRONLY | os.O_CREAT, 0o666)
            try:
                os.write(descriptor, tip + zlib.crc32(tip).to_bytes(4))
            finally:
                os.close(descriptor)
            self._announced = tally.count

    def _reach(self, count: int, checksums: list[int], stored: Rows) -> bool:
        """Take in the files as far as `count` items, if every new byte is as it was written."""
        before, known, found = [file.size for file in self._files], self.tally.count, []
        with suppress(OSError, IndexError, DamagedDataError):  # IndexError: rows beyond `stored`
            for at, (file, shape) in enumerate(zip(self._files, self._shapes(count), strict=True)):
                file.rewind(4 * math.prod(shape))
                if file.surplus < 0:
                    break
                fresh = file.contents().view(np.uint32)[before[at] // 4 :]
                found.append(running_checksum(fresh, before[at] // 4, self._checksums[at]))
            else:
                sources = stored.entries["basis"][fresh]  # the last file is that of the rows
                found.append(running_checksum(sources, known, self._checksums[-1]))
        if found != checksums:
            for file, size in zip(self._files, before, strict=True):
                file.rewind(size)
            return False
        self.tally.count, self._checksums = count, checksums
        self._publish()
        return True

    def advance(self, stored: Rows) -> None:
        """Take in what the tip announces, if that is intact and lies within these rows."""
        with suppress(OSError, struct.error):
            packed = self._tip.read_bytes()
            count, damaged, later_shares, *checksums = _TIP.unpack(packed[:-4])
            intact = zlib.crc32(packed[:-4]).to_bytes(4) == packed[-4:]
            news = intact and count > self.tally.count and damaged == len(self.damaged)
            if news and self._reach(count, checksums, stored):
                self.tally.later_shares = later_shares

    def is_current(self) -> bool:
        """Whether the header on disk says nothing that `advance` would not learn."""
        head = _read_header(self.stem)
        return head.get("token") == self.tally.token and len(head["damaged"]) == len(self.damaged)

    @classmethod
    def load(cls, stem: Path, rank: int, stored: Rows) -> Self | None:
        """None unless every byte is as it was saved, since a wrong bound could hide a hit."""
        head = _read_header(stem)
        if head.get("layout") != _LAYOUT:
            return None
        try:
            tally = BoundTally(
                **{name: head[name].item() for name in BoundTally.__dataclass_fields__}
            )
            files = cls(stem, rank, Frame(head["halves"], int(head["coarse"])), tally, create=False)
            files.damaged, checksums = head["damaged"], head["checksums"].tolist()
        except (OSError, KeyError):
            return None
        files.saved, files._saved_damaged, tally.count = tally.count, len(files.damaged), 0
        for file in files._files:
            file.rewind(0)
        if not files._reach(files.saved, checksums, stored):
            return None
        files.advance(stored)
        return files
