"""`spanseek add`"""

from typing import Annotated, Any

import typer

from spanseek.cli import settings
from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect
from spanseek.cli.plans import summary
from spanseek.cli.reading import Label, Paths, Rank, reads_files
from spanseek.cli.tables import print_json, print_notes, printable, progress_bar
from spanseek.readers.feeding import context_for, describe
from spanseek.readers.reading import read_sets
from spanseek.readers.sets import some_of
from spanseek.readers.storing import Added, add_sets
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.values import DEFAULT_COLLECTION


def _outcome(added: Added, append: bool) -> str:
    count, known = added.sets - len(added.repeated), added.replaced - len(added.repeated)
    how = f", appending {known:,} to items" if append else f", replacing {known:,}"
    text = f"Added {count:,} set{'s' * (count != 1)} of dim {added.info.dim}"
    text += f"{how} with the same ids." if known > 0 else "."
    if added.repeated:
        text += f" Passed over {len(added.repeated):,} whose samples had been appended before: "
        text += f"{some_of(added.repeated)}."
    return f"{text} Collection {added.info.name} holds {added.info.count:,}."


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
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace even the items that other files gave.")
    ] = False,
    feature_map: settings.FeatureMap = None,
    features: settings.Features = None,
    probes: settings.Probes = None,
    omega: settings.Omega = None,
    metric: settings.DefaultMetric = None,
    weighting: settings.Weighting = None,
    seed: settings.Seed = None,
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
        seed=seed,
    )
    if append and replace:
        raise InvalidRequestError("give --append or --replace, not both")
    reading |= settings.given(label=label)
    with connect(url, data, create=True) as db, progress_bar("Adding") as advance:
        context = context_for(describe(db, collection), reading, condense=True)
        sets = read_sets(paths, context, advance)
        added = add_sets(db, collection, sets, context, wanted, append=append, replace=replace)
    plan = added.tally.plan(context)
    print_notes(plan.notes, plan.warnings)
    if as_json:
        counts = {"added": added.sets, "replaced": 0 if append else added.replaced}
        details = {"collection": added.info.model_dump(), "plan": plan.model_dump()}
        print_json(counts | ({"repeated": added.repeated} if append else {}) | details)
        return
    for line in (*summary(plan), _outcome(added, append)):
        print(printable(line))
