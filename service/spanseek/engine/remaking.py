"""Stored items as other settings would have made them."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from spanseek.features.probes import Stack
from spanseek.model.backend import ItemBatch
from spanseek.model.errors import no_bases, settings_changed
from spanseek.model.kept import as_subspace, pack, unpack
from spanseek.model.manifest import Manifest
from spanseek.model.meter import Meter
from spanseek.model.moments import LONGEST_WHOLE, is_whole
from spanseek.model.records import Record
from spanseek.model.rows import Rows, joined
from spanseek.model.summaries import LENGTH, Span, Spans
from spanseek.native.cores import cores
from spanseek.native.pool import spread
from spanseek.search.subspaces import lost_length, span_for, transformed_span
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.requests import CreateCollection, Keepable, Subspace
from spanseek_client.protocol.wording import quoted

_ITEMS_PER_TASK = 64
_NOTHING_LOST = 1e-6  # of the samples' length; rounding leaves about 1e-8


def _matrix(settings: CreateCollection) -> Any:
    return settings.transform.matrix if settings.transform else None


def _form(settings: CreateCollection) -> Any:
    return settings.series if settings.reshapes_steps else None


def _needs_samples(setting: str, fault: str) -> InvalidRequestError:
    message = f"it keeps no samples, and {fault}, so a new {setting} cannot apply to it"
    return InvalidRequestError(f"{message}; add the data again instead", code="samples_not_kept")


def _has_own_rank(span: Span, settings: CreateCollection) -> bool:
    """Whether it has more directions than the settings give, or lost some that they would keep."""
    assert span.summary is not None
    if settings.rank is not None and len(span.basis) >= settings.rank:
        return len(span.basis) > settings.rank
    negligible = settings.tolerance * span.values[0] * math.sqrt(settings.transformed_dim)
    return bool(lost_length(span) > max(negligible, _NOTHING_LOST * span.summary[LENGTH]))


class Remaking:
    """Makes each item from its kept samples, or else from its directions and singular values.

    If it is `exact`, it refuses an item that would differ from a fresh upload. Otherwise it does
    what it can, and `lacking` counts the items that this concerns, by their old rank.

    Args:
        cut: The most directions that any item keeps, even a basis.
        own_ranks: Whether a set of samples keeps a rank that was given with it.
    """

    def __init__(
        self,
        old: Manifest,
        new: Manifest,
        meter: Meter,
        *,
        exact: bool = True,
        cut: int | None = None,
        own_ranks: bool = True,
    ) -> None:
        self._old, self._new, self._manifest, self._meter = old.settings, new.settings, new, meter
        self._exact, self._cut = exact, cut
        self._highest_own = (cut or math.inf) if own_ranks else 0
        self._same_matrix = np.array_equal(_matrix(self._old), _matrix(self._new))
        self._same_form = _form(self._old) == _form(self._new)
        names = ("rank", "transform", "tolerance")
        differ = any(getattr(self._old, name) != getattr(self._new, name) for name in names)
        differ |= not self._same_form
        self.reshapes = differ or cut is not None or not own_ranks
        """Whether any subspace may change."""
        self.lacking = Counter[int]()
        self.without_values = self.approximate = 0

    def _from_samples(self, given: Keepable, piece: Any) -> tuple[Span, Any]:
        own = given.rank
        if own:  # it is a cap from here on, as a transform may leave fewer directions
            given = given.model_copy(update={"rank": None})
            if own > self._highest_own:
                own, piece = None, pack(given, True)  # all that it has
        return span_for(given, self._new, self._meter.limits, "", at_most=own), piece

    def _from_basis(self, span: Span, given: Subspace | None) -> tuple[Span, Any]:
        old, new = self._old, self._new
        if self._exact and old.tolerance != new.tolerance:
            raise _needs_samples("tolerance", "it was given as a basis")
        if given and given.basis is not None:
            span = Span(np.asarray(given.basis.T, span.basis.dtype, order="C"), None)
        elif self._same_matrix:
            return span.cut(self._cut), b""
        elif old.has_matrix:
            raise _needs_samples("transform", "it is stored as the old transform left it")
        span = span.cut(self._cut)
        piece = pack(as_subspace(basis=span.basis.T)) if new.has_matrix else b""
        return transformed_span(span, new, new.tolerance), piece

    def _from_directions(self, span: Span) -> Span:
        assert span.summary is not None
        old, new, rank = self._old, self._new, len(span.basis)
        cap = self._cut or (rank if _has_own_rank(span, old) else new.rank)
        if old.transform != new.transform and old.transform:
            raise _needs_samples("transform", "it is stored as the old transform left it")
        if self._exact and lost_length(span) > _NOTHING_LOST * span.summary[LENGTH]:
            gone = f"its directions beyond the first {rank} are gone"
            if old.transform != new.transform:
                raise _needs_samples("transform", gone)
            if rank == old.rank and (cap or math.inf) > rank:
                raise _needs_samples("rank", gone)
            if new.tolerance < old.tolerance and (cap or math.inf) > rank:
                raise _needs_samples("tolerance", gone)
        if old.transform != new.transform:
            span = transformed_span(span, new, new.tolerance)
        if self._exact and new.tolerance > old.tolerance:
            span = span.cut(int(np.count_nonzero(span.values > new.tolerance * span.values[0])))
        return span.cut(cap)

    def _remade(self, record: Record, span: Span, piece: Any) -> tuple[Span, Any]:
        field, given = self._old.field, unpack(piece, self._old.dim)
        try:
            if given and given.samples is not None:
                return self._from_samples(given, piece)
            if not self._same_form:
                raise _needs_samples("series", "its steps are not known")
            if self._old.reshapes_steps and span.summary is None and not self._same_matrix:
                raise _needs_samples("transform", "it was given in the stored space")
            if span.summary is None:
                span, piece = self._from_basis(span.as_given(field), given)
            else:
                span = self._from_directions(span.as_given(field))
        except InvalidRequestError as error:
            raise type(error)(f"item {quoted(record.id)}: {error}", code=error.code) from None
        return span.as_stored(field), piece

    def spans(self, records: Sequence[Record], rows: Rows) -> tuple[Spans, Sequence[Any]]:
        """The new subspaces of some items, and what each keeps."""
        if not self._old.keep_bases:
            raise no_bases("making the items again", self._old.name)
        if not self.reshapes:
            starts = np.concatenate([[0], rows.ranks.cumsum()])
            stack = Stack(rows.floats.reshape(-1, rows.dim), starts)
            return Spans(stack, rows.summaries.copy()), rows.each_kept()
        spans, kept = zip(*map(self._remade, records, rows.spans(), rows.each_kept()), strict=True)
        return Spans.of(list(spans)), kept

    def _count(self, rows: Rows) -> None:
        for rank, count, piece in zip(
            rows.ranks.tolist(), rows.sample_counts, rows.each_kept(), strict=True
        ):
            self.without_values += not count
            if count and not len(piece):
                self.lacking[rank // self._old.doubling] += 1
            elif count and self.reshapes and self._old.dim > LONGEST_WHOLE:
                given = unpack(piece, self._old.dim)
                self.approximate += bool(given and given.moments and not is_whole(given.moments))

    def __call__(self, batch: ItemBatch) -> ItemBatch:
        records, old = batch
        if self._new.omega is None:  # the collection was empty, and these items have fixed it
            raise settings_changed(self._old.name)

        def task(part: slice) -> Rows:
            self._meter.checkpoint()
            return self._manifest.encode(*self.spans(records[part], old.part(part)))

        grain = min(_ITEMS_PER_TASK, math.ceil(len(old) / cores()))
        rows = joined(spread(task, len(old), grain))
        self._count(old)
        ranked = zip(records, rows.ranks.tolist(), strict=True)
        return [record._replace(rank=rank) for record, rank in ranked], rows

    def notes(self) -> list[str]:
        """What holds for a copy and for a change in place alike, once the items are made."""
        old, new, notes = self._old, self._new, []
        if self.approximate:
            notes.append(
                f"items with too many long samples to keep ({self.approximate:,}) were made from "
                "their leading directions, so they may differ a little from a fresh upload"
            )
        if new.weighting and not old.weighting and self.without_values and not self._exact:
            notes.append(
                f"items with no singular values ({self.without_values:,}) have equal weights, as "
                "they were given as bases or stored in format 1"
            )
        if new.keep_samples and not old.keep_samples and self.lacking:
            notes.append(
                f"the samples of the items that are stored already ({self.lacking.total():,}) are "
                "gone; add those items again to keep theirs too"
            )
        return notes
