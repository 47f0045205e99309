"""The console's own routes. For everything else the page calls the public API."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from spanseek.console import pictures
from spanseek.console.uploads import read_upload, split_upload
from spanseek.engine.engine import Engine
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.spaces import space_of
from spanseek.model.backend import Reader
from spanseek.model.meter import Meter
from spanseek.model.summaries import Span
from spanseek.readers.arrays.exports import way_back
from spanseek.readers.feeding import context_for, describe, runs
from spanseek.readers.plan import Plan
from spanseek.readers.sets import VectorSet
from spanseek.readers.storing import add_sets, plan_for
from spanseek.search.compare import stored_bases
from spanseek.search.subspaces import span_for
from spanseek_client import Client, InvalidRequestError
from spanseek_client.protocol.arrays import Matrix
from spanseek_client.protocol.limits import enforce
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.requests import CreateCollection, Request, Search, Subspace
from spanseek_client.protocol.routes import Call, Route
from spanseek_client.protocol.values import Id

STATIC = Path(__file__).parent / "static"

_QUERY_SETS, _MAP_POINTS, _SHOWN_VECTORS = 24, 500, 6


class _Added(Reply):
    sets: int
    replaced: int
    notes: list[str]
    plan: Plan


class _Planned(Reply):
    plan: Plan


class _Query(Reply):
    id: str
    basis: Matrix | None = None
    samples: Matrix | None = None
    """In place of the basis, where the singular values count."""


class _Queries(Reply):
    sets: list[_Query]
    notes: list[str]


class _Wanted(Request):
    ids: list[Id] = Field(max_length=100)
    query: Search | None = None


class _Pictures(Reply):
    query: list[str] = Field(default_factory=list)
    bases: dict[str, list[str]] = Field(default_factory=dict)
    pairs: dict[str, list[str]] = Field(default_factory=dict)


class _Map(Reply):
    points: list[tuple[str, str | int | None, float, float]]


def _upload(engine: Engine, name: str, pieces: Iterable[bytes], most: int | None) -> Any:
    header, contents = split_upload(pieces)
    caps = {"max_bytes": 8 * engine.limits.max_body_bytes, "max_pixels": 50_000_000}
    context = context_for(describe(Client._over(engine), name), header.options | caps)
    if header.settings.keys() - {"rank", "feature_map", "metric"}:
        raise InvalidRequestError("the console sets only rank, feature_map and metric")
    return header.settings, *read_upload(header, contents, context, most)


def _add(engine: Engine, name: str, pieces: Iterable[bytes], _: Meter) -> _Added:
    settings, sets, context = _upload(engine, name, pieces, None)
    added = add_sets(Client._over(engine), name, iter(sets), context, settings)
    return _Added(
        sets=added.sets,
        replaced=added.replaced,
        notes=context.report(),
        plan=added.tally.plan(context),
    )


def _plan(engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter) -> _Planned:
    """What adding the files would store. The collection need not exist."""
    settings, sets, context = _upload(engine, name, pieces, None)
    info = describe(Client._over(engine), name)
    rank = Subspace.parse({"samples": [[1.0]], "rank": settings.get("rank")}).rank

    def checked() -> Iterator[VectorSet]:
        for each in sets:
            meter.checkpoint()
            yield each

    most = sum(each.vectors.size * min(each.vectors.shape) for each in sets)
    enforce(meter.limits, "max_work", most, "the work of finding these sets' ranks")
    return _Planned(plan=plan_for(checked(), context, rank, info))


def _query(id: str, span: Span, settings: CreateCollection) -> _Query:
    """What gives this span again when the page sends it back through any transform."""
    if settings.transform is None and not settings.weighting:
        return _Query(id=id, basis=span.basis.T.astype(np.float32))
    inverse, offset = way_back(settings.transform)
    rows = span.basis if inverse is None else span.basis @ inverse
    if span.summary is None:
        return _Query(id=id, basis=rows.T)
    return _Query(id=id, samples=rows * span.values[:, None] + offset)


def _read(engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter) -> _Queries:
    """The dropped sets as bases, which are small enough for the page to keep and send again."""
    collection = engine.collection(name, meter)
    settings, sets, context = _upload(engine, name, pieces, _QUERY_SETS + 1)
    if len(sets) > _QUERY_SETS:
        context.note(f"only the first {_QUERY_SETS} sets are shown; `spanseek query` takes all")
    queries = []
    for run in runs(sets[:_QUERY_SETS], context, settings.get("rank"), collection.info()):
        for each in run.sets:
            subspace = Subspace.parse({"samples": each.samples, "basis": each.basis, **run.options})
            meter.charge_subspaces([subspace], collection.settings)
            span = span_for(subspace, collection.settings, meter.limits, f"{each.id}: ")
            queries.append(_query(each.id, span, collection.settings))
    return _Queries(sets=queries, notes=context.report())


def _stored(reader: Reader, ids: list[str], dim: int) -> Iterable[tuple[str, Doubles]]:
    rows = reader.find(ids)
    for row, record in zip(rows[:, None], reader.records(rows), strict=True):
        yield record.id, stored_bases(reader, row, record.rank, dim)[0]


def _pictures(engine: Engine, name: str, wanted: _Wanted, meter: Meter) -> _Pictures:
    collection, reply = engine.collection(name, meter), _Pictures()
    settings = collection.settings
    if (shape := pictures.picture_shape(settings)) is None or not settings.keep_bases:
        return reply

    def first_few(basis: Doubles) -> list[str]:
        vectors = map(pictures.bright_side_up, basis[:_SHOWN_VECTORS])
        return [pictures.thumbnail(vector, shape) for vector in vectors]

    with collection.backend.read(meter) as reader:
        query = None
        if wanted.query and wanted.query.id:
            query = dict(_stored(reader, [wanted.query.id], settings.stored_dim)).get(
                wanted.query.id
            )
        elif wanted.query:
            meter.charge_subspaces([wanted.query], settings)
            query = span_for(wanted.query, settings, meter.limits, "query.").basis
        for id, basis in _stored(reader, wanted.ids, settings.stored_dim):
            meter.checkpoint()
            reply.bases[id] = first_few(basis)
            if query is not None:
                pair = pictures.nearest_pair(query, basis)
                reply.pairs[id] = [pictures.thumbnail(vector, shape) for vector in pair]
    reply.query = [] if query is None else first_few(query)
    return reply


def _map(engine: Engine, name: str, _: None, meter: Meter) -> _Map:
    collection = engine.collection(name, meter)
    with collection.backend.read(meter) as reader:
        rows = reader.sample(_MAP_POINTS, seed=0)
        if not len(rows):
            return _Map(points=[])
        records, codes, every = reader.records(rows), reader.codes(rows), np.arange(len(rows))
    space = space_of(collection.settings.feature_map, codes.shape[1])
    distances = np.array([space.distances(code, codes, every) for code in codes])
    places = zip(records, pictures.plane(distances).tolist(), strict=True)
    return _Map(points=[(record.id, record.label, x, y) for record, (x, y) in places])


def _route(action: str, request: type[Request] | None, **more: Any) -> Route[Any]:
    method = "GET" if action == "map" else "POST"
    path = f"/console/{{name}}/{action}"
    return Route(f"console_{action}", method, path, request, Reply, lengthy=True, **more)


_FILES: dict[str, Any] = {"uploads": "application/octet-stream"}
_HANDLERS: dict[Route[Any], Callable[[Engine, str, Any, Meter], Reply]] = {
    _route("add", None, writes=True, **_FILES): _add,
    _route("plan", None, **_FILES): _plan,
    _route("read", None, **_FILES): _read,
    _route("pictures", _Wanted): _pictures,
    _route("map", None): _map,
}


class Console:
    """What the API needs in order to serve the console."""

    static = STATIC
    routes = tuple(_HANDLERS)

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def run(self, call: Call[Any], meter: Meter) -> Reply:
        return _HANDLERS[call.route](self._engine, call.name or "", call.request, meter)
