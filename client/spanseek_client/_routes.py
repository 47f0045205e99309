"""The table of routes, from which the server, its OpenAPI document and the SDK are all built."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from spanseek_client import _replies as replies
from spanseek_client import _requests as requests

R = TypeVar("R", bound=replies.Reply)

COLLECTION = "/collections/{name}"


@dataclass(frozen=True, eq=False)
class Route(Generic[R]):
    """One operation of the service."""

    operation: str
    method: str
    path: str
    request: type[requests.Request] | None
    """Travels in the query string of a GET, and in the body otherwise."""
    reply: type[R]
    repeatable: bool = True
    """Whether sending it twice does the same as sending it once."""


@dataclass(frozen=True)
class Call(Generic[R]):
    """A route with its arguments."""

    route: Route[R]
    request: Any = None
    name: str | None = None
    id: str | None = None


def _within(
    operation: str, method: str, path: str, request: type[requests.Request] | None, reply: type[R]
) -> Route[R]:
    return Route(operation, method, COLLECTION + path, request, reply)


ADD = _within("add", "POST", "/subspaces", requests.Add, replies.AddResult)
LIST = _within("list_items", "GET", "/subspaces", requests.ListItems, replies.Page)
GET = _within("get", "GET", "/subspaces/{id}", requests.Get, replies.Item)
PATCH = _within("patch", "PATCH", "/subspaces/{id}", requests.Patch, replies.Item)
DELETE_ONE = _within("delete_one", "DELETE", "/subspaces/{id}", None, replies.DeleteResult)
DELETE = _within("delete", "POST", "/subspaces/delete", requests.Delete, replies.DeleteResult)
QUERY = _within("query", "POST", "/query", requests.Query, replies.QueryResult)
CLASSIFY = _within("classify", "POST", "/classify", requests.Classify, replies.Classification)
QUERY_BATCH = _within(
    "query_batch", "POST", "/query/batch", requests.QueryBatch, replies.QueryResults
)
CLASSIFY_BATCH = _within(
    "classify_batch", "POST", "/classify/batch", requests.ClassifyBatch, replies.Classifications
)
RECALL = _within("recall", "POST", "/recall", requests.Recall, replies.RecallReport)
EMBED = _within("embed", "POST", "/embed", requests.Embed, replies.Embedding)

CREATE_COLLECTION = Route(
    "create_collection",
    "POST",
    "/collections",
    requests.CreateCollection,
    replies.CollectionInfo,
    repeatable=False,
)
LIST_COLLECTIONS = Route("list_collections", "GET", "/collections", None, replies.CollectionList)
INFO = Route("info", "GET", COLLECTION, None, replies.CollectionInfo)
DELETE_COLLECTION = Route(
    "delete_collection", "DELETE", COLLECTION, None, replies.DeleteResult, repeatable=False
)

ITEM_ROUTES: tuple[Route[Any], ...] = (
    *(QUERY, CLASSIFY, QUERY_BATCH, CLASSIFY_BATCH, EMBED, RECALL),
    *(ADD, LIST, DELETE, GET, PATCH, DELETE_ONE),
)
"""These also exist at the root, where they mean the default collection."""

SERVICE_ROUTES: tuple[Route[Any], ...] = (
    *(CREATE_COLLECTION, LIST_COLLECTIONS, INFO, DELETE_COLLECTION),
)
