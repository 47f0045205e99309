"""What the OpenAPI document says of each operation. Tried in order, every example succeeds."""

from typing import Any, NamedTuple

NAME, ID = "shapes", "floor"


class Description(NamedTuple):
    summary: str
    example: Any = None


_TILTED = {"basis": [[1, 0], [0, 1], [0, 0.1]]}
_POINTS = {"samples": [[1, 0, 2], [2, 0.1, 1], [3, 0, 1]], "rank": 2}
_ITEMS = [
    {"id": ID, "label": "level", "basis": [[1, 0], [0, 1], [0, 0]], "metadata": {"year": 2024}},
    {"id": "wall", "label": "upright", "samples": [[x, 0, 9 - x] for x in range(6)]},
    {"id": "table", "label": "level", "samples": [[x, 9 - x, 0] for x in range(6)]},
    {"id": "pole", "label": "upright", "basis": [0, 0, 1]},
]
_LABELLED = {
    "sets": [[[x, 9 - x, 0] for x in range(6)], [[x, 1, 9 - x] for x in range(6)]],
    "labels": ["level", "upright"],
    "query_size": 1,
}

OPERATIONS = {
    "create_collection": Description("Create a collection", {"name": NAME, "dim": 3}),
    "list_collections": Description("List the collections"),
    "info": Description("Read a collection's settings and count"),
    "add": Description("Store or replace items, all or none", {"items": _ITEMS}),
    "query": Description("Find the nearest subspaces", {**_TILTED, "limit": 2, "angles": True}),
    "classify": Description("Vote among the nearest labelled items", {**_POINTS, "neighbors": 3}),
    "query_batch": Description("Run several queries", {"queries": [_TILTED, {"id": ID}]}),
    "nearest": Description(
        "Run several queries, for tables of ids and distances",
        {"bases": [_TILTED["basis"], [0, 0, 1]], "limit": 2},
    ),
    "classify_batch": Description("Run several votes", {"queries": [_TILTED, _POINTS]}),
    "embed": Description("Compute features and store nothing", {"items": [_TILTED]}),
    "recall": Description("Measure recall and latency against exact search", {"sample": 3}),
    "distances": Description("Tabulate the distances between items", {"metric": "geodesic"}),
    "duplicates": Description("Find all groups within a distance", {"max_distance": 0.1}),
    "cluster": Description("Cluster items, by a number or a distance", {"n_clusters": 2}),
    "mean": Description("Average items", {"filter": {"label": "upright"}, "rank": 1}),
    "count": Description("Count the items that pass a filter", {"filter": {"rank": 2}}),
    "facets": Description("Count the items with each value of a field", {"field": "label"}),
    "remember": Description("Record how files are prepared; set fields stay", {"center": False}),
    "probes": Description("Read the collection's probes"),
    "transform": Description("Read the numbers of the collection's transform"),
    "snapshot": Description("Download a snapshot, a tar file"),
    "export": Description("Download ids, labels, metadata, bases and samples as a .npz file"),
    "restore": Description("Create a collection from a snapshot"),
    "copy_collection": Description(
        "Copy a collection into new settings",
        {"name": "periodic-shapes", "feature_map": "periodic"},
    ),
    "tune": Description("Choose settings from labelled sets", _LABELLED),
    "configure": Description("Change a collection's settings in place", {"weighting": 1}),
    "tune_collection": Description(
        "Choose and apply settings from the kept samples", {"query_size": 1}
    ),
    "cancel_rebuild": Description("Stop a change of settings that is under way"),
    "get_limits": Description("Read the server's limits"),
    "list_items": Description("List items in order of id"),
    "find_items": Description("List the items that pass a filter", {"filter": {"rank": 2}}),
    "get": Description("Read an item"),
    "patch": Description("Change an item's label or metadata", {"label": "flat"}),
    "get_item": Description("Read an item, with its id in the body", {"id": ID, "basis": True}),
    "samples": Description("Read an item's kept samples", {"id": "wall"}),
    "update_item": Description(
        "Change an item's label or metadata, with its id in the body", {"id": ID, "label": "level"}
    ),
    "set_metadata": Description(
        "Set one key in the metadata of many items", {"key": "cluster", "values": {ID: 0}}
    ),
    "delete": Description("Delete items by id or filter", {"filter": {"label": "upright"}}),
    "delete_one": Description("Delete an item"),
    "delete_collection": Description("Delete a collection with all its items"),
}
