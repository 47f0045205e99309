"""`spanseek items`, `count` and `facets`"""

import itertools
import json
from typing import Annotated

import typer

from spanseek.cli.choosing import Filter, parse_filter
from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect
from spanseek.cli.tables import doing, print_json, print_notes, print_table
from spanseek_client.protocol.values import DEFAULT_COLLECTION

_LONGEST_METADATA = 80


def _brief(metadata: object) -> str:
    text = json.dumps(metadata, ensure_ascii=False) if metadata else ""
    return text if len(text) <= _LONGEST_METADATA else f"{text[: _LONGEST_METADATA - 3]}..."


def items(
    collection: CollectionName = DEFAULT_COLLECTION,
    filter: Filter = None,
    limit: Annotated[int, typer.Option(min=0, help="The most to list; 0 is all.")] = 100,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """List items in order of id."""
    with connect(url, data) as db:
        every = db.collection(collection).items(filter=parse_filter(filter))
        listed = list(itertools.islice(every, limit or None))
        if next(every, None):
            print_notes([f"there are more than these {limit:,}; --limit 0 lists them all"])
    if as_json:
        print_json({"items": [item.model_dump() for item in listed]})
    elif listed:
        rows = [(item.id, item.label, item.rank, _brief(item.metadata)) for item in listed]
        print_table(("id", "label", "rank", "metadata"), rows, left=4)
    else:
        print("No item passes this filter." if filter else "The collection is empty.")


def count(
    collection: CollectionName = DEFAULT_COLLECTION,
    filter: Filter = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Count the items, or those that pass a filter."""
    with connect(url, data) as db:
        number = db.collection(collection).count(filter=parse_filter(filter))
    print_json({"count": number} if as_json else number)


def facets(
    field: Annotated[str, typer.Argument(help="label, rank or metadata.KEY.")] = "label",
    collection: CollectionName = DEFAULT_COLLECTION,
    filter: Filter = None,
    limit: Annotated[int | None, typer.Option(help="Only so many of the commonest.")] = None,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Count the items that have each value of a field."""
    with connect(url, data) as db, doing("counting"):
        counts = db.collection(collection).facets(field, filter=parse_filter(filter), limit=limit)
    if as_json:
        print_json({"values": [{"value": value, "count": n} for value, n in counts.items()]})
    elif counts:
        print_table((field, "items"), [(value, f"{n:,}") for value, n in counts.items()])
    else:
        print("No item has a value in this field.")
