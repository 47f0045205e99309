"""A collection's settings, probes and transform in its folder."""

import hashlib
import io
import os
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
"""The first probes. It outlives them, empty, as other processes know the collection by it."""


def _probes_file(generation: int) -> str:
    return f"probes.{generation}.npz" if generation else PROBES


def save_settings(settings: CreateCollection, records: Database) -> None:
    """The name is left out: the folder gives it."""
    document = settings_document(settings)
    del document["name"]
    records.put_document("settings", document)


def save_manifest(manifest: Manifest, folder: Path, records: Database, generation: int = 0) -> None:
    """The file is named for the generation that brings it, so it replaces none that is in use."""
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **manifest.arrays())
    replace_file(folder / _probes_file(generation), packed.getvalue())
    digest = hashlib.sha256(packed.getbuffer()).hexdigest()
    records.put_document("probes", {"sha256": digest, "generation": generation})
    save_settings(manifest.settings, records)


def unused_probes(folder: Path, records: Database) -> list[Path]:
    """The files of probes that take room, and that the transaction does not name."""
    used = _probes_file(records.document("probes").get("generation", 0))
    others = (path for path in folder.glob("probes.*") if path.name != used)
    return [path for path in others if path.name != PROBES or path.stat().st_size]


def remove_probes(paths: list[Path]) -> None:
    for path in paths:
        if path.name == PROBES:
            os.truncate(path, 0)
        else:
            path.unlink()


def load_manifest(folder: Path, records: Database) -> Manifest:
    document, probes = (
        {**records.document("settings"), "name": folder.name},
        records.document("probes"),
    )
    path = folder / _probes_file(probes.get("generation", 0))
    packed = path.read_bytes() if path.is_file() else b""
    if hashlib.sha256(packed).hexdigest() != probes["sha256"]:
        raise damaged(folder.name, f"{path.name} is missing or fails its checksum")
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:

        def load(name: str, *_: object) -> NDArray[Any]:
            return np.asarray(arrays[name])

        return Manifest.restore(restore_settings(document, load), load)
