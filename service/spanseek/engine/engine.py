"""The engine: it carries out calls, whether they come from the API or from an embedded client."""

import functools
import math
import secrets
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from spanseek.engine.backend import Catalog
from spanseek.engine.collection import Collection, each_stack
from spanseek.engine.subspaces import first_dim
from spanseek.features.probes import draw_probes
from spanseek.store.manifest import Manifest
from spanseek_client import ConflictError, NotFoundError
from spanseek_client import _replies as replies
from spanseek_client import _routes as routes
from spanseek_client._requests import Add, CreateCollection
from spanseek_client._routes import Call, R
from spanseek_client._values import DEFAULT_COLLECTION


def _no_such_collection(name: str) -> NotFoundError:
    hint = "; the first POST /subspaces creates it" if name == DEFAULT_COLLECTION else ""
    return NotFoundError(f"there is no collection {name!r}{hint}", code="collection_not_found")


class Engine:
    """Safe to call from many threads. It is also the SDK's in-process transport."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog

    def prepare(self, call: Call[R]) -> Callable[[], R]:
        return functools.partial(self.send, call)

    def send(self, call: Call[R]) -> R:
        """Carry out one call. Routes are named after the methods that serve them."""
        route, name = call.route, call.name or DEFAULT_COLLECTION
        arguments: list[Any] = [part for part in (call.id, call.request) if part is not None]
        if route is routes.ADD and name == DEFAULT_COLLECTION:
            self._create_default(call.request)
        if route in routes.SERVICE_ROUTES:
            target: Any = self
            arguments = [name, *arguments] if "{name}" in route.path else arguments
        else:
            target = self.collection(name)
        reply: R = getattr(target, route.operation)(*arguments)
        return reply

    def close(self) -> None:
        self.catalog.close()

    def collection(self, name: str) -> Collection:
        backend = self.catalog.get(name)
        if backend is None:
            raise _no_such_collection(name)
        return Collection(backend)

    def create_collection(self, request: CreateCollection) -> replies.CollectionInfo:
        seed = secrets.randbits(32) if request.seed is None else request.seed
        omega = request.omega or (1 / math.sqrt(request.rank) if request.rank else None)
        settings = request.model_copy(update={"seed": seed, "omega": omega})
        probes = draw_probes(settings.probes, settings.dim, settings.features, seed)
        return Collection(self.catalog.create(Manifest(settings, probes))).info()

    def _create_default(self, request: Add) -> None:
        if not request.items or self.catalog.get(DEFAULT_COLLECTION):
            return
        settings = CreateCollection(name=DEFAULT_COLLECTION, dim=first_dim(request.items[0]))
        each_stack(request.items, settings, len)  # a refused batch must leave no collection behind
        with suppress(ConflictError):  # another request came first
            self.create_collection(settings)

    def list_collections(self) -> replies.CollectionList:
        backends = filter(None, map(self.catalog.get, self.catalog.names()))
        return replies.CollectionList(collections=[Collection(each).info() for each in backends])

    def info(self, name: str) -> replies.CollectionInfo:
        return self.collection(name).info()

    def delete_collection(self, name: str) -> replies.DeleteResult:
        if not self.catalog.drop(name):
            raise _no_such_collection(name)
        return replies.DeleteResult(deleted=1)
