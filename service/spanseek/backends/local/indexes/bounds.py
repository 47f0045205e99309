"""A collection's bounds: when each rank gets a frame, and how its files follow the writes."""

import logging
import shutil
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spanseek.backends.local.indexes.boundfiles import BoundFiles, BoundTally
from spanseek.backends.local.storage.compaction import in_parts
from spanseek.index.bounds.frame import Frame, learn_frame, sample_size, widths
from spanseek.index.bounds.scanning import Levels
from spanseek.model.checksums import BASIS
from spanseek.model.meter import carry_on
from spanseek.model.rows import Integers, Rows
from spanseek.model.search import NO_ROWS
from spanseek_client import SpanseekError

log = logging.getLogger("spanseek")

WORTH_BOUNDING = 1024
_AMPLE = 8192  # items; a frame that was learned from under a quarter of that is learned again
_DRIFT_ADDED = 0.25  # as a share of the items at training; it bounds the work for each row written
_DRIFT_FACTOR, _DRIFT_MARGIN = 1.25, 0.02  # on the share of later items that the frame misses


class Cover(NamedTuple):
    """One rank's bounds, as a search may use them."""

    levels: Levels
    damaged: Integers
    """Rows whose bounds mean nothing."""
    left_out: Integers = NO_ROWS
    """Rows that have none yet."""


