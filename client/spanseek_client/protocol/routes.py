"""The table of routes, from which the server, its OpenAPI document and the SDK are all built."""

from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from spanseek_client.protocol import analysis, replies, requests, tuning
from spanseek_client.protocol.limits import Limits

R = TypeVar("R", bound=replies.Reply)

DEFAULT_URL = "http://127.0.0.1:8000"
COLLECTION = "/collections/{name}"

Turn = Future[Any] | None
"""The call that must have succeeded before this one takes effect."""


@dataclass(frozen=True, eq=False)
class Route(Generic[R]):
    """One operation of the service."""

    operation: str
    method: str
    path: str
    request: type[requests.Request] | None
    """Travels in the query string of a GET, and in the body otherwise."""
    reply: type[R]
    writes: bool = False
    repeatable: bool = True
    """Whether sending it twice does the same as sending it once."""
    lengthy: bool = False
    """Whether its time grows with the collection, so that no timeout fits."""
    downloads: str | None = None
    """The media type of the file that it answers with, in place of JSON."""
    uploads: str | None = None
    """The media type of the file that it takes, in place of JSON."""


@dataclass(slots=True)
class Call(Generic[R]):
    """A route with its arguments."""

    route: Route[R]
    request: Any = None
    name: str | None = None
    id: str | None = None
    file: Path | None = None
    """The local end of a download or an upload."""


_ITEMS, _ITEM = f"{COLLECTION}/subspaces", f"{COLLECTION}/subspaces/{{id}}"


def _reads(operation: str, request: type[requests.Request], reply: type[R]) -> Route[R]:
    return Route(operation, "POST", f"{COLLECTION}/{operation.replace('_', '/')}", request, reply)


def _asks(operation: str, request: type[requests.Request], reply: type[R]) -> Route[R]:
    return Route(operation, "POST", f"{COLLECTION}/{operation}", request, reply, lengthy=True)


def _download(operation: str, media_type: str) -> Route[replies.Reply]:
    path = f"{COLLECTION}/{operation}"
    return Route(operation, "GET", path, None, replies.Reply, lengthy=True, downloads=media_type)


QUERY = _reads("query", requests.Query, replies.QueryResult)
CLASSIFY = _reads("classify", requests.Classify, replies.Classification)
QUERY_BATCH = _reads("query_batch", requests.QueryBatch, replies.QueryResults)
CLASSIFY_BATCH = _reads("classify_batch", requests.ClassifyBatch, replies.Classifications)
NEAREST = _reads("nearest", requests.Nearest, replies.Neighbours)
EMBED = _reads("embed", requests.Embed, replies.Embedding)
RECALL = _reads("recall", requests.Recall, replies.RecallReport)
LIST = Route("list_items", "GET", _ITEMS, requests.ListItems, replies.Page)
FIND = Route("find_items", "POST", f"{_ITEMS}/list", requests.FindItems, replies.Page)
GET = Route("get", "GET", _ITEM, requests.Get, replies.Item)
ADD = Route("add", "POST", _ITEMS, requests.Add, replies.AddResult, writes=True)
PATCH = Route("patch", "PATCH", _ITEM, requests.Patch, replies.Item, writes=True)
GET_ITEM = Route("get_item", "POST", f"{_ITEMS}/get", requests.GetItem, replies.Item)
SAMPLES = Route("samples", "POST", f"{_ITEMS}/samples", requests.GetSamples, replies.KeptSamples)
UPDATE_ITEM = Route(
    "update_item", "POST", f"{_ITEMS}/update", requests.UpdateItem, replies.Item, writes=True
)
SET_METADATA = Route(
    "set_metadata",
    "POST",
    f"{_ITEMS}/metadata",
    requests.SetMetadata,
    replies.UpdateResult,
    writes=True,
)
DELETE_ONE = Route("delete_one", "DELETE", _ITEM, None, replies.DeleteResult, writes=True)
DELETE = Route(
    "delete", "POST", f"{_ITEMS}/delete", requests.Delete, replies.DeleteResult, writes=True
)
REMEMBER = Route(
    "remember",
    "PATCH",
    f"{COLLECTION}/preparation",
    requests.Preparation,
    replies.CollectionInfo,
    writes=True,
)
PROBES = Route("probes", "GET", f"{COLLECTION}/probes", None, replies.ProbeArrays, lengthy=True)
TRANSFORM = Route(
    "transform", "GET", f"{COLLECTION}/transform", None, replies.TransformArrays, lengthy=True
)
COUNT = _reads("count", analysis.CountItems, analysis.ItemCount)
FACETS = _asks("facets", analysis.Facets, analysis.FacetCounts)
DISTANCES = _asks("distances", analysis.Distances, analysis.DistanceTable)
DUPLICATES = _asks("duplicates", analysis.Duplicates, analysis.DuplicateGroups)
CLUSTER = _asks("cluster", analysis.Cluster, analysis.Clustering)
MEAN = _asks("mean", analysis.Mean, analysis.MeanSubspace)
SNAPSHOT = _download("snapshot", "application/x-tar")
EXPORT = _download("export", "application/zip")

