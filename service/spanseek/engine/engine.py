"""The engine: it carries out calls, whether they come from the API or from an embedded client."""

import functools
import math
import secrets
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from spanseek.engine.collection import Collection, in_parts
from spanseek.engine.copying import Copy, copy_settings
from spanseek.engine.questions import Questions
from spanseek.engine.snapshot import SnapshotReader
from spanseek.features.probes import draw_probes
from spanseek.model.backend import Catalog
from spanseek.model.errors import no_bases
from spanseek.model.manifest import Manifest
from spanseek.model.meter import Meter
from spanseek.search.subspaces import first_dim
from spanseek_client import ConflictError, Limits, NotFoundError, SpanseekError
from spanseek_client.protocol import replies, routes
from spanseek_client.protocol.files import read_pieces, receiving
from spanseek_client.protocol.requests import Add, CopyCollection, CreateCollection
from spanseek_client.protocol.routes import Call, R, Turn
from spanseek_client.protocol.tuning import Tune, Tuning
from spanseek_client.protocol.values import DEFAULT_COLLECTION

_SERVICE_ROUTES = frozenset(routes.SERVICE_ROUTES)
_QUESTIONS = frozenset(routes.QUESTIONS)


def _no_such_collection(name: str) -> NotFoundError:
    hint = "; adding its first item creates it" if name == DEFAULT_COLLECTION else ""
    return NotFoundError(f"there is no collection {name!r}{hint}", code="collection_not_found")


class Engine:
    """Safe to call from many threads. It is also the SDK's in-process transport.

    Routes are named after the methods that serve them, here, in Collection and in Questions.
    """

    def __init__(self, catalog: Catalog, limits: Limits | None = None) -> None:
        self.catalog, self.limits = catalog, limits or Limits()

    def run(self, call: Call[Any], meter: Meter) -> Any:
        """Carry out one call. It gives a reply model, or for a download the pieces of a file."""
        route, name = call.route, call.name or DEFAULT_COLLECTION
        arguments: tuple[Any, ...] = () if call.request is None else (call.request,)
        if call.id is not None:
            arguments = (call.id, *arguments)
        if route in _SERVICE_ROUTES:
            named = [name] if "{name}" in route.path else []
            return getattr(self, route.operation)(meter, *named, *arguments)
        if route is routes.ADD and name == DEFAULT_COLLECTION:
            self._create_default(call.request)
        collection = self.collection(name, meter)
        target = Questions(collection.backend, meter) if route in _QUESTIONS else collection
        return getattr(target, route.operation)(*arguments)

    def stage(self, call: Call[Any], meter: Meter) -> Callable[[], Any]:
        """Do as much of a call as has no effect, and return what does the rest."""
        backend = call.route is routes.ADD and self.catalog.get(call.name or DEFAULT_COLLECTION)
        if backend and backend.manifest.settings.omega is not None:
            return Collection(backend, meter).stage(call.request)
        return functools.partial(self.run, call, meter)

    def prepare(self, call: Call[R]) -> Callable[[Turn], R]:
        return functools.partial(self._run_embedded, call)

    def _run_embedded(self, call: Call[Any], turn: Turn) -> Any:
        meter = Meter(self.limits)
        if turn:  # a call in a series, which moves no file
            finish = self.stage(call, meter)
            turn.result()
            return finish()
        if call.file is None:
            return self.run(call, meter)
        if call.route.uploads:
            return self.run(Call(call.route, read_pieces(call.file), call.name), meter)
        with receiving(call.file) as write:
            for piece in self.run(call, meter):
                write(piece)
        return replies.Reply()

    def close(self) -> None:
        self.catalog.close()

    def collection(self, name: str, meter: Meter) -> Collection:
        backend = self.catalog.get(name)
        if backend is None:
            raise _no_such_collection(name)
        return Collection(backend, meter)

    def _manifest(self, meter: Meter, request: CreateCollection) -> Manifest:
        meter.check_settings(request)
        self._check_room(meter)
        seed = secrets.randbits(32) if request.seed is None else request.seed
        omega = request.omega or (1 / math.sqrt(request.rank) if request.rank else None)
        settings = request.model_copy(update={"seed": seed, "omega": omega})
        return Manifest(
            settings, draw_probes(settings.probes, settings.stored_dim, settings.features, seed)
        )

    def _check_room(self, meter: Meter) -> None:
        meter.check("max_collections", len(self.catalog.names()) + 1, "the number of collections")

    def create_collection(self, meter: Meter, request: CreateCollection) -> replies.CollectionInfo:
        return Collection(self.catalog.create(self._manifest(meter, request)), meter).info()

    def _create_default(self, request: Add) -> None:
        if not request.items or self.catalog.get(DEFAULT_COLLECTION):
            return
        settings = CreateCollection(name=DEFAULT_COLLECTION, dim=first_dim(request.items[0]))
        rehearsal = Meter(self.limits)  # a refused batch must leave no collection behind
        rehearsal.check_settings(settings)
        rehearsal.charge_items(request.items, settings)
        in_parts(request.items, settings, rehearsal, lambda _: None)
        with suppress(ConflictError):  # another request came first
            self.create_collection(rehearsal, settings)

    def list_collections(self, meter: Meter) -> replies.CollectionList:
        listing = replies.CollectionList(collections=[], unavailable={})
        for name in self.catalog.names():
            try:
                listing.collections.append(self.info(meter, name))
            except NotFoundError:
                pass  # deleted just now
            except SpanseekError as error:
                self.catalog.check_ready()
                listing.unavailable[name] = error.message
        return listing

    def info(self, meter: Meter, name: str) -> replies.CollectionInfo:
        return self.collection(name, meter).info()

    def delete_collection(self, meter: Meter, name: str) -> replies.DeleteResult:
        if not self.catalog.drop(name):
            raise _no_such_collection(name)
        return replies.DeleteResult(deleted=1)

    def restore(self, meter: Meter, name: str, pieces: Iterable[bytes]) -> replies.CollectionInfo:
        self._check_room(meter)
        snapshot = SnapshotReader(pieces, name, meter)
        return Collection(self.catalog.create(snapshot.manifest, snapshot.parts()), meter).info()

    def copy_collection(
        self, meter: Meter, name: str, request: CopyCollection
    ) -> replies.CopyResult:
        source = self.collection(name, meter)
        if not source.settings.keep_bases:
            raise no_bases("copying into new settings", name)
        dump = source.backend.dump()
        manifest = self._manifest(meter, copy_settings(dump, request))
        copy = Copy(dump, manifest, request)
        info = Collection(self.catalog.create(manifest, copy.parts()), meter).info()
        return replies.CopyResult(**dict(info), notes=copy.notes())

    def tune(self, meter: Meter, request: Tune) -> Tuning:
        from spanseek.learn.tuning import answer  # scikit-learn comes with it, and is slow to load

        return answer(request, meter)

    def get_limits(self, meter: Meter) -> Limits:
        return self.limits
