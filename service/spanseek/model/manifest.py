"""What a collection is made with: its settings and its probes."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from spanseek.features.maps import FeatureMap, code_width, feature_map
from spanseek.features.probes import Probes, Stack
from spanseek.model.rows import Layout, Rows, describe
from spanseek_client.protocol.requests import CreateCollection


@dataclass(frozen=True)
class Manifest:
    """Probes are stored, as a seed does not give the same ones in every version of NumPy."""

    settings: CreateCollection
    probes: Probes

    @functools.cached_property
    def layout(self) -> Layout:
        settings = self.settings
        width = code_width(settings.feature_map, settings.features)
        return Layout(settings.dim if settings.keep_bases else 0, width)

    @functools.cached_property
    def feature_map(self) -> FeatureMap:
        return feature_map(self.settings.feature_map, self.probes, self.settings.omega or 1.0)

    def encode(self, stack: Stack) -> Rows:
        """The rows that store these bases."""
        kept = self.layout.dim
        floats = stack.vectors[:, :kept].reshape(-1)
        return describe(stack.ranks, self.feature_map.codes(stack), floats, kept)


def filled_in(settings: CreateCollection, blanks: Mapping[str, Any]) -> CreateCollection:
    """The settings with `omega` and the fields of `preparation` filled in, where they are unset."""
    fields = settings.model_dump(exclude_none=True)
    if "preparation" in blanks:
        fields["preparation"] = {**blanks["preparation"], **fields.get("preparation", {})}
    return CreateCollection.parse({**blanks, **fields})
