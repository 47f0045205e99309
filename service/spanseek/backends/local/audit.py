"""Checking every byte of a collection that an answer can depend on."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from spanseek.backends.local.follower.store import Follower
from spanseek.backends.local.storage.compaction import in_parts
from spanseek.backends.local.storage.database import FILE
from spanseek.backends.local.storage.disk import disk_errors
from spanseek.backends.local.storage.erasure import keep_unerased
from spanseek.backends.local.storage.view import ReadView
from spanseek.model.checksums import BASIS, CODE
from spanseek.model.fields import field_rows
from spanseek.model.kept import is_intact
from spanseek_client import DamagedDataError


def _record_faults(reading: ReadView, live: np.ndarray) -> Iterator[str]:
    """Each record's checksum, and then whether the filter index says what the records say."""
    serials, expected, checksums_ok = reading.state.rows.entries["serial"], 0, True
    for rows in in_parts(reading.state.rows, live):
        try:
            for serial, record in zip(serials[rows].tolist(), reading.records(rows), strict=True):
                expected += sum(map(hash, set(field_rows(serial, record.label, record.metadata))))
        except DamagedDataError:
            checksums_ok = False
            for row in rows[:, None]:
                try:
                    reading.records(row)
                except DamagedDataError as error:
                    yield error.message
    known = set(serials[live].tolist())
    indexed = reading.database.sql.execute("SELECT path, kind, value, serial FROM fields")
    if checksums_ok and expected != sum(hash(row) for row in indexed if row[3] in known):
        yield f"collection {reading.name!r} is damaged: the filter index in {FILE} is wrong"


def audit(folder: Path) -> tuple[int, list[str]]:
    """A collection's number of items, and what is damaged in it."""
    count, faults = 0, list[str]()
    try:
        with closing(Follower(folder)) as store, disk_errors(store.name), keep_unerased(folder):
            state, records = store.begin_reading()
            try:
                count, reading = state.count, ReadView(store.name, state, records)
                records.check_structure()
                live = np.flatnonzero(state.live.mask)
                faults += _record_faults(reading, live)
                for name, part in (("basis", BASIS), ("code", CODE)):
                    bad = state.rows.failing(live, part)
                    faults += [reading.damage(name, row).message for row in bad[:, None]]
                faults += (
                    reading.damage("set of samples", live[at : at + 1]).message
                    for at, piece in enumerate(state.rows.each_kept(live))
                    if not is_intact(piece)
                )
            finally:
                store.end_reading(state, records, None)
    except DamagedDataError as error:
        faults.append(error.message)
    return count, faults
