"""Making a collection's items again in new tables, while any replica goes on writing to the old."""

import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from spanseek.backends.milvus.blobs import in_groups
from spanseek.backends.milvus.generations import Generations
from spanseek.backends.milvus.reader import MilvusReader
from spanseek.backends.milvus.stored import Stored, save_manifest
from spanseek.backends.milvus.syntax import ALWAYS, all_of
from spanseek.backends.milvus.tables import Entry, Tables, claim
from spanseek.backends.milvus.writing import delete_entries, write_versions
from spanseek.model.backend import Change, by_size, items_per_part, take
from spanseek.model.errors import rebuild_cancelled, settings_changed
from spanseek_client import SpanseekError

_SHORT_BACKLOG = 64  # items, which writes can wait for
_MOST_ROUNDS = 8
_LEAST_PATIENCE, _PATIENCE_PER_ROUND = 20.0, 3  # seconds, and times what the round before took


def _stopped(tables: Tables) -> SpanseekError:
    how = "was cancelled or replaced through another replica, or kept writes waiting too long"
    return rebuild_cancelled(tables.name, how)


def _differences(old: Tables, new: Tables) -> Iterator[tuple[list[Entry], list[Entry]]]:
    """For each stretch of keys: the versions that the new tables lack, and the items to delete.

    An item has the same version in both, so nothing need be remembered between two rounds.
    """
    beyond = ALWAYS
    for page in old.pages(ALWAYS):
        stretch = all_of(beyond, f'key <= "{page[-1].key}"')
        theirs, keys = (
            [entry for some in new.pages(stretch) for entry in some],
            {entry.key for entry in page},
        )
        held = {(entry.key, entry.version) for entry in theirs}
        lacking = [entry for entry in page if (entry.key, entry.version) not in held]
        yield lacking, [entry for entry in theirs if entry.key not in keys]
        beyond = f'key > "{page[-1].key}"'
    for page in new.pages(beyond):
        yield [], page


class MilvusRebuild:
    """`generations.py` says how it agrees with the other replicas."""

    def __init__(self, old: Stored, change: Change, read: Callable[[], MilvusReader]) -> None:
        self._old, self._change, self._read = old, change, read
        self._connection, self._done, self._total = old.tables.connection, 0, 0

    def _look(self) -> Generations:
        return Generations(self._old.tables, self._connection.tables())

    def _begin(self) -> Tables:
        """It takes the place of any other rebuild, whose replica may well be dead."""
        while True:
            generations = self._look()
            if generations.in_force != self._old.tables.generation:
                raise settings_changed(self._old.tables.name)
            if generations.pending is not None:
                generations.stop_pending()
                continue
            generations.tidy()
            tables = generations.of(generations.decided + 1)
            if claim(self._connection, tables.named("build"), secrets.token_hex(8)):
                return tables

    def _report(self, new: Tables) -> None:
        self._change.report(self._done, max(self._done, self._total))
        if self._look().pending != new.generation:
            raise _stopped(new)

    def _copy(self, entries: Sequence[Entry], new: Stored) -> None:
        assert self._change.remake
        size = items_per_part(self._change.old, max((entry.rank for entry in entries), default=1))
        for group in in_groups(entries, size):
            reader = self._read()
            rows = reader.rows_of(group)
            for some in by_size(rows, reader.kept_sizes(rows)):
                self._report(new.tables)
                records, made = self._change.remake(take(reader, some))
                versions = [reader.entries[row].version for row in some.tolist()]
                write_versions(new, records, [made], new.entries_of(records), versions)
                self._done += len(some)

    def _catch_up(self, new: Stored) -> int:
        """Gives the number of items that were not as they should be."""
        changed = 0
        for lacking, surplus in _differences(self._old.tables, new.tables):
            self._report(new.tables)
            self._total = max(self._total, self._done + len(lacking))
            self._copy(lacking, new)
            delete_entries(new, surplus, ALWAYS)
            changed += len(lacking) + len(surplus)
        return changed

    def _build(self, tables: Tables) -> None:
        old, change = self._old, self._change
        self._total = old.tables.count("")
        self._report(tables)
        tables.create(change.new, old.inverted, old.shards)
        save_manifest(tables, change.new)
        new = Stored(tables, old.inverted, old.nprobe)
        for _ in range(_MOST_ROUNDS):
            start = time.monotonic()
            if self._catch_up(new) <= _SHORT_BACKLOG:
                break
        patience = _LEAST_PATIENCE + _PATIENCE_PER_ROUND * (time.monotonic() - start)
        claim(self._connection, tables.named("seal"), f"{patience:.1f}")
        self._catch_up(new)
        new.amend(lambda _: change.over(old.refresh()[1]).settings)
        self._report(tables)
        if not self._look().decide(tables.generation, tables.generation):
            raise _stopped(tables)

    def _end(self, tables: Tables) -> None:
        """Whatever has happened, leave one generation. If this fails, a later sweep does it."""
        with suppress(SpanseekError):
            generations = self._look()
            if generations.pending == tables.generation:
                generations.stop_pending()
            if (generations := generations.again()).holds_collection:
                generations.tidy()
            else:
                generations.drop_all()

    def run(self) -> None:
        tables = self._begin()
        try:
            self._build(tables)
        except SpanseekError as error:
            if error.code == "collection_not_found" and self._look().holds_collection:
                raise _stopped(tables) from None
            raise
        finally:
            self._end(tables)
