"""`spanseek add`"""

from typing import Annotated, Any

import typer

from spanseek.cli import settings
from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect
from spanseek.cli.reading import Paths, Rank, reads_files
from spanseek.cli.tables import print_json, print_notes, progress_bar
from spanseek.readers.feeding import add_sets, context_for, describe
from spanseek.readers.reading import read_sets
from spanseek_client.protocol.values import DEFAULT_COLLECTION


@reads_files
def add(
    reading: dict[str, Any],
    paths: Paths,
    collection: CollectionName = DEFAULT_COLLECTION,
    rank: Rank = None,
    label: Annotated[str | None, typer.Option(help="The label of every set.")] = None,
    feature_map: settings.FeatureMap = None,
    features: settings.Features = None,
    probes: settings.Probes = None,
    omega: settings.Omega = None,
    metric: settings.DefaultMetric = None,
    seed: settings.Seed = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Index images, MATLAB and NumPy files, tables or sound. Adding again replaces."""
    wanted = settings.given(
        rank=rank,
        feature_map=feature_map,
        features=features,
        probes=probes,
        omega=omega,
        metric=metric,
        seed=seed,
    )
    with connect(url, data, create=True) as db, progress_bar("Adding") as advance:
        context = context_for(describe(db, collection), reading | settings.given(label=label))
        added = add_sets(db, collection, read_sets(paths, context, advance), context, wanted)
    print_notes(context.report())
    if as_json:
        print_json(
            {"added": added.sets, "replaced": added.replaced, "collection": added.info.model_dump()}
        )
        return
    replaced = f", replacing {added.replaced:,} with the same ids" if added.replaced else ""
    print(
        f"Added {added.sets:,} set{'s' * (added.sets != 1)} of dim {added.info.dim}{replaced}.",
        end=" ",
    )
    print(f"Collection {collection} holds {added.info.count:,}.")
