"""Giving files to a collection, prepared as that collection remembers."""

import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from spanseek.readers.sets import Context, ReadOptions, VectorSet
from spanseek_client import (
    Client,
    Collection,
    CollectionInfo,
    ConflictError,
    InvalidRequestError,
    NotFoundError,
)
from spanseek_client.protocol.requests import Preparation

_FIXED = ("size", "colour", "window", "lags", "sample_rate", "center")
_SIGNAL_RANK = 6


def describe(db: Client, name: str) -> CollectionInfo | None:
    """A collection's settings, or None if there is none of this name."""
    try:
        return db.collection(name).info()
    except NotFoundError:
        return None


def context_for(info: CollectionInfo | None, given: dict[str, Any]) -> Context:
    """The user's options on top of the collection's, which they must not contradict."""
    kept = info.preparation.model_dump(exclude_none=True) if info and info.preparation else {}
    options = ReadOptions.parse({**kept, **given, "dim": info.dim if info else None})
    for field in _FIXED:
        if info and field in kept and getattr(options, field) != kept[field]:
            raise InvalidRequestError(
                f"collection {info.name!r} was prepared with {field} {kept[field]}, not "
                f"{getattr(options, field)}; leave the option out, or use another collection"
            )
    return Context(options, frozenset(kept.keys() - given.keys()))


@dataclass
class Run:
    """Consecutive sets of one kind, with the arguments that the SDK takes for them."""

    sets: Iterator[VectorSet]
    field: str
    options: dict[str, Any]

    @contextmanager
    def arguments(self, *extras: str) -> Iterator[dict[str, Any]]:
        """Also turns a position in an error into the id of the set."""
        ids: list[str] = []

        def matrices(sets: Iterable[VectorSet]) -> Iterator[Any]:
            for each in sets:
                ids.append(each.id)
                yield each.samples if each.basis is None else each.basis

        first, *copies = itertools.tee(self.sets, 1 + len(extras))
        columns = {
            name: map(attrgetter(name.removesuffix("s")), copy)
            for name, copy in zip(extras, copies, strict=True)
        }
        try:
            yield {self.field: matrices(first), **columns, **self.options}
        except InvalidRequestError as error:
            if place := re.match(
                r"(?:items|queries)\[(\d+)\](\.samples|\.basis)?\.?:? ?", error.message
            ):
                error.message = f"{ids[int(place[1])]}: {error.message[place.end() :]}"
            raise


def runs(
    sets: Iterable[VectorSet], context: Context, rank: int | None, info: CollectionInfo
) -> Iterator[Run]:
    """The collection's own rank is a cap on samples, where any other rank is a demand."""
    for are_bases, group in itertools.groupby(sets, lambda each: each.basis is not None):
        if are_bases:
            yield Run(group, "bases", {"rank": rank})
        else:
            options = {
                "rank": None if rank == info.rank else rank,
                "center": bool(context.options.center),
            }
            yield Run(group, "samples", options)


def _prepared(db: Client, name: str, context: Context, settings: dict[str, Any]) -> Collection:
    """The collection, created or told its preparation once the first set has completed that."""
    options = context.options
    remembered = options.model_dump(include=set(Preparation.model_fields), exclude_none=True)
    remembered["center"] = bool(options.center)
    if (info := describe(db, name)) is None:
        if options.window and not settings.get("rank"):  # or each window would span everything
            settings = {**settings, "rank": min(_SIGNAL_RANK, max(1, (options.dim or 0) // 2))}
            context.note(f"kept {settings['rank']} directions of each window; see --rank")
        with suppress(ConflictError):
            return db.create_collection(name, options.dim or 0, preparation=remembered, **settings)
    elif differing := [
        key for key, value in settings.items() if key != "rank" and getattr(info, key) != value
    ]:
        raise InvalidRequestError(
            f"collection {name!r} exists with {differing[0]} {getattr(info, differing[0])}; "
            "`spanseek copy` makes one with other settings"
        )
    collection = db.collection(name)
    collection.remember(remembered)
    return collection


@dataclass(frozen=True)
class Added:
    sets: int
    replaced: int
    info: CollectionInfo


def add_sets(
    db: Client, name: str, sets: Iterator[VectorSet], context: Context, settings: dict[str, Any]
) -> Added:
    """Store sets in a collection, which is created with `settings` if it does not exist."""
    first, existed = next(sets), describe(db, name) is not None
    collection = _prepared(db, name, context, settings)
    before, ranks = collection.info(), list[int]()
    try:
        for run in runs(itertools.chain([first], sets), context, settings.get("rank"), before):
            with run.arguments("ids", "labels", "metadata") as arguments:
                ranks += collection.add(**arguments, progress=False).ranks
    except InvalidRequestError:
        if not existed and not collection.count():  # a second try may need another dim
            db.delete_collection(name)
        raise
    after = collection.info()
    if first.basis is None and not after.rank and 2 * min(ranks) > after.dim:
        context.note(
            f"every set spans over half of the {after.dim} dimensions, so they are hard to tell "
            "apart; --rank keeps only their leading directions"
        )
    return Added(len(ranks), max(0, len(ranks) - (after.count - before.count)), after)
