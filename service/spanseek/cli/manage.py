"""`spanseek collections`, `info` and `delete`"""

import warnings
from typing import Annotated

import typer

from spanseek.cli.cautions import as_text, where
from spanseek.cli.choosing import Filter, parse_filter
from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect
from spanseek.cli.tables import doing, print_json, print_notes, print_table, printable
from spanseek.readers.sets import some_of
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.values import DEFAULT_COLLECTION


def collections(as_json: AsJson = False, url: Url = None, data: Data = None) -> None:
    """List the collections."""
    with connect(url, data) as db, warnings.catch_warnings(record=True) as unavailable:
        infos = db.list_collections()
    print_notes(str(warning.message) for warning in unavailable)
    if as_json:
        print_json({"collections": [info.model_dump() for info in infos]})
    elif infos:
        rows = [(i.name, i.feature_map, i.metric, i.dim, i.rank, f"{i.count:,}") for i in infos]
        print_table(("name", "features", "metric", "dim", "rank", "items"), rows, left=3)
    else:
        print("There are no collections. `spanseek add PATH` makes one.")


def info(
    name: Annotated[str | None, typer.Argument(help="The same as --collection.")] = None,
    collection: CollectionName = DEFAULT_COLLECTION,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Show a collection's settings, its size, and how its files are prepared."""
    with connect(url, data) as db:
        found = db.collection(name or collection).info()
    fields = found.model_dump()
    if as_json:
        print_json(fields)
        return
    report = fields.pop("tuning_report", None)
    fields.pop("warnings", None)
    if tuned_for := found.tuned_for:
        aim = tuned_for.model_dump(exclude={"labels"}, exclude_defaults=True)
        fields["tuned_for"] = ", ".join(
            [f"{len(tuned_for.labels):,} labels", *(f"{key} {value}" for key, value in aim.items())]
        )
    if found.series:
        fields["series"] = str(found.series)
    if limits := found.reject_by_size:
        ends = (f"{each.distance:.4g} for {each.samples:,}" for each in (limits[0], limits[-1]))
        fields["reject_by_size"] = f"from {' to '.join(ends)} samples"
    if rebuild := found.rebuild:
        fields["rebuild"] = f"{rebuild.step}, {rebuild.done:,} of {rebuild.total:,}"
    fields |= fields.pop("preparation") or {}
    fields.pop("more_preparation", None)
    if units := fields.pop("units", None):
        fields["units"] = some_of([f"{name}: {unit}" for name, unit in units.items()], 8)
    if names := fields.get("column_names"):
        fields["column_names"] = some_of(names, 8)
    if transform := fields["transform"]:
        rows = found.series.sample_dim(found.dim) if found.series else found.dim
        matrix = transform["columns"] and f"a {rows} × {transform['columns']} matrix"
        fields["transform"] = ", then ".join(
            filter(None, [transform["offset"] and "an offset", matrix])
        )
    print_table(("setting", "value"), [pair for pair in fields.items() if pair[1] is not None], 2)
    if report:
        print("", *map(printable, report.splitlines()), sep="\n")
    for caution in found.warnings:
        print(f"\nwarning: {printable(as_text(caution, where(found.name, url, data)))}")


def delete(
    ids: Annotated[list[str] | None, typer.Argument(help="The items to delete.")] = None,
    collection: CollectionName = DEFAULT_COLLECTION,
    filter: Filter = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Delete the collection itself.")
    ] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask before --all.")] = False,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Delete items by id or by filter, or a whole collection."""
    if sum(map(bool, (ids, filter, everything))) != 1:
        raise InvalidRequestError("give ids, or --filter, or --all for the whole collection")
    with connect(url, data, write=True) as db:
        if everything:
            if not yes:
                typer.confirm(
                    f"Delete collection {collection} with all its items?", abort=True, err=True
                )
            db.delete_collection(collection)
            deleted, what = 1, f"collection {collection}"
        else:
            with doing("deleting"):
                deleted = db.collection(collection).delete(ids or None, filter=parse_filter(filter))
            what = f"{deleted:,} item{'s' * (deleted != 1)}"
            if ids and not deleted:
                raise InvalidRequestError(f"no item in {collection} has such an id")
    if as_json:
        print_json({"deleted": deleted})
    else:
        print(f"Deleted {what}.")
