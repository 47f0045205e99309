"""A collection's settings and probes in its folder."""

import hashlib
import io
from pathlib import Path

import numpy as np

from spanseek.backends.local.database import Database
from spanseek.backends.local.disk import replace_file
from spanseek.features.probes import restore_probes
from spanseek.model.errors import damaged
from spanseek.model.manifest import Manifest
from spanseek_client.protocol.requests import CreateCollection

_PROBES = "probes.npz"


def save_settings(settings: CreateCollection, records: Database) -> None:
    """The name is left out: the folder gives it."""
    records.put_document("settings", settings.model_dump(exclude={"name"}))


def save_manifest(manifest: Manifest, folder: Path, records: Database) -> None:
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **manifest.probes.arrays())
    replace_file(folder / _PROBES, packed.getvalue())
    records.put_document("probes", {"sha256": hashlib.sha256(packed.getbuffer()).hexdigest()})
    save_settings(manifest.settings, records)


def load_manifest(folder: Path, records: Database) -> Manifest:
    settings = CreateCollection.parse({**records.document("settings"), "name": folder.name})
    path = folder / _PROBES
    packed = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(packed).hexdigest() != records.document("probes")["sha256"]:
        raise damaged(folder.name, f"{_PROBES} is missing or fails its checksum")
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        return Manifest(settings, restore_probes(settings.probes, dict(arrays)))