_ONCE: dict[str, Any] = {"writes": True, "repeatable": False}
_INFO = replies.CollectionInfo

LIMITS = Route("get_limits", "GET", "/limits", None, Limits)
TUNE = Route("tune", "POST", "/tune", tuning.Tune, tuning.Tuning, lengthy=True)
LIST_COLLECTIONS = Route("list_collections", "GET", "/collections", None, replies.CollectionList)
INFO = Route("info", "GET", COLLECTION, None, _INFO)
CREATE_COLLECTION = Route(
    "create_collection", "POST", "/collections", requests.CreateCollection, _INFO, **_ONCE
)
DELETE_COLLECTION = Route(
    "delete_collection", "DELETE", COLLECTION, None, replies.DeleteResult, **_ONCE
)
COPY_COLLECTION = Route(
    "copy_collection",
    "POST",
    f"{COLLECTION}/copy",
    requests.CopyCollection,
    replies.CopyResult,
    lengthy=True,
    **_ONCE,
)
CONFIGURE = Route(
    "configure",
    "POST",
    f"{COLLECTION}/configure",
    requests.Configure,
    replies.Configured,
    writes=True,
    lengthy=True,
)
TUNE_COLLECTION = Route(
    "tune_collection",
    "POST",
    f"{COLLECTION}/tune",
    tuning.TuneCollection,
    tuning.Tuning,
    writes=True,
    lengthy=True,
)
CANCEL_REBUILD = Route(
    "cancel_rebuild", "DELETE", f"{COLLECTION}/rebuild", None, replies.Cancelled, **_ONCE
)
RESTORE = Route(
    "restore",
    "POST",
    f"{COLLECTION}/restore",
    None,
    _INFO,
    lengthy=True,
    uploads="application/octet-stream",
    **_ONCE,
)

SEARCHES: tuple[Route[Any], ...] = (QUERY, CLASSIFY, QUERY_BATCH, CLASSIFY_BATCH, NEAREST, RECALL)

QUESTIONS: tuple[Route[Any], ...] = (COUNT, FACETS, DISTANCES, DUPLICATES, CLUSTER, MEAN)
"""The routes that ask about many items at once."""

ITEM_ROUTES: tuple[Route[Any], ...] = (
    *SEARCHES,
    *(EMBED, ADD, LIST, FIND, GET_ITEM, SAMPLES, UPDATE_ITEM, SET_METADATA, DELETE),
    *(GET, PATCH, DELETE_ONE),
    *QUESTIONS,
    *(REMEMBER, PROBES, TRANSFORM, SNAPSHOT, EXPORT),
)
"""These also exist at the root, where they mean the default collection."""

SERVICE_ROUTES: tuple[Route[Any], ...] = (
    *(LIMITS, LIST_COLLECTIONS, INFO, TUNE),
    *(CREATE_COLLECTION, DELETE_COLLECTION, COPY_COLLECTION, RESTORE),
    *(CONFIGURE, TUNE_COLLECTION, CANCEL_REBUILD),
)
