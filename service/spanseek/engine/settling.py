"""From the settings that a request gives or changes to a whole manifest."""

import secrets
from collections.abc import Collection, Mapping
from typing import Any

from spanseek.features.probes import draw_probes
from spanseek.features.series import with_lift
from spanseek.model.manifest import Manifest, usual_omega
from spanseek.model.meter import Meter
from spanseek_client.protocol.requests import Configure, CreateCollection
from spanseek_client.protocol.settings import TUNED


def _probe_settings(settings: CreateCollection) -> tuple[Any, ...]:
    return settings.probes, settings.stored_dim, settings.features, settings.seed


def manifest_for(request: CreateCollection, meter: Meter, old: Manifest | None = None) -> Manifest:
    """With a seed and, if there is a rank, omega. The `old` probes stay if they still fit."""
    meter.check_settings(request)
    seed = secrets.randbits(32) if request.seed is None else request.seed
    omega = request.omega or (usual_omega(request.rank) if request.rank else None)
    series = request.series and with_lift(request.series, request.dim)
    if old and old.settings.series == series:
        series = old.settings.series
    settings = request.model_copy(update={"seed": seed, "omega": omega, "series": series})
    if old and _probe_settings(old.settings) == _probe_settings(settings):
        return Manifest(settings, old.probes)
    return Manifest(
        settings, draw_probes(settings.probes, settings.stored_dim, settings.features, seed)
    )


def changes_in(request: Configure) -> dict[str, Any]:
    return {name: getattr(request, name) for name in request.model_fields_set}


def changed_settings(
    old: CreateCollection, changes: Mapping[str, Any], following: Collection[str]
) -> CreateCollection:
    """The old settings with some changes. Those of metric and omega in `following` are derived."""
    fields = {name: value for name, value in vars(old).items() if name not in following}
    if changes.get("keep_bases") is False:
        fields["keep_samples"] = False
    if old.bandwidth and (
        changes.get("classifier") == "vote" or not (fields | dict(changes))["keep_samples"]
    ):
        fields |= {"classifier": "vote", "bandwidth": None}
    given = {name for name in ("metric", "omega") if changes.get(name) is not None}
    chosen = sorted(given | {name for name in old.chosen or () if name not in following})
    new = CreateCollection.parse({**fields, **changes, "chosen": chosen})
    if all(getattr(new, name) == getattr(old, name) for name in TUNED):
        return new
    # The report was about other settings. What was chosen for the labels or for rows still is.
    stale = {"tuning_report", "tuned_for"} - changes.keys()
    is_fitted = new.transform or new.series or (old.tuned_for and old.tuned_for.single_samples)
    if is_fitted and (new.transform, new.series) == (old.transform, old.series):
        stale.discard("tuned_for")
    return new.model_copy(update=dict.fromkeys(stale))


def ridge_notes(old: CreateCollection, new: CreateCollection) -> list[str]:
    """Says so where a ridge on samples has given way."""
    if not old.bandwidth or new.classifier == "ridge":
        return []
    return [
        "a vote now classifies, which may be far less accurate; the ridge on samples needs "
        f"keep_samples and bandwidth {old.bandwidth:g}"
    ]
