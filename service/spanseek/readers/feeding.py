"""Giving files to a collection, prepared as that collection remembers."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, TypeVar

from spanseek.readers.sets import Context, ReadOptions, VectorSet
from spanseek_client import (
    Client,
    Collection,
    CollectionInfo,
    InvalidRequestError,
    LimitError,
    NotFoundError,
)
from spanseek_client.protocol.inputs.sets import Implied
from spanseek_client.protocol.inputs.subspaces import follows_old_rules
from spanseek_client.protocol.preparation import FIXED, other_encoding

T = TypeVar("T")

_BATCH_SETS, _BATCH_BYTES = 4000, 48 << 20
_MOST_LABELS = 10_000
_LARGEST_SET = 32 << 20  # in base64, this still fits a request of the default size


def describe(db: Client, name: str) -> CollectionInfo | None:
    """A collection's settings, or None if there is none of this name."""
    try:
        return db.collection(name).info()
    except NotFoundError:
        return None


def describe_with_labels(db: Client, name: str) -> tuple[CollectionInfo | None, frozenset[Any]]:
    info = describe(db, name)
    return info, labels_of(db.collection(name) if info else None)


def labels_of(collection: Collection | None) -> frozenset[Any]:
    """Its commonest labels, for those in files to be matched with."""
    with suppress(LimitError, NotFoundError):  # the default collection may not exist yet
        return frozenset(collection.facets("label", limit=_MOST_LABELS) if collection else ())
    return frozenset()


def context_for(
    info: CollectionInfo | None,
    given: dict[str, Any],
    labels: frozenset[Any] = frozenset(),
    *,
    condense: bool = False,
) -> Context:
    """The user's options on top of the collection's, which they must not contradict.

    With `condense`, a set that is too large for one request comes as some of its samples and the
    moments of all.
    """
    kept = info.preparation.model_dump(exclude_none=True) if info and info.preparation else {}
    if function := (given["encoder"] if callable(given.get("encoder")) else None):
        from spanseek.encoders.functions import name_of

        given = given | {"encoder": name_of(function)}
    options = ReadOptions.parse({**kept, **given, "dim": info.dim if info else None})
    given = {name: value for name, value in given.items() if name != "each_row" or value}
    # Whether two names are one model is seen only once that is found.
    own = kept | given | ({"encoder": kept["encoder"]} if "encoder" in kept else {})
    if info and (other := other_encoding(own, kept)):
        raise InvalidRequestError(
            f"collection {info.name!r} {other}; leave the option out, or use another collection",
            code="other_encoder",
        )
    for field in FIXED:
        if info and field in kept and getattr(options, field) != kept[field]:
            raise InvalidRequestError(
                f"collection {info.name!r} was prepared with {field} {kept[field]}, not "
                f"{getattr(options, field)}; leave the option out, or use another collection"
            )
    if not (is_old := bool(info and follows_old_rules(info))):
        options.units = options.units or {}
    return Context(
        options,
        remembered=frozenset(kept.keys() - given.keys()),
        asked=frozenset(given),
        has_items=bool(info and info.count),
        follows_old_rules=is_old,
        labels=labels,
        own_encoder=kept.get("encoder"),
        function=function,
        largest_set=_LARGEST_SET if condense else None,
    )


def is_grouping_open(context: Context) -> bool:
    """Whether nothing has yet said which rows or pictures belong together."""
    options = context.options
    says_how = context.asked & {"group_column", "group_pattern"}
    return options.each_row is None and not (says_how or options.window or options.kind == "basis")


def context_for_classifying(
    info: CollectionInfo, given: dict[str, Any], labels: frozenset[Any]
) -> Context:
    """Each row or picture is a query where tuning was for single samples, as is each sentence."""
    context = context_for(info, given, labels, condense=True)
    options = context.options
    are_single = info.tuned_for and info.tuned_for.single_samples
    are_rows = options.medium == "sentences" and options.label_column and not options.group_column
    is_whole = options.center or "vectors" in context.asked
    if (are_single or are_rows) and is_grouping_open(context) and not is_whole:
        options.each_row = True
    return context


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


def as_read(sets: Iterable[VectorSet], context: Context) -> list[VectorSet]:
    """The sets, each saying how it was read and what its file implied, as the SDK takes them."""
    preparation, has_label = context.options.preparation(), "label" in context.asked
    return [
        replace(
            each,
            preparation=None if each.exported else preparation,
            guesses=frozenset(() if context.has_items else context.guesses),
            implied=Implied(None if has_label else each.label, dict(each.metadata)),
        )
        for each in sets
    ]


def _in_batches(sets: Iterable[VectorSet]) -> Iterator[list[VectorSet]]:
    for _, of_one_kind in itertools.groupby(sets, lambda each: each.basis is None):
        batch, size = [], 0
        for each in of_one_kind:
            batch.append(each)
            if (size := size + each.vectors.nbytes) > _BATCH_BYTES or len(batch) == _BATCH_SETS:
                yield batch
                batch, size = [], 0
        yield from [batch] if batch else []


def feed(
    call: Callable[..., T],
    sets: Iterable[VectorSet],
    context: Context,
    rank: int | None,
    info: CollectionInfo,
) -> Iterator[tuple[list[VectorSet], T]]:
    """Give sets to one of a collection's methods, in batches that need not all fit in memory.

    The collection's own rank is a cap on samples, where any other `rank` is a demand.
    """
    for batch in _in_batches(sets):
        is_cap = rank == info.rank and batch[0].basis is None
        with naming_sets([each.id for each in batch]):
            result = call(as_read(batch, context), rank=None if is_cap else rank)
        yield batch, result
