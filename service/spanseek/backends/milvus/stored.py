"""A collection as it lies in Milvus: its settings, its probes, and the versions of its items.

Nothing that is read here ever changes once written, so a replica may keep any of it.
"""

import functools
import secrets
import threading
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from spanseek.backends.milvus.blobs import Blobs
from spanseek.backends.milvus.syntax import NEVER, among
from spanseek.backends.milvus.tables import Entry, Tables, claim, note_of
from spanseek.features.codes import Bytes
from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.model.errors import damaged
from spanseek.model.manifest import Manifest, filled_in, restore_settings, settings_document
from spanseek.model.records import Record
from spanseek.model.rows import Bases
from spanseek.model.summaries import plain_summaries
from spanseek_client import SpanseekError, UnavailableError
from spanseek_client.protocol.requests import CreateCollection
from spanseek_client.protocol.wording import quoted


def new_version() -> str:
    return secrets.token_hex(12)


def blob_names(version: str) -> tuple[str, str]:
    """The blobs of a version's code with its record, and of its basis with its summary."""
    return f"r{version}", f"b{version}"


def version_blobs(
    version: str, record: Record, code: Bytes, basis: Floats, summary: Doubles
) -> Iterator[tuple[str, bytes]]:
    described, spanned = blob_names(version)
    yield described, code.tobytes() + to_json(record)
    if basis.size:
        yield spanned, basis.tobytes() + summary.tobytes()


def split_basis(blob: bytes, rank: int, dim: int) -> tuple[Floats, Doubles]:
    """The vectors and the summary in a basis's blob. Format 1 wrote no summary."""
    basis = np.frombuffer(blob, np.float32, dim * rank)
    summary = np.frombuffer(blob[basis.nbytes :], np.float64)
    return basis, summary if len(summary) else plain_summaries(np.array([rank]))


def end_to_end(bases: Sequence[tuple[Floats, Doubles]]) -> Bases:
    lengths = np.array([len(basis) for basis, _ in bases], np.int64)
    vectors = np.concatenate([np.empty(0, np.float32), *(basis for basis, _ in bases)])
    summaries = np.concatenate([np.empty(0), *(summary for _, summary in bases)])
    return Bases(vectors, lengths.cumsum() - lengths, summaries, np.arange(len(bases)))


def save_manifest(tables: Tables, manifest: Manifest) -> None:
    arrays = [(name, array.tobytes()) for name, array in manifest.arrays().items()]
    Blobs(tables).write([("settings", to_json(settings_document(manifest.settings))), *arrays])


class Stored:
    """Loads the manifest when it is made. Threads may share one."""

    def __init__(self, tables: Tables, inverted: bool, nprobe: int | None) -> None:
        self.tables, self.blobs = tables, Blobs(tables)
        self.inverted, self.nprobe = inverted, nprobe if inverted else None
        self.switching = threading.RLock()
        """Held by this replica's writes while they change which versions are current."""
        self.ranks: set[int] = set()
        """Ranks that have been seen. Others may exist."""
        settings = self._settings("settings")
        self._current = 0, Manifest.restore(settings, self._array)
        self.binary = settings.feature_map == "binary"

    def _document(self, name: str) -> bytes:
        if (content := self.blobs.read({name: 0}).get(name)) is None:
            raise damaged(self.tables.name, f"its blob {name!r} is missing or fails its checksum")
        return content

    def _array(self, name: str, dtype: str, shape: tuple[int, ...]) -> NDArray[Any]:
        return np.frombuffer(self._document(name), dtype).reshape(shape)

    def _settings(self, name: str) -> CreateCollection:
        return restore_settings(from_json(self._document(name)), self._array)

    @property
    def manifest(self) -> Manifest:
        return self._current[1]

    def _amendment(self, number: int) -> str:
        return self.tables.named(f"settings{number}")

    def refresh(self, existing: Container[str] | None = None) -> tuple[int, Manifest]:
        """Follow the settings that replicas have filled in since. Gives their number, too.

        `existing` saves a call, if the tables have just been listed.
        """
        (number, manifest), connection = self._current, self.tables.connection
        existing = connection.tables() if existing is None else existing
        while (table := self._amendment(number + 1)) in existing and (
            blob := note_of(connection, table)
        ):
            number, manifest = number + 1, replace(manifest, settings=self._settings(blob))
            self._current = max(self._current, (number, manifest), key=lambda pair: pair[0])
        return number, manifest

    def fill_settings(self, blanks: Mapping[str, Any]) -> None:
        """Of replicas that fill in one blank at once, all go on with the first one's value."""
        while True:
            number, manifest = self.refresh()
            if (settings := filled_in(manifest.settings, blanks)) == manifest.settings:
                return
            blob = f"settings-{new_version()}"
            self.blobs.write([(blob, to_json(settings_document(settings)))])
            claim(self.tables.connection, self._amendment(number + 1), blob)

    @functools.cached_property
    def can_negate(self) -> bool:
        """Milvus Lite has no `not`."""
        try:
            self.tables.first(f"not ({NEVER})", 1)
        except SpanseekError as error:
            if "unsupported expr" not in error.message:
                raise
            return False
        return True

    def _read(self, entries: Sequence[Entry], part: int, size: int) -> list[bytes]:
        """One blob of each version, of at least `size` bytes for each unit of its rank."""
        names = {blob_names(entry.version)[part]: entry for entry in entries}
        found = self.blobs.read({name: size * entry.rank for name, entry in names.items()})
        if lost := [entry for name, entry in names.items() if name not in found]:
            id = quoted(bytes.fromhex(lost[0].key).decode())
            if lost[0] in self.tables.first(among("key", [lost[0].key]), 1):
                what = (
                    f"the {('record', 'basis')[part]} of item {id} is missing or fails its checksum"
                )
                raise damaged(self.tables.name, f"{what}; add the item again, or delete it")
            message = f"item {id} was replaced or deleted minutes ago, while this request ran"
            raise UnavailableError(f"{message}; send it again", code="collection_changed")
        return [found[blob_names(entry.version)[part]] for entry in entries]

    def descriptions(self, entries: Sequence[Entry]) -> list[tuple[Record, Bytes]]:
        """Each version's record and code."""
        width = self.manifest.layout.code_width
        return [
            (Record(*from_json(blob[width:])), np.frombuffer(blob, np.uint8, width))
            for blob in self._read(entries, 0, 0)
        ]

    def bases(self, entries: Sequence[Entry]) -> list[tuple[Floats, Doubles]]:
        """Each version's vectors, one after another, and its summary."""
        dim = self.manifest.layout.dim
        blobs = zip(entries, self._read(entries, 1, 4 * dim), strict=True)
        return [split_basis(blob, entry.rank, dim) for entry, blob in blobs]
