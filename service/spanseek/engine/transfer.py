"""Moving a collection from one catalog to another, with its probes and its codes unchanged."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from spanseek.model.backend import Backend, Catalog, ItemBatch, by_size, items_per_part, take
from spanseek.model.manifest import Manifest
from spanseek.model.meter import unlimited
from spanseek_client import ConflictError
from spanseek_client.protocol.requests import CreateCollection


def parts_of(source: Backend, manifest: Manifest) -> Iterator[ItemBatch]:
    """The items in order of id. Each part is read afresh, so this may take as long as it likes."""
    after = ""
    with source.read(unlimited()) as reader:
        size = items_per_part(manifest, max(reader.select(None).counts, default=1))
    while manifest.settings.omega:  # or else there were no items when the manifest was read
        with source.read(unlimited(), with_samples=True) as reader:
            if reader.manifest is not manifest and not _same_features(reader.manifest, manifest):
                raise ConflictError("the source's settings changed during the copy; copy it again")
            if not (ids := [record.id for record in reader.page(after, size)]):
                return
            rows = reader.find(ids)
            rows = rows[sorted(range(len(rows)), key=reader.ids(rows).__getitem__)]
            fitting = by_size(rows, reader.kept_sizes(rows))[:1]
            parts = [take(reader, some) for some in fitting]
        yield from parts
        after = parts[0][0][-1].id if parts else ids[-1]


def _same_features(one: Manifest, other: Manifest) -> bool:
    blanks = {"preparation"} if other.settings.omega else {"preparation", "omega"}
    ours, theirs = (
        each.settings.model_dump(exclude={"transform", *blanks}) for each in (one, other)
    )
    arrays = other.probes.arrays()
    return (ours, one.settings.transform) == (theirs, other.settings.transform) and all(
        np.array_equal(array, arrays[name]) for name, array in one.probes.arrays().items()
    )


def open_target(catalog: Catalog, name: str, source: Manifest, resume: bool) -> Backend:
    """A new collection like the source, or with `resume` the one that an earlier copy began."""
    settings = CreateCollection.parse({**vars(source.settings), "name": name})
    manifest = replace(source, settings=settings)
    if (target := catalog.get(name)) is None:
        return catalog.create(manifest)
    if not _same_features(manifest, target.manifest):
        advice = "with other settings or probes; choose another name"
    elif not resume:
        advice = "with the same probes; if a copy was cut short, go on with --resume"
    else:
        target.fill_settings(
            settings.model_dump(include={"omega", "preparation"}, exclude_none=True)
        )
        return target
    raise ConflictError(f"the target has a collection {name!r} {advice}", code="collection_exists")


def _fingerprints(part: ItemBatch) -> list[tuple[Any, ...]]:
    records, rows = part
    bases = (basis.tobytes() for basis in rows.bases())
    summaries, kept = map(bytes, rows.each_summary()), map(bytes, rows.each_kept())
    # By their text, as 1 == 1.0 == True.
    return list(
        zip(map(repr, records), map(bytes, rows.codes), bases, summaries, kept, strict=True)
    )


def fill(
    target: Backend, parts: Iterable[ItemBatch], advance: Callable[[int], None]
) -> tuple[int, int]:
    """Write the items that the target lacks or has otherwise. Counts all items, and those."""
    manifest, seen, written = target.manifest, 0, 0
    for records, rows in parts:
        with target.read(unlimited(), with_samples=True) as reader:
            found = reader.find([record.id for record in records])
            there = set(_fingerprints(take(reader, found)))
        marks = _fingerprints((records, rows))
        if new := [at for at, mark in enumerate(marks) if mark not in there]:
            chosen = [records[at] for at in new]
            target.upsert(manifest, chosen, [rows.take(np.array(new))])
        seen, written = seen + len(records), written + len(new)
        advance(seen)
    return seen, written
