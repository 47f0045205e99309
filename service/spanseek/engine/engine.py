"""The engine: it carries out calls, whether they come from the API or from an embedded client."""

import functools
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from operator import methodcaller
from typing import Any, TypeVar

from spanseek.engine.changing import Changing
from spanseek.engine.collection import Collection, in_parts
from spanseek.engine.copying import Copy
from spanseek.engine.handle import Handle
from spanseek.engine.questions import Questions
from spanseek.engine.rebuilds import Rebuilds
from spanseek.engine.retuning import Retuning, tuned_changes
from spanseek.engine.searching import Searching
from spanseek.engine.settling import changes_in, manifest_for
from spanseek.engine.snapshot import SnapshotReader
from spanseek.model.backend import Catalog
from spanseek.model.errors import no_bases
from spanseek.model.meter import Meter
from spanseek.search.subspaces import first_dim
from spanseek_client import Client, ConflictError, Limits, NotFoundError, SpanseekError
from spanseek_client.protocol import replies, routes
from spanseek_client.protocol.files import read_pieces, receiving
from spanseek_client.protocol.requests import Add, Configure, CopyCollection, CreateCollection
from spanseek_client.protocol.routes import Call, R, Route, Turn
from spanseek_client.protocol.tuning import Tune, TuneCollection, Tuning
from spanseek_client.protocol.values import DEFAULT_COLLECTION

H = TypeVar("H", bound=Handle)
T = TypeVar("T")

_SERVICE_ROUTES = frozenset(routes.SERVICE_ROUTES)
_HANDLES: dict[Route[Any], type[Handle]] = {
    **dict.fromkeys(routes.ITEM_ROUTES, Collection),
    **dict.fromkeys(routes.SEARCHES, Searching),
    **dict.fromkeys(routes.QUESTIONS, Questions),
}
# On Milvus a rebuild drops the old tables, so to a request in flight the collection is gone.
_WORTH_STARTING_AGAIN = ("collection_changed", "collection_not_found")
_STARTS = 8


def _no_such_collection(name: str) -> NotFoundError:
    hint = "; adding its first item creates it" if name == DEFAULT_COLLECTION else ""
    return NotFoundError(f"there is no collection {name!r}{hint}", code="collection_not_found")


class Engine:
    """Safe to call from many threads. It is also the SDK's in-process transport.

    Routes are named after the methods that serve them, here and in the kinds of Handle.
    """

    def __init__(self, catalog: Catalog, limits: Limits | None = None) -> None:
        self.catalog, self.limits = catalog, limits or Limits()
        self._rebuilds = Rebuilds()

    def on(self, kind: type[H], name: str, meter: Meter, work: Callable[[H], T]) -> T:
        """Work on a collection, and start again if its settings change meanwhile."""
        starts, charged = 0, meter.work
        while True:
            if (backend := self.catalog.get(name)) is None:
                raise _no_such_collection(name)
            try:
                return work(kind(backend, meter))
            except SpanseekError as error:
                starts += 1
                if error.code not in _WORTH_STARTING_AGAIN or starts == _STARTS:
                    raise
            meter.work = charged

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
        return self.on(_HANDLES[route], name, meter, methodcaller(route.operation, *arguments))

    def stage(self, call: Call[Any], meter: Meter) -> Callable[[], Any]:
        """Do as much of a call as has no effect, and return what does the rest."""
        backend = call.route is routes.ADD and self.catalog.get(call.name or DEFAULT_COLLECTION)
        if not backend or (collection := Collection(backend, meter)).settings.omega is None:
            return functools.partial(self.run, call, meter)
        charged, store = meter.work, collection.stage(call.request)

        def finish() -> Any:
            try:
                return store()
            except SpanseekError as error:
                if error.code not in _WORTH_STARTING_AGAIN:
                    raise
            meter.work = charged
            return self.run(call, meter)

        return finish

    def prepare(self, call: Call[R], meter: Meter | None = None) -> Callable[[Turn], R]:
        """Each call has a meter of its own, unless it is part of another request."""
        return functools.partial(self._run_embedded, call, meter)

    def _run_embedded(self, call: Call[Any], meter: Meter | None, turn: Turn) -> Any:
        meter = meter or Meter(self.limits)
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

    def client(self, meter: Meter) -> Client:
        """For the steps of one request, which all run under its meter."""
        return Client._over(_Metered(self, meter))._silenced()

    def close(self) -> None:
        self.catalog.close()

    def _check_room(self, meter: Meter) -> None:
        meter.check("max_collections", len(self.catalog.names()) + 1, "the number of collections")

    def create_collection(self, meter: Meter, request: CreateCollection) -> replies.CollectionInfo:
        self._check_room(meter)
        return Collection(self.catalog.create(manifest_for(request, meter)), meter).info()

    def _create_default(self, request: Add) -> None:
        if not request.items or self.catalog.get(DEFAULT_COLLECTION):
            return
        settings = CreateCollection(name=DEFAULT_COLLECTION, dim=first_dim(request.items[0]))
        rehearsal = Meter(self.limits)  # a refused batch must leave no collection behind
        rehearsal.check_settings(settings)
        rehearsal.charge_items(request.items, settings)
        in_parts(request.items, settings, rehearsal, lambda *_: None)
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
        def describe(collection: Collection) -> replies.CollectionInfo:
            info = collection.info()
            info.rebuild = self._rebuilds.progress(name) or collection.backend.rebuild_elsewhere()
            return info

        return self.on(Collection, name, meter, describe)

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
        def copy(source: Handle) -> replies.CopyResult:
            if not source.settings.keep_bases:
                raise no_bases("copying into new settings", name)
            self._check_room(meter)
            made = Copy(source.backend.dump(), request, meter)
            info = Collection(self.catalog.create(made.manifest, made.parts()), meter).info()
            return replies.CopyResult(**dict(info), notes=made.notes())

        return self.on(Handle, name, meter, copy)

    def configure(self, meter: Meter, name: str, request: Configure) -> replies.Configured:
        with self._rebuilds.running(name, meter) as job:
            notes = self.on(
                Changing, name, meter, lambda it: it.configure(changes_in(request), job)
            )
        return replies.Configured(**dict(self.info(meter, name)), notes=notes)

    def tune_collection(self, meter: Meter, name: str, request: TuneCollection) -> Tuning:
        with self._rebuilds.running(name, meter) as job:
            tuning, any_own = self.on(Retuning, name, meter, lambda it: it.tune(request, job))
            if request.apply:
                changes = tuned_changes(tuning)
                self.on(
                    Changing,
                    name,
                    meter,
                    lambda it: it.configure(changes, job, own_ranks=not any_own),
                )
        return tuning

    def cancel_rebuild(self, meter: Meter, name: str) -> replies.Cancelled:
        cancelled = self._rebuilds.cancel(name) or self.on(
            Handle, name, meter, lambda it: it.backend.cancel_elsewhere()
        )
        return replies.Cancelled(cancelled=cancelled)

    def tune(self, meter: Meter, request: Tune) -> Tuning:
        from spanseek.learn.tuning import answer  # scikit-learn comes with it, and is slow to load

        return answer(request, meter)

    def get_limits(self, meter: Meter) -> Limits:
        return self.limits


@dataclass(frozen=True)
class _Metered:
    """A transport whose calls share one meter."""

    engine: Engine
    meter: Meter

    def prepare(self, call: Call[R]) -> Callable[[Turn], R]:
        return self.engine.prepare(call, self.meter)

    def close(self) -> None:
        """The engine is not its own."""
