"""What a collection is made with: its settings and its probes."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from numpy.typing import NDArray

from spanseek.features.maps import FeatureMap, code_width, feature_map
from spanseek.features.probes import Probes, probe_shapes, restore_probes
from spanseek.features.series import weights_shape
from spanseek.geometry.metrics import Measure
from spanseek.model.filters import Filter, parse_filter, with_ranks_doubled
from spanseek.model.rows import Layout, Rows, describe
from spanseek.model.summaries import Spans
from spanseek_client.protocol.preparation import units_fit
from spanseek_client.protocol.requests import CreateCollection, Request
from spanseek_client.protocol.values import Count, Flag, Metric

Load = Callable[[str, str, tuple[int, ...]], NDArray[Any]]
"""Gives a stored array, from its name, its dtype and its shape."""


class _StoredTransform(Request):
    """A TransformInfo, checked as any input is."""

    offset: Flag
    columns: Count | None
    sha256: str


def settings_document(settings: CreateCollection) -> dict[str, Any]:
    """The settings as JSON values, with their transform in brief."""
    brief = settings.transform and settings.transform.info.model_dump()
    return settings.model_dump(exclude={"transform"}) | {"transform": brief}


def _chosen_before_format_3(document: Mapping[str, Any]) -> list[str]:
    """The settings that cannot have followed from the others."""
    settings = CreateCollection.parse({**document, "transform": None, "rank": None})
    rank, usual = document.get("rank"), "weighted" if settings.weighting else "projection"
    if not (type(rank) is int and rank > 0):  # the median rank of the first items gave it
        rank = max(1, round(2 / max(settings.omega or 1, 1e-6) ** 2) / 2)
    derived = settings.omega in (None, usual_omega(rank))
    return [*(["metric"] if settings.metric != usual else []), *([] if derived else ["omega"])]


def usual_omega(rank: float) -> float:
    return 1 / math.sqrt(rank)


def restore_settings(document: Mapping[str, Any], load: Load) -> CreateCollection:
    """The inverse of `settings_document`."""
    fields = {"keep_samples": False, **document, "transform": None}
    if "chosen" not in fields:
        fields["chosen"] = _chosen_before_format_3(document)
    if document.get("transform") is not None:
        plain = CreateCollection.parse(fields | {"rank": None})
        dim, dtype = plain.sample_dim, "<c16" if plain.field == "complex" else "<f8"
        brief = _StoredTransform.parse(document["transform"], within="transform")
        shapes = {
            "offset": brief.offset and (dim,),
            "matrix": brief.columns and (dim, brief.columns),
        }
        fields["transform"] = {
            name: load(name, dtype, shape) for name, shape in shapes.items() if shape
        }
    settings = CreateCollection.parse(fields)
    if (series := settings.series) and series.form == "lift":
        weights = load("lift", "<f4", weights_shape(settings.dim))
        return settings.model_copy(update={"series": series.with_weights(weights)})
    return settings


@dataclass(frozen=True)
class Manifest:
    """Probes are stored, as a seed does not give the same ones in every version of NumPy."""

    settings: CreateCollection
    probes: Probes

    @classmethod
    def restore(cls, settings: CreateCollection, load: Load) -> Self:
        shapes = probe_shapes(settings.probes, settings.stored_dim, settings.features)
        arrays = {name: load(name, "<f4", shape) for name, shape in shapes.items()}
        return cls(settings, restore_probes(settings.probes, arrays))

    def arrays(self) -> dict[str, NDArray[Any]]:
        """All that the settings' document leaves out, in the order in which it is loaded."""
        transform, series = self.settings.transform, self.settings.series
        lift = {"lift": series.weights} if series and series.weights is not None else {}
        return (transform.arrays() if transform else {}) | lift | self.probes.arrays()

    @functools.cached_property
    def fits(self) -> dict[str, Any]:
        """A place for what this process has fitted to the items under these settings."""
        return {}

    @functools.cached_property
    def layout(self) -> Layout:
        settings = self.settings
        width = code_width(settings.feature_map, settings.features)
        return Layout(
            settings.stored_dim if settings.keep_bases else 0, width, bool(settings.keep_samples)
        )

    @functools.cached_property
    def feature_map(self) -> FeatureMap:
        return feature_map(self.settings.feature_map, self.probes, self.settings.omega or 1.0)

    def measure(self, metric: Metric | None) -> Measure:
        """A metric with the collection's settings. None stands for its own."""
        settings = self.settings
        metric, doubled = metric or settings.metric, settings.field == "complex"
        return Measure(metric, settings.omega or 1.0, None, settings.weighting, doubled)

    def filter(self, document: Any, place: str = "filter") -> Filter | None:
        """A request's filter, as a test of what is stored."""
        if not document:
            return None
        test = parse_filter(document, place)
        return with_ranks_doubled(test) if self.settings.field == "complex" else test

    def encode(self, spans: Spans, kept: Sequence[Any]) -> Rows:
        """The rows that store these subspaces, and what each keeps if the collection keeps any."""
        dim = self.layout.dim
        codes = self.feature_map.codes(spans.weighted(self.settings.weighting))
        floats = spans.stack.vectors[:, :dim].reshape(-1)
        pieces = kept if self.layout.keeps_samples else None
        return describe(spans.stack.ranks, codes, floats, spans.summaries, dim, pieces)


def filled_in(settings: CreateCollection, blanks: Mapping[str, Any]) -> CreateCollection:
    """The settings with `omega` and the fields of `preparation` filled in, where they are unset."""
    fields = settings.model_dump(exclude={"transform"}, exclude_none=True)
    if "preparation" in blanks:
        new, held = blanks["preparation"], fields.get("preparation", {})
        fields["preparation"] = {**new, **held}
        if "units" in new and units_fit(units := new["units"] | held.get("units", {})):
            fields["preparation"]["units"] = units
    with_arrays = {"transform": settings.transform, "series": settings.series}
    return CreateCollection.parse({**blanks, **fields, **with_arrays})
