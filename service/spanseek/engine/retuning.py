"""Tuning a collection on the samples that it keeps."""

import zlib
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanseek.engine.handle import Handle
from spanseek.engine.rebuilds import Job
from spanseek.engine.settling import changes_in
from spanseek.model.backend import Reader, by_size
from spanseek.model.errors import no_samples
from spanseek.model.fields import values_at
from spanseek.model.filters import LABELLED
from spanseek.model.kept import unpack
from spanseek.model.moments import even_choice
from spanseek.model.records import Record
from spanseek.model.search import all_rows
from spanseek.readers.storing import signal_rank
from spanseek.search.searcher import RECORDS_AT_ONCE
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.requests import Configure
from spanseek_client.protocol.settings import TUNED
from spanseek_client.protocol.tuning import TuneCollection, Tuning
from spanseek_client.protocol.wording import quoted

_MOST_BYTES = 320 << 20  # of samples in memory; a trial uses fewer still
_FEWEST_SETS = 20  # that the memory is shared among


class _Listed(NamedTuple):
    """A labelled item that keeps something."""

    row: int
    size: int
    label: Any
    group: Any
    turn: int
    """Decides which items of a label are used, where not all fit."""


class _Gathered(NamedTuple):
    items: list[_Listed]
    sets: list[NDArray[Any]]
    centred: list[bool]
    have_own_ranks: bool


def _group(record: Record, key: str, required: bool) -> Any:
    values = values_at(record, f"metadata.{key}")
    if required and len(values) != 1:
        raise InvalidRequestError(
            f"groups: item {quoted(record.id)} has {'several values' if values else 'no value'} "
            f"under {quoted(key)} in its metadata, and each labelled item needs one"
        )
    return values[0] if values else record.id


def _those_that_fit(items: Sequence[_Listed], most_each: int) -> list[_Listed]:
    """The labels take turns, so that a rare one keeps all its items."""
    seen, turns = Counter[Any](), []
    for at in sorted(range(len(items)), key=lambda at: items[at].turn):
        turns.append((seen[items[at].label], at))
        seen[items[at].label] += 1
    order = np.array([at for _, at in sorted(turns)], np.int64)
    totals = np.cumsum([min(items[at].size, most_each) for at in order.tolist()])
    return [items[at] for at in np.sort(order[totals <= _MOST_BYTES]).tolist()]


class Retuning(Handle):
    def _aim(self, request: TuneCollection) -> TuneCollection:
        last = self.settings.tuned_for
        fields = last.model_dump(exclude={"labels"}) if last else {}
        if self.settings.reject_distance is None:  # it has been switched off since
            fields.pop("unknown", None)
        return TuneCollection.parse(
            fields | {name: getattr(request, name) for name in request.model_fields_set}
        )

    def _list(
        self, reader: Reader, key: str | None, required: bool, job: Job
    ) -> tuple[list[_Listed], list[Any]]:
        """The labelled items that keep something, and the labels of all."""
        items, labels = [], dict[Any, None]()
        rows = reader.in_order(all_rows(reader.select(LABELLED)))
        for start in range(0, len(rows), RECORDS_AT_ONCE):
            job.report("reading", start, len(rows))
            some = rows[start : start + RECORDS_AT_ONCE]
            sizes = reader.kept_sizes(some).tolist()
            for row, record, size in zip(some.tolist(), reader.records(some), sizes, strict=True):
                labels[record.label] = None
                if size:
                    group = key and _group(record, key, required)
                    items.append(
                        _Listed(row, size, record.label, group, zlib.crc32(record.id.encode()))
                    )
        return items, list(labels)

    def _gather(self, reader: Reader, listed: list[_Listed], labels: int) -> _Gathered:
        most_each = _MOST_BYTES // max(_FEWEST_SETS, 2 * labels)
        chosen, found, own_ranks = (
            _those_that_fit(listed, most_each),
            _Gathered([], [], [], False),
            False,
        )
        for places in by_size(np.arange(len(chosen)), np.array([each.size for each in chosen])):
            self.meter.checkpoint()
            some = [chosen[at] for at in places.tolist()]
            pieces = reader.kept(np.array([each.row for each in some], np.int64))
            for each, piece in zip(some, pieces, strict=True):
                given = unpack(piece, self.settings.dim)
                if given and (samples := given.samples) is not None:
                    most = max(1, most_each // samples[0].nbytes)
                    found.items.append(each)
                    found.sets.append(samples[even_choice(len(samples), most)])
                    found.centred.append(given.center)
                    own_ranks |= given.rank is not None
        return found._replace(have_own_ranks=own_ranks)

    def _check(self, found: _Gathered, labels: list[Any]) -> None:
        if not labels:
            raise InvalidRequestError(
                f"tuning needs labels, and no item in collection {self.settings.name!r} has one",
                code="too_little_data",
            )
        if not found.sets:
            raise InvalidRequestError(
                "tuning needs samples, and no labelled item keeps any: they were given as bases, "
                "or stored before keep_samples was set",
                code="samples_not_kept",
            )
        if len(set(found.centred)) > 1:
            raise InvalidRequestError(
                "some items were centred and some were not, so no one setting suits them all; add "
                "them again in the same way"
            )

    def tune(self, request: TuneCollection, job: Job) -> tuple[Tuning, bool]:
        """The result, and whether any item has a rank of its own."""
        # Not at import: scikit-learn comes with them, and is slow to load.
        from spanseek.learn.tuning.procedure import Task, held_out_recordings, lasting_settings, run

        settings, aim, notes = self.settings, self._aim(request), list[str]()
        if not settings.keep_samples:
            raise no_samples("tuning in place", settings.name)
        if settings.field == "complex":
            raise InvalidRequestError("tuning needs real samples, and this collection is complex")
        preparation = settings.preparation
        by_recording = not aim.groups and bool(preparation and preparation.window)
        with self.read(self.meter.without_max_work(), with_samples=True) as reader:
            key = "source" if by_recording else aim.groups
            listed, labels = self._list(reader, key, not by_recording, job)
            found = self._gather(reader, listed, len(labels))
        self._check(found, labels)
        own_labels = [each.label for each in found.items]
        groups = [each.group for each in found.items] if key else None
        if groups and by_recording:
            groups, note = held_out_recordings(own_labels, groups)
            notes.append(note)
        if found.have_own_ranks:
            notes.append("The tuned rank takes the place of those that items were given singly.")
        task = Task(
            [found.sets],
            own_labels,
            groups,
            aim.query_size,
            aim.unknown,
            default_rank=signal_rank(settings.dim) if preparation and preparation.lags else None,
            center=found.centred[0],
            drawn_from=len(listed),
            notes=notes,
        )
        tuning, _ = run(task, self.meter, lambda share: job.report("tuning", int(100 * share), 100))
        tuning.settings |= lasting_settings(task, labels)
        if aim.groups:
            tuning.settings["tuned_for"]["groups"] = aim.groups
        return tuning, found.have_own_ranks


def tuned_changes(tuning: Tuning) -> dict[str, Any]:
    """What `configure` needs. An earlier transform and reject_distance do not outlive a tuning."""
    fields = {**dict.fromkeys(TUNED), **tuning.settings, "tuning_report": tuning.report}
    return changes_in(Configure.parse(fields))
