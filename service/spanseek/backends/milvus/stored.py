"""A collection as it lies in Milvus: its settings, its probes, and the versions of its items.

Nothing that is read here ever changes once written, so a replica may keep any of it.
"""

import functools
import secrets
import threading
import time
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json, to_json

from spanseek.backends.milvus.blobs import KEYS_AT_ONCE, Blobs, in_groups
from spanseek.backends.milvus.connection import RECENT
from spanseek.backends.milvus.syntax import NEVER, among, key_of
from spanseek.backends.milvus.tables import Entry, Tables, claim, note_of
from spanseek.features.codes import Bytes
from spanseek.features.hadamard import Floats
from spanseek.geometry.lapack import Doubles
from spanseek.model.errors import damaged
from spanseek.model.manifest import Manifest, restore_settings, settings_document
from spanseek.model.records import Record
from spanseek.model.rows import Bases
from spanseek.model.summaries import plain_summaries
from spanseek_client import SpanseekError, UnavailableError
from spanseek_client.protocol.requests import CreateCollection
from spanseek_client.protocol.wording import quoted

STAMP = "stamp-"
"""Starts the names of the blobs that tell other replicas of a write."""

_PARTS = ("record", "basis", "set of samples")
_MEMO_SECONDS = 10.0


def new_token() -> str:
    return secrets.token_hex(12)


def new_versions(count: int) -> list[str]:
    """For the items of one write. Each starts with random digits, and ends with its time."""
    start = time.time_ns()
    return [f"{secrets.token_hex(8)}{start + at:016x}" for at in range(count)]


def written_at(version: str) -> int:
    """Nanoseconds since 1970, or 0 for the shorter versions of formats 1 and 2."""
    return int(version[16:], 16) if len(version) == 32 else 0


def blob_names(version: str) -> tuple[str, str, str]:
    """Those of a version's code and record, its basis and summary, and its samples."""
    return f"r{version}", f"b{version}", f"k{version}"


def version_blobs(
    version: str, record: Record, code: Bytes, basis: Floats, summary: Doubles, kept: Bytes
) -> Iterator[tuple[str, bytes]]:
    described, spanned, sampled = blob_names(version)
    yield described, code.tobytes() + to_json([*record, len(kept)] if len(kept) else record)
    if basis.size:
        yield spanned, basis.tobytes() + summary.tobytes()
    if len(kept):
        yield sampled, kept.tobytes()


class Description(NamedTuple):
    record: Record
    code: Bytes
    kept_size: int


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
        self.forget_findings()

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
        """Follow the settings that replicas have stored since. Gives their number, too.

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

    def amend(self, change: Callable[[Manifest], CreateCollection]) -> None:
        """Store settings under which the items stay as they are.

        Where replicas do so at once, each one's `change` is made to the settings of those before.
        """
        while True:
            number, manifest = self.refresh()
            if vars(settings := change(manifest)) == vars(manifest.settings):
                return
            blob = f"settings-{new_token()}"
            self.blobs.write([(blob, to_json(settings_document(settings)))])
            if claim(self.tables.connection, self._amendment(number + 1), blob):
                self.refresh()
                return

    @property
    def memo(self) -> dict[str, Any]:
        """Findings about the items. Other replicas' writes go unseen, so they soon expire."""
        if time.monotonic() > self._memo[0] or self._memo[1] is not self.manifest:
            self.forget_findings()
        return self._memo[2]

    def forget_findings(self) -> None:
        self._memo: tuple[float, Manifest, dict[str, Any]] = (
            time.monotonic() + _MEMO_SECONDS,
            self.manifest,
            {},
        )

    def stamp(self) -> None:
        """Leave a new stamp in place of those there are, so that other replicas fit again."""
        earlier = self.blobs.names(STAMP)
        self.blobs.write([(STAMP + new_token(), b"")])
        self.blobs.delete(earlier)

    @property
    def shards(self) -> int:
        return int(
            self.tables.connection.call("describe_collection", self.tables.items)["num_shards"] or 1
        )

    def entries_of(self, records: Sequence[Record]) -> list[Entry]:
        """The versions of those that exist. One too new to show is swept by its own receipt."""
        tables, keys = replace(self.tables, since=RECENT), [key_of(record.id) for record in records]
        groups = in_groups(keys, KEYS_AT_ONCE)
        return [entry for some in groups for entry in tables.first(among("key", some), len(some))]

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

    def _read(self, entries: Sequence[Entry], part: int, sizes: Iterable[int]) -> list[bytes]:
        """One blob of each version, of at least so many bytes."""
        names = {blob_names(entry.version)[part]: entry for entry in entries}
        found = self.blobs.read(
            {
                blob_names(entry.version)[part]: size
                for entry, size in zip(entries, sizes, strict=True)
            }
        )
        if lost := [entry for name, entry in names.items() if name not in found]:
            id = quoted(bytes.fromhex(lost[0].key).decode())
            if lost[0] in self.tables.first(among("key", [lost[0].key]), 1):
                what = f"the {_PARTS[part]} of item {id} is missing or fails its checksum"
                raise damaged(self.tables.name, f"{what}; add the item again, or delete it")
            message = f"item {id} was replaced or deleted minutes ago, while this request ran"
            raise UnavailableError(f"{message}; send it again", code="collection_changed")
        return [found[blob_names(entry.version)[part]] for entry in entries]

    def descriptions(self, entries: Sequence[Entry]) -> list[Description]:
        width, described = self.manifest.layout.code_width, []
        for blob in self._read(entries, 0, [0] * len(entries)):
            fields, code = from_json(blob[width:]), np.frombuffer(blob, np.uint8, width)
            record, rest = Record(*fields[: len(Record._fields)]), fields[len(Record._fields) :]
            described.append(Description(record, code, rest[0] if rest else 0))
        return described

    def kept(self, entries: Sequence[Entry], sizes: Sequence[int]) -> list[Bytes]:
        """What each version keeps, given its size."""
        having = {entry: size for entry, size in zip(entries, sizes, strict=True) if size}
        blobs = dict(zip(having, self._read(list(having), 2, having.values()), strict=True))
        return [np.frombuffer(blobs.get(entry, b""), np.uint8) for entry in entries]

    def bases(self, entries: Sequence[Entry]) -> list[tuple[Floats, Doubles]]:
        """Each version's vectors, one after another, and its summary."""
        dim = self.manifest.layout.dim
        blobs = zip(
            entries,
            self._read(entries, 1, (4 * dim * entry.rank for entry in entries)),
            strict=True,
        )
        return [split_basis(blob, entry.rank, dim) for entry, blob in blobs]
