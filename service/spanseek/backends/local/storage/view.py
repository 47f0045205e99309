"""A consistent look at a collection: one state, and a read transaction of the same version."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from spanseek.backends.local.storage import fields
from spanseek.backends.local.storage.database import Database, parse_records
from spanseek.backends.local.storage.state import LiveRows, State
from spanseek.model.checksums import BASIS, CODE, are_intact, checked_offsets
from spanseek.model.errors import damaged
from spanseek.model.filters import Filter
from spanseek.model.kept import is_intact
from spanseek.model.paging import ask_for_pages
from spanseek.model.records import Record
from spanseek.model.rows import Bases, Integers, Mask
from spanseek_client import DamagedDataError
from spanseek_client.protocol.wording import quoted

_REMEMBERED_FILTERS = 8
_ROWS_PER_LISTED_ID, _MOST_LISTED_IDS = 3, 1 << 15


class ReadView:
    """Writes that commit while this is in use do not show in it."""

    def __init__(
        self, name: str, state: State, records: Database, charge: fields.Charge | None = None
    ) -> None:
        self.name, self.state, self.database = name, state, records
        self.manifest, self.memo, self._charge = state.manifest, state.memo, charge

    def damage(self, part: str, rows: Integers) -> DamagedDataError:
        """The error that names the items whose basis, code or samples are damaged."""
        ids = self.ids(rows[:5])
        more = f" and {len(rows) - len(ids)} more" if len(rows) > len(ids) else ""
        return damaged(
            self.name,
            f"the {part} of item {', '.join(map(quoted, ids))}{more} fails its checksum; add the "
            "item again, or delete it",
        )

    def _mask(self, serials: Integers) -> Mask:
        rows = self.state.rows.locate(serials)
        mask = np.zeros(len(self.state.rows), bool)
        mask[rows[rows >= 0]] = True
        return mask

    def select(self, test: Filter | None) -> LiveRows:
        """The live rows that pass a filter."""
        state = self.state
        if test is None:
            return state.live
        if (selection := state.selections.get(test)) is None:
            index = fields.FieldIndex(self.database.sql, self._mask, self._charge)
            mask = index.evaluate(test) & state.live.mask
            unchanged = np.count_nonzero(mask) == state.count
            selection = state.live if unchanged else LiveRows(mask, state.rows.entries["rank"])
            if len(state.selections) >= _REMEMBERED_FILTERS:
                state.selections.clear()
            state.selections[test] = selection
        return selection

    def find(self, ids: list[str]) -> Integers:
        """The rows of those ids that exist, in no order."""
        rows = self.state.rows.locate(np.array(self.database.serials_of(ids), np.int64))
        if (rows < 0).any():
            raise damaged(self.name, "records.sqlite lists an item that has no row")
        return rows

    def records(self, rows: Integers) -> list[Record]:
        if cached := self.state.records.ids_and_bodies(rows):
            return parse_records(cached[0], self.state.rows.ranks[rows].tolist(), cached[1])
        return self._uncached_records(rows)

    def _uncached_records(self, rows: Integers) -> list[Record]:
        return self.database.by_serial(self.state.rows.serials[rows].tolist())

    def ids(self, rows: Integers) -> list[str]:
        cached = self.state.records.ids(rows)
        return cached or self.database.ids_of(self.state.rows.serials[rows].tolist())

    def checked_ids(self, rows: Integers) -> list[str]:
        cached = self.state.records.ids(rows)
        return cached or [record.id for record in self._uncached_records(rows)]

    def page(self, after: str, limit: int, test: Filter | None = None) -> list[Record]:
        """The records that pass a filter and whose ids follow `after`."""
        if test is None:
            return self.database.after(after, limit)
        mask, serials, step = self.select(test).mask, list[int](), limit
        while len(serials) < limit and (listed := self.database.serials_after(after, step)):
            if self._charge:
                self._charge(_ROWS_PER_LISTED_ID * len(listed))
            some = np.array([serial for serial, _ in listed], np.int64)
            rows = self.state.rows.locate(some)
            serials += some[mask[rows] & (rows >= 0)].tolist()
            after, step = listed[-1][1], min(4 * step, _MOST_LISTED_IDS)
        return self.database.by_serial(serials[:limit])

    def codes(self, rows: Integers) -> NDArray[np.uint8]:
        return self.state.rows.codes.take(rows, axis=0)

    def bases(self, rows: Integers) -> Bases:
        """A basis is checked against its checksum the first time that it is read."""
        state = self.state
        stored = state.rows
        if state.files.wary[0]:
            ask_for_pages(stored.stored, rows, state.files.wary)
        offsets = checked_offsets(stored.stored, rows, state.verified)
        if len(offsets) < len(rows):
            raise self.damage("basis", stored.failing(rows, BASIS))
        return Bases(stored.floats, offsets, stored.summaries, rows)

    def kept_sizes(self, rows: Integers) -> Integers:
        return self.state.rows.kept_sizes(rows)

    def kept(self, rows: Integers) -> list[NDArray[np.uint8]]:
        pieces = self.state.rows.each_kept(rows)
        if bad := [at for at, piece in enumerate(pieces) if not is_intact(piece)]:
            raise self.damage("set of samples", rows[bad])
        return pieces

    def labels_beyond(self, known: Sequence[str | int], limit: int) -> list[str | int]:
        among = set(known)
        return [label for label in fields.labels(self.database.sql) if label not in among][:limit]

    def stamp(self) -> int:
        return self.state.version

    def marks(self, rows: Integers) -> Integers:
        entries = self.state.rows.entries[rows][["serial", "basis", "code"]].tolist()
        labels = (repr(record.label) for record in self.records(rows))
        return np.fromiter(map(hash, zip(entries, labels, strict=True)), np.int64, len(rows))

    def in_order(self, rows: Integers) -> Integers:
        return np.sort(rows)

    def verify(self, rows: Integers) -> None:
        """Check rows that are about to become answers, however recently they were checked."""
        stored = self.state.rows
        if not are_intact(*stored.stored, stored.codes, rows):
            bad = stored.failing(rows, BASIS | CODE)
            bad_bases = stored.failing(bad, BASIS)
            raise self.damage("basis", bad_bases) if len(bad_bases) else self.damage("code", bad)

    def require_intact_codes(self) -> None:
        """A shortlist could silently miss an item whose code is damaged."""
        if len(self.state.bad_codes):
            raise self.damage("code", self.state.bad_codes)


class Commits(Protocol):
    """A collection's latest commit, as its writer or a follower knows it."""

    folder: Path
    name: str
    state: State

    def begin_reading(self) -> tuple[State, Database]:
        """The latest committed state, and a connection that goes on seeing it."""

    def end_reading(self, state: State | None, records: Any, error: BaseException | None) -> None:
        """Take a connection back, and explain the error that ended its use, if there was one."""
