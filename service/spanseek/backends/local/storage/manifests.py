"""A collection's settings, probes and transform in its folder."""

import hashlib
import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.backends.local.storage.database import Database
from spanseek.backends.local.storage.disk import replace_file
from spanseek.model.errors import damaged
from spanseek.model.manifest import Manifest, restore_settings, settings_document
from spanseek_client.protocol.requests import CreateCollection

PROBES = "probes.npz"


def save_settings(settings: CreateCollection, records: Database) -> None:
    """The name is left out: the folder gives it."""
    document = settings_document(settings)
    del document["name"]
    records.put_document("settings", document)


def save_manifest(manifest: Manifest, folder: Path, records: Database) -> None:
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **manifest.arrays())
    replace_file(folder / PROBES, packed.getvalue())
    records.put_document("probes", {"sha256": hashlib.sha256(packed.getbuffer()).hexdigest()})
    save_settings(manifest.settings, records)


def load_manifest(folder: Path, records: Database) -> Manifest:
    document = {**records.document("settings"), "name": folder.name}
    path = folder / PROBES
    packed = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(packed).hexdigest() != records.document("probes")["sha256"]:
        raise damaged(folder.name, f"{PROBES} is missing or fails its checksum")
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:

        def load(name: str, *_: object) -> NDArray[Any]:
            return np.asarray(arrays[name])

        return Manifest.restore(restore_settings(document, load), load)
