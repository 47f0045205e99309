"""Changing a collection's settings where it is."""

import functools
import statistics
from collections.abc import Mapping
from typing import Any

import numpy as np

from spanseek.engine.handle import Handle
from spanseek.engine.rebuilds import Job
from spanseek.engine.remaking import Remaking
from spanseek.engine.settling import changed_settings, manifest_for, ridge_notes
from spanseek.model.backend import Change, by_size, take
from spanseek.model.manifest import Manifest, usual_omega
from spanseek.model.search import all_rows
from spanseek_client.protocol.requests import CreateCollection

_ITEMS_FOR_OMEGA = 1000  # as many as the SDK sends in its first batch


def _encoding(manifest: Manifest) -> tuple[Any, ...]:
    """All that decides the stored rows, beside the subspaces themselves."""
    settings = manifest.settings
    omega = settings.omega if settings.feature_map == "periodic" else None
    return id(manifest.probes), manifest.layout, settings.feature_map, settings.weighting, omega


def _differences(old: CreateCollection, new: CreateCollection, *names: str) -> list[str]:
    return [name for name in names if getattr(old, name) != getattr(new, name)]


class Changing(Handle):
    """The result is what a fresh upload with the new settings would have given."""

    def _new_settings(self, changes: Mapping[str, Any], notes: list[str]) -> CreateCollection:
        old, following = self.settings, {"metric"}.difference(self.settings.chosen or ())
        new = changed_settings(old, changes, following)
        if "omega" not in (new.chosen or ()) or ("omega" in changes and new.omega is None):
            reshaping = ("rank",) if new.rank else ("rank", "series", "transform", "tolerance")
            if "omega" in changes or _differences(old, new, *reshaping):
                new = changed_settings(old, changes, {*following, "omega"})
        if (
            new.weighting != old.weighting
            and new.weighting
            and new.metric != "weighted"
            and "metric" not in changes
        ):
            notes.append(f"the metric stays {new.metric}, and only weighted uses the weighting")
        if "bandwidth" not in changes:
            notes += ridge_notes(old, new)
        stale = _differences(old, new, "metric", "weighting", "rank", "series", "transform")
        if stale and new.reject_distance is not None and "reject_distance" not in changes:
            if stale[0] == "metric":
                notes.append(
                    f"reject_distance was cleared, as it belongs to the metric {old.metric}"
                )
                return new.model_copy(update={"reject_distance": None, "reject_by_size": None})
            notes.append(
                f"reject_distance stays {new.reject_distance:g}, which was set for another "
                f"{stale[0]}"
            )
        return new

    def _with_omega(self, new: Manifest, remaking: Remaking) -> Manifest:
        """With neither rank nor omega among the settings, the first subspaces give the rank."""
        meter, ranks = self.meter.without_max_work(), list[int]()
        with self.read(meter, with_samples=True) as reader:
            rows = reader.in_order(all_rows(reader.select(None)))[:_ITEMS_FOR_OMEGA]
            for some in by_size(rows, reader.kept_sizes(rows)):
                meter.checkpoint()
                records, stored = take(reader, some)
                ranks += np.asarray(remaking.spans(records, stored)[0].stack.ranks).tolist()
        if not ranks:
            return new
        omega = usual_omega(statistics.median(ranks) / new.settings.doubling)
        return Manifest(new.settings.model_copy(update={"omega": omega}), new.probes)

    def configure(
        self, changes: Mapping[str, Any], job: Job, *, own_ranks: bool = True
    ) -> list[str]:
        """Gives notes on what else the change did."""
        old, notes = self.manifest, list[str]()
        new = manifest_for(self._new_settings(changes, notes), self.meter, old)
        remaking_to = functools.partial(Remaking, old, meter=self.meter, own_ranks=own_ranks)
        if new.settings.omega is None:
            new = self._with_omega(new, remaking_to(new))
        remaking = remaking_to(new)
        rebuilds = remaking.reshapes or _encoding(new) != _encoding(old)
        if rebuilds or vars(new.settings) != vars(old.settings):
            report = functools.partial(job.report, "rebuilding")
            self.backend.reconfigure(Change(old, new, remaking if rebuilds else None, report))
        return notes + remaking.notes()
