"""Tuning a collection on the samples that it keeps."""

from typing import Any, NamedTuple

import numpy as np

from spanseek.engine.gathering import Listed, gathered, listed
from spanseek.engine.handle import Handle
from spanseek.engine.rebuilds import Job
from spanseek.engine.settling import changes_in
from spanseek.model.errors import no_samples
from spanseek.model.fields import values_at
from spanseek.model.filters import LABELLED
from spanseek.model.records import Record
from spanseek.model.search import all_rows
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.preparation import Preparation
from spanseek_client.protocol.requests import Configure, Subspace
from spanseek_client.protocol.settings import TUNED
from spanseek_client.protocol.tuning import TuneCollection, Tuning
from spanseek_client.protocol.wording import quoted

_MOST_BYTES = 320 << 20  # of samples in memory; a trial uses fewer still


class _Material(NamedTuple):
    every: list[Listed]
    """The labelled items, or all if none has a label."""
    used: tuple[Listed, ...]
    given: tuple[Subspace, ...]
    """What each of those that are used was given as."""


def _group(record: Record, key: str | None, required: bool) -> Any:
    if key is None:
        return None
    values = values_at(record, f"metadata.{key}")
    if required and len(values) != 1:
        raise InvalidRequestError(
            f"groups: item {quoted(record.id)} has {'several values' if values else 'no value'} "
            f"under {quoted(key)} in its metadata, and each labelled item needs one"
        )
    return values[0] if values else record.id


def _check(given: tuple[Subspace, ...], ordered: bool) -> None:
    if len({each.center for each in given}) > 1:
        raise InvalidRequestError(
            "some items were centred and some were not, so no one setting suits them all; add "
            "them again in the same way"
        )
    if ordered and any(each.moments for each in given):
        raise InvalidRequestError(
            "ordered: some items were too long for all their steps to be kept; tune them as not "
            "ordered, or add them to a new collection that has a series setting",
            code="samples_not_kept",
        )


class Retuning(Handle):
    def _aim(self, request: TuneCollection) -> TuneCollection:
        last = self.settings.tuned_for
        fields = last.model_dump(exclude={"labels", "single_samples"}) if last else {}
        if self.settings.reject_distance is None:  # it has been switched off since
            fields.pop("unknown", None)
        return TuneCollection.parse(
            fields | {name: getattr(request, name) for name in request.model_fields_set}
        )

    def _material(self, key: str | None, required: bool, ordered: bool, job: Job) -> _Material:
        with self.read(self.meter.without_max_work(), with_samples=True) as reader:
            rows = all_rows(reader.select(LABELLED))
            every = listed(
                reader,
                reader.in_order(rows if len(rows) else all_rows(reader.select(None))),
                lambda done, total: job.report("reading", done, total),
                lambda record: _group(record, key, required),
            )
            found = list(gathered(reader, every, _MOST_BYTES, self.meter.checkpoint, whole=ordered))
        if not every:
            raise InvalidRequestError(
                f"collection {self.settings.name!r} has no items to tune on", code="too_little_data"
            )
        if not found:
            raise InvalidRequestError(
                "tuning needs samples, and no item that it could use keeps any: they were given as "
                "bases, or stored before keep_samples was set",
                code="samples_not_kept",
            )
        return _Material(every, *zip(*found, strict=True))

    def tune(self, request: TuneCollection, job: Job) -> tuple[Tuning, bool]:
        """The result, and whether any item has a rank of its own."""
        # Not at import: scikit-learn comes with them, and is slow to load.
        from spanseek.learn.tuning.procedure import run
        from spanseek.learn.tuning.task import Task, held_out_recordings

        settings, aim, notes = self.settings, self._aim(request), list[str]()
        if not settings.keep_samples:
            raise no_samples("tuning in place", settings.name)
        if settings.field == "complex":
            raise InvalidRequestError("tuning needs real samples, and this collection is complex")
        preparation = settings.preparation or Preparation()
        ordered = (
            aim.ordered is not False if settings.series else aim.is_ordered(preparation.gives_steps)
        )
        by_recording = bool(preparation.window) and not aim.groups
        key = "source" if by_recording else aim.groups
        every, used, given = self._material(key, not by_recording, ordered, job)
        _check(given, ordered)
        labels = None if every[0].label is None else [each.label for each in used]
        groups = [each.group for each in used] if aim.groups else None
        if labels and by_recording:
            groups, note = held_out_recordings(labels, [each.group for each in used])
            notes.append(note)
        if have_own_ranks := any(each.rank for each in given):
            notes.append("The tuned rank takes the place of those that items were given singly.")
        task = Task(
            [np.asarray(each.samples) for each in given],
            labels,
            groups,
            aim.query_size,
            aim.unknown,
            given[0].center,
            ordered,
            are_signals=bool(preparation.window and preparation.lags),
            are_pixels=preparation.gives_pixels,
            every_label=[each.label for each in every] if labels else (),
            full_sizes=[each.samples for each in used],
            drawn_from=sum(each.size > 0 for each in every),
            notes=notes,
        )
        tuning = run(task, self.meter, lambda share: job.report("tuning", int(100 * share), 100))
        tuning.settings["tuned_for"] |= aim.model_dump(
            include={"groups", "ordered"}, exclude_none=True
        )
        return tuning, have_own_ranks


def tuned_changes(tuning: Tuning) -> dict[str, Any]:
    """What `configure` needs. An earlier transform and reject_distance do not outlive a tuning."""
    fields = {**dict.fromkeys(TUNED), **tuning.settings, "tuning_report": tuning.report}
    return changes_in(Configure.parse(fields))