class Bounds:
    """The bounds over one generation of files. A failure to keep them fails no request."""

    def __init__(self, folder: Path, generation: int, weighting: float) -> None:
        self._folder, self._generation, self._weighting = folder, generation, weighting
        self.by_rank: dict[int, BoundFiles] = {}
        self._declined: dict[int, int] = {}
        """A rank's number of items when no frame fitted it, or its files could not be written."""
        self._unfit: set[int] = set()
        """The ranks that no frame fitted. Only that verdict outlasts a restart."""
        self._lock = threading.Lock()
        self._stored: Rows | None = None
        """The rows that every rank's files cover."""

    def _stem(self, rank: int) -> Path:
        return self._folder / f"bounds.{self._generation}.{rank}"

    def _unfit_note(self, rank: int) -> Path:
        return Path(f"{self._stem(rank)}.unfit")

    def load(self, stored: Rows, ranks: Iterable[int]) -> None:
        """Take up the files of an earlier run."""
        for rank in ranks:
            if Path(f"{self._stem(rank)}.head").exists():
                if files := BoundFiles.load(self._stem(rank), rank, stored):
                    self.by_rank[rank] = files
                else:
                    log.warning("%s cannot be used, and will be made again", self._stem(rank))
            else:
                with suppress(OSError, ValueError):
                    self._declined[rank] = int(self._unfit_note(rank).read_text())
                    self._unfit.add(rank)
        self.follow(stored)
        self.tidy()

    def _extend(
        self, files: BoundFiles, stored: Rows, first: int, checkpoint: Callable[[], None]
    ) -> None:
        if len(files.levels.rows):
            first = max(first, int(files.levels.rows[-1]) + 1)
        for rows in in_parts(stored, first + np.flatnonzero(stored.ranks[first:] == files.rank)):
            checkpoint()
            files.append(stored, rows)

    def _give_up(self, rank: int, count: int, error: Exception) -> None:
        log.warning("%s cannot be written, so searches do without: %s", self._stem(rank), error)
        self._declined[rank] = count
        self.by_rank.pop(rank, None)

    def follow(self, stored: Rows) -> None:
        """Cover the rows that have been appended since the last call."""
        if self._stored is not None and len(self._stored) >= len(stored):
            return
        with self._lock:
            if self._stored is not None and len(self._stored) >= len(stored):
                return
            for rank, files in list(self.by_rank.items()):
                try:
                    self._extend(files, stored, len(self._stored or ()), carry_on)
                    files.announce()
                except (OSError, SpanseekError) as error:
                    self._give_up(rank, files.tally.count, error)
                except BaseException:  # such as Ctrl-C, which may leave the files half written
                    del self.by_rank[rank]
                    raise
            self._stored = stored

    def backlog(self, stored: Rows) -> int:
        """The bytes of bases that `follow` would have to read."""
        covered = self._stored
        return stored.floats.nbytes - covered.floats.nbytes if covered and self.by_rank else 0

    def cover(self, stored: Rows, rank: int) -> Cover | None:
        """Bounds of at least these rows, if the rank has any."""
        self.follow(stored)
        files = self.by_rank.get(rank)
        return Cover(files.levels, files.damaged) if files else None

    def _staleness(self, dim: int, rank: int, count: int) -> float:
        if count < max(WORTH_BOUNDING, 2 * self._declined.get(rank, 0)):
            return 0.0
        if (files := self.by_rank.get(rank)) is None:
            return count / WORTH_BOUNDING if dim and widths(dim, rank, count) else 0.0
        tally = files.tally
        if tally.trained < _AMPLE // 4 and count >= _AMPLE:
            return count / WORTH_BOUNDING  # urgent, as each later item would be done twice
        if (added := tally.count - tally.trained) < _DRIFT_ADDED * tally.trained:
            return 0.0
        missed = 1 - tally.later_shares / added
        return float(missed > _DRIFT_FACTOR * (1 - tally.share) + _DRIFT_MARGIN)

    def stalest(self, dim: int, counts: Mapping[int, int]) -> tuple[float, int]:
        """1 or more if some rank is due a new frame, and that rank."""
        with self._lock:
            due = ((self._staleness(dim, rank, count), rank) for rank, count in counts.items())
            return max(due, default=(0.0, 0))

    def retrain(
        self, stored: Rows, rank: int, live: Integers, checkpoint: Callable[[], None]
    ) -> None:
        """Give one rank a new frame, while its old bounds go on serving."""
        chosen = np.random.default_rng(0).permutation(live)[: sample_size(stored.dim, rank)]
        chosen = chosen[~np.isin(chosen, stored.failing(chosen, BASIS))]
        sample, sizes = (
            stored.take(chosen, with_samples=False).floats,
            widths(stored.dim, rank, len(live)),
        )
        learned = None
        if sizes and 2 * len(chosen) >= min(len(live), sample_size(stored.dim, rank)):
            learned = learn_frame(sample.reshape(len(chosen), rank, -1), *sizes, checkpoint)
        try:
            if learned:
                trained = int(np.count_nonzero(stored.ranks == rank))
                self._build(stored, rank, *learned, trained, checkpoint)
            else:
                with self._lock:
                    self._declined[rank] = len(live)
                    self._unfit.add(rank)
                    self.by_rank.pop(rank, None)
        except OSError as error:
            with self._lock:
                self._give_up(rank, len(live), error)
        finally:
            self.tidy()

    def _build(
        self,
        stored: Rows,
        rank: int,
        frame: Frame,
        share: float,
        trained: int,
        checkpoint: Callable[[], None],
    ) -> None:
        size = 2 * trained * rank * (frame.coarse + len(frame.directions))
        if shutil.disk_usage(self._folder).free < 2 * size:
            raise OSError("they would take most of the disk's free room")
        files = BoundFiles.create(
            self._stem(rank), rank, frame, BoundTally(trained, share, self._weighting)
        )
        self._extend(files, stored, 0, checkpoint)
        with self._lock:
            latest = max(stored, self._stored or stored, key=len)
            self._extend(files, latest, len(stored), carry_on)
            files.save()
            self.by_rank[rank] = files
            self._declined.pop(rank, None)
            self._unfit.discard(rank)

    def inherit(self, old: "Bounds", stored: Rows, checkpoint: Callable[[], None]) -> None:
        """Cover the rows of a compaction, in the frames that they had."""
        with old._lock:
            self._declined, self._unfit = dict(old._declined), set(old._unfit)
            kept = dict(old.by_rank)
            due = {
                rank
                for rank, files in kept.items()
                if old._staleness(stored.dim, rank, files.tally.count)
            }
        self.follow(stored)
        for rank, files in kept.items():
            count = int(np.count_nonzero(stored.ranks == rank))
            if count >= WORTH_BOUNDING // 2 and rank not in due:
                trained = min(count, files.tally.trained)
                try:
                    self._build(stored, rank, files.frame, files.tally.share, trained, checkpoint)
                except OSError as error:
                    self._give_up(rank, count, error)

    def tidy(self) -> None:
        """Save the headers, and delete every file of bounds that is not in use."""
        with self._lock, suppress(OSError):
            kept = {path for files in self.by_rank.values() for path in files.paths}
            kept |= set(map(self._unfit_note, self._unfit))
            for path in set(self._folder.glob("bounds.*")) - kept:
                path.unlink()
            for rank in self._unfit:
                self._unfit_note(rank).write_text(str(self._declined[rank]))
            for files in self.by_rank.values():
                if files.saved != files.tally.count:
                    files.save()
