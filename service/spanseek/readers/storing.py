"""Storing sets in a collection, or finding out what that would store."""

import functools
import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from spanseek.features.series import LIFTED_RANK, LIFTED_WEIGHTING
from spanseek.readers.feeding import describe, feed
from spanseek.readers.plan import Plan, Tally, true_rank
from spanseek.readers.sets import Context, VectorSet
from spanseek.readers.signals import signal_rank
from spanseek_client import Client, Collection, CollectionInfo, ConflictError, InvalidRequestError
from spanseek_client.protocol.requests import CreateCollection
from spanseek_client.protocol.series import Series
from spanseek_client.protocol.values import AppendTo

_TOLERANCE = CreateCollection.model_fields["tolerance"].default
# Without a weighting, a set's size would sway its distances. Those of far items differ so little
# from the nearest's that several voters would give the label that has the most items.
_FOR_EMBEDDINGS = {"weighting": 1.0, "neighbors": 1}


def _for_series(series: Series, given: dict[str, Any], context: Context) -> dict[str, Any]:
    usual: dict[str, Any] = {"series": series.fields()}
    if series.form == "lift":
        usual |= {
            "rank": LIFTED_RANK,
            "weighting": LIFTED_WEIGHTING,
            "keep_samples": "rank" not in given,
        }
        context.note("the series have one channel, so each is stored as its lifted windows")
    return usual | given


def new_settings(context: Context, given: dict[str, Any]) -> dict[str, Any]:
    """A new collection's settings: the user's, over an export's or those that suit the data."""
    options, inherited = context.options, dict(context.settings)
    if given.get("rank"):
        inherited.pop("omega", None)
    if given.get("weighting") and not inherited.get("weighting"):
        inherited.pop("metric", None)
    if given:
        inherited.pop("tuning_report", None)
    if inherited:
        context.note("a new collection takes the settings of the export")
    preparation = options.preparation() | inherited.get("preparation", {})
    settings = inherited | given | {"preparation": preparation}
    if context.series and "tuned_for" not in settings and settings.get("field") != "complex":
        settings = _for_series(context.series, settings, context)
    elif options.window and options.lags and not settings.get("rank"):
        settings["rank"] = signal_rank(options.dim or 0)
        context.note(f"each window keeps at most {settings['rank']} directions; see --rank")
    elif options.encoder and not settings.keys() & {"metric", "weighting", "tuned_for"}:
        settings = _FOR_EMBEDDINGS | settings
    return settings


def _prepared(db: Client, name: str, context: Context, settings: dict[str, Any]) -> Collection:
    """The collection, created or told its preparation once the first set has completed that."""
    if (info := describe(db, name)) is None:
        with suppress(ConflictError):
            return db.create_collection(
                name, context.options.dim or 0, **new_settings(context, settings)
            )
    elif differing := [
        key for key, value in settings.items() if key != "rank" and getattr(info, key) != value
    ]:
        raise InvalidRequestError(
            f"collection {name!r} exists with {differing[0]} {getattr(info, differing[0])}; "
            "`spanseek configure` changes its settings"
        )
    collection, is_empty = db.collection(name), not (info and info.count)
    exported = context.settings.get("preparation", {}) if is_empty else {}
    collection.remember(context.options.preparation() | exported)
    return collection


@dataclass(frozen=True)
class Added:
    sets: int
    replaced: int
    """How many of their ids the collection had already."""
    info: CollectionInfo
    repeated: list[str]
    """The items that had been given the very same samples to append before."""
    tally: Tally


def _tell_of_renaming(renamed: list[tuple[str, str]], context: Context) -> None:
    (old, new), more = renamed[0], f", and {len(renamed) - 1:,} more" * (len(renamed) > 1)
    context.doubt(
        f"{old} is the id of an item from another file, so this set was stored as {new}{more}; "
        "--replace replaces such items instead"
    )


def add_sets(
    db: Client,
    name: str,
    sets: Iterator[VectorSet],
    context: Context,
    settings: dict[str, Any],
    *,
    append_to: AppendTo | None = None,
    replace: bool = False,
) -> Added:
    """Store sets in a collection, which is created with `settings` if it does not exist."""
    first, existed = next(sets), describe(db, name) is not None
    collection = _prepared(db, name, context, settings)
    before, tally, repeated = collection.info(), Tally(), list[str]()
    add = functools.partial(
        collection.add,
        append=append_to is not None,
        append_to=append_to or "id",
        replace=replace or not before.count,
        progress=False,
    )
    renamed: list[tuple[str, str]] = []
    try:
        every = itertools.chain([first], sets)
        for batch, result in feed(add, every, context, settings.get("rank"), before):
            repeated += result.repeated
            for each, id, rank in zip(batch, result.ids, result.ranks, strict=True):
                tally.add(each, rank, id)
                renamed += [(each.id, id)] if id != each.id and not append_to else []
    except InvalidRequestError as error:
        if not existed and not collection.count():  # a second try may need another dim
            db.delete_collection(name)
        elif tally.count:
            error.message += f" ({tally.count:,} sets of earlier batches are stored)"
        raise
    after = collection.info()
    if renamed:
        _tell_of_renaming(renamed, context)
    known = max(0, tally.count - (after.count - before.count))
    if append_to == "id" and before.count and not known:
        context.doubt(
            "--append grew no item, as none has the id of one of these sets, so they were stored "
            "as new items. An id holds its file's name; --append-to label or --append-to group "
            "joins by those instead"
        )
    return Added(tally.count, known, after, repeated, tally)


def plan_for(
    sets: Iterator[VectorSet], context: Context, rank: int | None, info: CollectionInfo | None
) -> Plan:
    """What `add_sets` would store, with nothing stored. A transform may lower the ranks further."""
    first, tally = next(sets), Tally()
    settings = info.model_dump() if info else new_settings(context, {"rank": rank} if rank else {})
    cap, tolerance = rank or settings.get("rank"), settings.get("tolerance", _TOLERANCE)
    for each in itertools.chain([first], sets):
        found = true_rank(each, bool(context.options.center), tolerance)
        tally.add(each, min(found, (cap if each.basis is None else rank) or found))
    tally.foresee(context, cap, first.dim)
    return tally.plan(context)
