"""One request's view of a collection in a folder, with the indexes over the same files."""

from collections.abc import Callable
from typing import Any, Protocol, Self

import numpy as np

from spanseek.backends.local.indexes.bounds import Cover
from spanseek.backends.local.storage.erasure import keep_unerased
from spanseek.backends.local.storage.state import LiveRows, State
from spanseek.backends.local.storage.view import Commits, ReadView
from spanseek.features.codes import Bytes
from spanseek.geometry.lapack import Doubles
from spanseek.index.bounds.resident import ResidentBoundIndex
from spanseek.index.bounds.walk import BoundIndex
from spanseek.index.codes.resident import ResidentCodeIndex
from spanseek.index.codes.table import CodeTable
from spanseek.index.codes.walk import CodeIndex
from spanseek.index.comparing import AtHand
from spanseek.model.meter import Meter, carry_on
from spanseek.model.records import Record
from spanseek.model.rows import Integers, Rows
from spanseek.model.search import Index

_CACHED_PER_MISS, _CACHED_PER_RECORD = 64, 2


class Indexes(Protocol):
    """Those over one generation of files."""

    def codes_for(self, state: State) -> CodeTable:
        """The codes, holding at least a state's rows."""

    def cover(self, stored: Rows, rank: int) -> Cover | None: ...


class LocalReader(ReadView):
    """Use it in a `with` block."""

    def __init__(
        self,
        store: Commits,
        indexes_of: Callable[[State], Indexes],
        meter: Meter,
        with_samples: bool,
    ) -> None:
        self._unerased = keep_unerased(store.folder) if with_samples else None
        try:
            super().__init__(store.name, *store.begin_reading(), meter.charge_field_rows)
        except BaseException:
            self._let_go()
            raise
        self._store, self._indexes_of, self._meter = store, indexes_of, meter

    def _let_go(self) -> None:
        if self._unerased:
            self._unerased.close()

    @property
    def _indexes(self) -> Indexes:
        return self._indexes_of(self.state)

    @property
    def _at_hand(self) -> AtHand:
        return AtHand(self.state.rows.stored, self.state.verified, self.state.files.wary)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._let_go()
        self._store.end_reading(self.state, self.database, error)

    @property
    def plans(self) -> dict[Any, Any]:
        self._indexes_of(self.state)  # a follower takes up new indexes when it is asked for them
        return self.state.plans

    def cache_records(self, count: int, checkpoint: Callable[[], None] = carry_on) -> None:
        self.state.records.fill(self.database, self.state.rows.serials, count, checkpoint)

    def _uncached_records(self, rows: Integers) -> list[Record]:
        """Each miss pays for a little more of the cache, where no background work fills it."""
        self.cache_records(_CACHED_PER_MISS + _CACHED_PER_RECORD * len(rows))
        return super()._uncached_records(rows)

    def nearest(
        self, code: Bytes, selection: LiveRows, rank: int, size: int, recall: float
    ) -> tuple[Integers, Doubles]:
        self.require_intact_codes()
        codes, size = self._indexes.codes_for(self.state), min(size, selection.counts[rank])
        return codes.nearest(code, selection, rank, size, recall, self._meter.charge_codes)

    def bound_index(self, selection: LiveRows, rank: int) -> BoundIndex | None:
        if (cover := self._indexes.cover(self.state.rows, rank)) is None:
            return None
        if len(damaged := cover.damaged):
            known = damaged[damaged < len(selection.mask)]
            if selection.mask[known].any():  # a search must meet their bases, and report them
                return None
        if len(unbounded := cover.left_out):
            unbounded = unbounded[selection.mask[unbounded]]
        return ResidentBoundIndex(cover.levels, selection.mask, unbounded, self._at_hand)

    def code_index(self, selection: LiveRows, rank: int, bounds: BoundIndex | None) -> Index:
        self.require_intact_codes()
        state, general = self.state, CodeIndex(self.manifest.settings.features, bounds)
        lists = self._indexes.codes_for(state).lists_for(selection, rank)
        levels = bounds.levels if bounds and not bounds.is_stopgap else None
        return ResidentCodeIndex(general, lists, selection.mask, self._at_hand, levels)

    def fetch_work(self, rank: int) -> float:
        return 0.0

    def sample(self, count: int, seed: int) -> Integers:
        return np.random.default_rng(seed).permutation(np.flatnonzero(self.state.live.mask))[:count]
