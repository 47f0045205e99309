"""What a collection is made with: its settings and its probes."""

import functools
import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from spanseek.features.maps import FeatureMap, code_width, feature_map
from spanseek.features.probes import Probes, Stack, restore_probes
from spanseek.store.disk import damaged, replace_file
from spanseek.store.records import Records
from spanseek.store.rows import Layout, Rows, describe
from spanseek_client.protocol.requests import CreateCollection

PROBES_FILE = "probes.npz"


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

    def save(self, folder: Path, records: Records) -> None:
        packed = io.BytesIO()
        np.savez(packed, allow_pickle=False, **self.probes.arrays())
        replace_file(folder / PROBES_FILE, packed.getvalue())
        records.put_document("probes", {"sha256": hashlib.sha256(packed.getbuffer()).hexdigest()})
        save_settings(self.settings, records)

    @classmethod
    def load(cls, folder: Path, records: Records) -> Self:
        settings = CreateCollection.parse({**records.document("settings"), "name": folder.name})
        path = folder / PROBES_FILE
        packed = path.read_bytes() if path.is_file() else b""
        if hashlib.sha256(packed).hexdigest() != records.document("probes")["sha256"]:
            raise damaged(folder.name, f"{PROBES_FILE} is missing or fails its checksum")
        with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
            return cls(settings, restore_probes(settings.probes, dict(arrays)))


def settled(settings: CreateCollection, blanks: Mapping[str, Any]) -> CreateCollection:
    """The settings with `omega` and the fields of `preparation` filled in, where they are unset."""
    fields = settings.model_dump(exclude_none=True)
    if "preparation" in blanks:
        fields["preparation"] = {**blanks["preparation"], **fields.get("preparation", {})}
    return CreateCollection.parse({**blanks, **fields})


def save_settings(settings: CreateCollection, records: Records) -> None:
    """The name is left out: the folder gives it."""
    records.put_document("settings", settings.model_dump(exclude={"name"}))
