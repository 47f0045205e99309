"""`spanseek add`"""

import dataclasses
from typing import Annotated, Any

import typer

from spanseek.cli import settings
from spanseek.cli.cautions import print_cautions, where
from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect, finish_indexing
from spanseek.cli.plans import summary
from spanseek.cli.reading import Label, Paths, Rank, reads_files
from spanseek.cli.tables import print_json, print_notes, printable, progress_bar
from spanseek.cli.tune import (
    HoldOutColumn,
    HoldOutKey,
    HoldOutPattern,
    Ordered,
    QuerySize,
    Unknown,
    aim_of,
    check_aim,
    tune_paths,
)
from spanseek.readers.feeding import context_for, describe_with_labels
from spanseek.readers.plan import Plan
from spanseek.readers.reading import read_sets
from spanseek.readers.sets import flag, some_of
from spanseek.readers.storing import Added, add_sets
from spanseek_client import Collection, CollectionInfo, InvalidRequestError, SpanseekError, Tuning
from spanseek_client.protocol.settings import TUNED
from spanseek_client.protocol.values import DEFAULT_COLLECTION, AppendTo


def _outcome(added: Added, append: bool) -> str:
    count, known = added.sets - len(added.repeated), added.replaced - len(added.repeated)
    how = (
        f", appending {known:,} to stored items"
        if append
        else f", replacing {known:,} with the same ids"
    )
    text = f"Added {count:,} set{'s' * (count != 1)} of dim {added.info.dim}"
    text += f"{how}." if known > 0 else "."
    if added.repeated:
        text += f" Passed over {len(added.repeated):,} whose samples had been appended before: "
        text += f"{some_of(added.repeated)}."
    return f"{text} Collection {added.info.name} holds {added.info.count:,}."


def _check_tunable(info: CollectionInfo | None, wanted: dict[str, Any]) -> None:
    for name in TUNED:
        if name in wanted:
            raise InvalidRequestError(f"{flag(name)} does not apply with --tune, which chooses it")
    if info and not info.keep_samples:
        raise InvalidRequestError(
            f"collection {info.name!r} exists and keeps no samples, so it cannot be tuned where it "
            "is; leave --tune out to add to it, or name a new one with --collection",
            code="samples_not_kept",
        )


def _tune_after_adding(collection: Collection, aim: dict[str, Any]) -> Tuning:
    try:
        return collection.tune(**aim)
    except SpanseekError as error:
        error.message = f"the sets are stored, but the settings are as they were: {error.message}"
        raise


def _is_worth_tuning(plan: Plan, info: CollectionInfo) -> bool:
    labels = [each.label for each in plan.labels]
    has_samples = plan.sets[0].kind == "samples" and info.field == "real"
    return has_samples and len(labels) > 1 and None not in labels


@reads_files
def add(
    reading: dict[str, Any],
    paths: Paths,
    collection: CollectionName = DEFAULT_COLLECTION,
    rank: Rank = None,
    label: Label = None,
    append: Annotated[
        bool, typer.Option("--append", help="Join the samples to the items with the same ids.")
    ] = False,
    append_to: Annotated[
        AppendTo | None,
        typer.Option(
            help="Append each set to the one item that has its id, its label or its group."
        ),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace even the items that other files gave.")
    ] = False,
    previews: Annotated[
        bool, typer.Option("--previews", help="Keep a small picture of each set, for the console.")
    ] = False,
    tune: Annotated[
        bool,
        typer.Option(
            "--tune", help="Also choose the collection's settings.", rich_help_panel="Tuning"
        ),
    ] = False,
    query_size: QuerySize = None,
    unknown: Unknown = None,
    ordered: Ordered = None,
    hold_out_pattern: HoldOutPattern = None,
    hold_out_column: HoldOutColumn = None,
    groups: HoldOutKey = None,
    feature_map: settings.FeatureMap = None,
    features: settings.Features = None,
    probes: settings.Probes = None,
    omega: settings.Omega = None,
    metric: settings.DefaultMetric = None,
    weighting: settings.Weighting = None,
    classifier: settings.Classifier = None,
    neighbors: settings.Neighbors = None,
    reject_distance: settings.RejectDistance = None,
    field: settings.Field = None,
    seed: settings.Seed = None,
    keep_samples: settings.KeepSamples = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Index images, video, sound, tables or arrays. Adding the same files again replaces."""
    wanted = settings.given(
        rank=rank,
        feature_map=feature_map,
        features=features,
        probes=probes,
        omega=omega,
        metric=metric,
        weighting=weighting,
        classifier=classifier,
        neighbors=neighbors,
        reject_distance=reject_distance,
        field=field,
        seed=seed,
        keep_samples=keep_samples,
    )
    aim = aim_of(query_size, unknown, ordered, hold_out_pattern, hold_out_column, groups)
    append_to = append_to or ("id" if append else None)
    if aim and not tune:
        raise InvalidRequestError(f"{flag(next(iter(aim)))} does not apply without --tune")
    if append_to and replace:
        raise InvalidRequestError("give --append or --replace, not both")
    reading |= settings.given(label=label)
    with connect(url, data, create=True) as db:
        (info, labels), tuning = describe_with_labels(db, collection), None
        if tune:
            _check_tunable(info, wanted)
            check_aim(aim, in_place=info is not None)
        if tune and info is None:
            tuned = tune_paths(paths, reading, None, aim)
            tuning, reading = tuned.tuning, reading | tuned.reading
            wanted = tuning.settings | wanted | {"tuning_report": tuning.report}
        context = context_for(info, reading, labels, condense=True)
        context.previews = previews
        with progress_bar("Adding") as advance:
            sets = read_sets(paths, context, advance)
            added = add_sets(
                db, collection, sets, context, wanted, append_to=append_to, replace=replace
            )
        target = db.collection(collection)
        if tune and info:
            tuning = _tune_after_adding(target, aim)
            added = dataclasses.replace(added, info=target.info())
        if data:
            finish_indexing(target)
    plan, append = added.tally.plan(context), append_to is not None
    print_notes(plan.notes, plan.warnings)
    print_cautions(added.info.warnings, where(collection, url, data))
    if info is None and not (tune or added.info.warnings) and _is_worth_tuning(plan, added.info):
        way = (
            "`spanseek tune` or `add --tune`"
            if added.info.keep_samples
            else "a new collection with `add --tune`"
        )
        print_notes([f"these sets have labels, so {way} could choose the settings for them"])
    if as_json:
        counts = {"added": added.sets, "replaced": 0 if append else added.replaced}
        details = {"collection": added.info.model_dump(), "plan": plan.model_dump()}
        details |= (
            {"tuning": tuning.model_dump(mode="json", exclude={"settings"})} if tuning else {}
        )
        print_json(counts | ({"repeated": added.repeated} if append else {}) | details)
        return
    if tuning:
        print(f"{tuning.report}\n")
    for line in (*summary(plan), _outcome(added, append)):
        print(printable(line))
