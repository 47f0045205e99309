"""Giving files to a collection, prepared as that collection remembers."""

import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

from spanseek.readers.sets import Context, ReadOptions, VectorSet
from spanseek_client import (
    Client,
    CollectionInfo,
    InvalidRequestError,
    NotFoundError,
)
from spanseek_client.protocol.preparation import FIXED

_LARGEST_SET = 32 << 20  # in base64, this still fits a request of the default size


def describe(db: Client, name: str) -> CollectionInfo | None:
    """A collection's settings, or None if there is none of this name."""
    try:
        return db.collection(name).info()
    except NotFoundError:
        return None


def context_for(
    info: CollectionInfo | None, given: dict[str, Any], *, condense: bool = False
) -> Context:
    """The user's options on top of the collection's, which they must not contradict.

    With `condense`, a set that is too large for one request comes as a few rows that give the same
    subspace. They do not have its mean, so they do not serve a transform with an offset.
    """
    kept = info.preparation.model_dump(exclude_none=True) if info and info.preparation else {}
    options = ReadOptions.parse({**kept, **given, "dim": info.dim if info else None})
    for field in FIXED:
        if info and field in kept and getattr(options, field) != kept[field]:
            raise InvalidRequestError(
                f"collection {info.name!r} was prepared with {field} {kept[field]}, not "
                f"{getattr(options, field)}; leave the option out, or use another collection"
            )
    has_offset = bool(info and info.transform and info.transform.offset)
    return Context(
        options,
        remembered=frozenset(kept.keys() - given.keys()),
        asked=frozenset(given),
        has_items=bool(info and info.count),
        largest_set=_LARGEST_SET if condense and not has_offset else None,
    )


@contextmanager
def naming_sets(ids: list[str]) -> Iterator[None]:
    """Turn a position in an error into the id of the set, and a setting into its flag."""
    try:
        yield
    except InvalidRequestError as error:
        error.message = error.message.replace('field="complex"', "--field complex")
        if place := re.match(
            r"(?:items|queries)\[(\d+)\](\.samples|\.basis)?\.?:? ?", error.message
        ):
            error.message = f"{ids[int(place[1])]}: {error.message[place.end() :]}"
        raise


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
        with naming_sets(ids):
            yield {self.field: matrices(first), **columns, **self.options}


def subspace_options(
    are_bases: bool, context: Context, rank: int | None, info: CollectionInfo
) -> dict[str, Any]:
    """The collection's own rank is a cap on samples, where any other rank is a demand."""
    if are_bases:
        return {"rank": rank}
    return {"rank": None if rank == info.rank else rank, "center": bool(context.options.center)}


def runs(
    sets: Iterable[VectorSet], context: Context, rank: int | None, info: CollectionInfo
) -> Iterator[Run]:
    """Sets as queries. An exported item counts with its singular values where they matter."""

    def weighted(each: VectorSet) -> Any:
        return each.exported.samples if info.weighting and each.exported else None

    for (are_bases, are_weighted), group in itertools.groupby(
        sets, lambda each: (each.basis is not None, weighted(each) is not None)
    ):
        if are_weighted:
            as_samples = (replace(each, basis=None, samples=weighted(each)) for each in group)
            yield Run(as_samples, "samples", {"rank": rank})
        else:
            options = subspace_options(are_bases, context, rank, info)
            yield Run(group, "bases" if are_bases else "samples", options)
