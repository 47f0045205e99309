"""Reading a whole committed state from a collection's folder. Nothing here writes."""

from pathlib import Path
from typing import Any

import numpy as np

from spanseek.backends.local.storage.database import FILE, Database
from spanseek.backends.local.storage.rowfiles import RowFiles
from spanseek.backends.local.storage.state import LiveRows, State
from spanseek.model.checksums import CODE
from spanseek.model.errors import damaged, require_known_format
from spanseek.model.manifest import Manifest

_QUICK_TO_CHECK = 16 << 20  # a larger database is left to `spanseek check`


def require_database(folder: Path) -> None:
    if not (folder / FILE).is_file():
        raise damaged(folder.name, f"{FILE} is missing")


def check_if_small(records: Database) -> None:
    if (records.folder / FILE).stat().st_size <= _QUICK_TO_CHECK:
        records.check_structure()


def state_document(records: Database) -> dict[str, Any]:
    document: dict[str, Any] = {"format": 1} | records.document("state")
    require_known_format(document["format"], f"collection {records.folder.name!r}")
    return document


def load_state(
    records: Database, manifest: Manifest, files: RowFiles, document: dict[str, Any]
) -> State:
    """The state that a transaction sees, with every live code checked."""
    rows, count = files.rows(), document["count"]
    located = rows.locate(np.sort(records.all_serials()))
    alive = np.zeros(len(rows), bool)
    alive[located[located >= 0]] = True
    if not len(located) == np.count_nonzero(alive) == count:
        raise damaged(records.folder.name, f"{FILE} does not list the {count} items stored")
    live, unverified = LiveRows(alive, rows.entries["rank"]), np.zeros(len(rows), bool)
    version, bad_codes = records.version(), rows.failing(located, CODE)
    patched_at = document.get("patched_at")
    return State(version, manifest, files, rows, live, unverified, bad_codes, patched_at)
