"""A collection's items under new settings."""

from collections.abc import Iterable, Iterator

from spanseek.features.probes import Stack
from spanseek.model.backend import Dump, ItemBatch
from spanseek.model.manifest import Manifest
from spanseek.model.rows import Rows, joined
from spanseek.native.pool import spread

_ITEMS_PER_TASK = 64


def reencoded(
    parts: Iterable[ItemBatch], manifest: Manifest, rank: int | None
) -> Iterator[ItemBatch]:
    """The items with new codes, and with at most `rank` directions each if that is given.

    The first stored vectors are the ones to keep: the leading directions of samples, and the span
    of the first columns of a basis.
    """

    def encoded(rows: Rows) -> Rows:
        def task(part: slice) -> Rows:
            return manifest.encode(Stack.of([basis[:rank] for basis in rows.bases(part)]))

        return joined(spread(task, len(rows), _ITEMS_PER_TASK))

    for records, rows in parts:
        if rank:
            records = [record._replace(rank=min(record.rank, rank)) for record in records]
        yield records, encoded(rows)


def unapplied(source: Dump, manifest: Manifest) -> list[str]:
    """The new settings that would need the original input, which is not stored."""
    old, new = source.manifest.settings, manifest.settings
    notes = [
        f"the new {name} applies to later items and to queries; the copied items were made "
        "with the old one"
        for name in ("tolerance", "preparation")
        if getattr(old, name) != getattr(new, name) and any(source.counts.values())
    ]
    if old.rank and (new.rank or new.dim) > old.rank and (count := source.counts.get(old.rank)):
        notes.append(
            f"items of rank {old.rank} ({count:,}) stay at that rank, as no more directions were "
            "stored; add their samples again to raise it"
        )
    return notes
