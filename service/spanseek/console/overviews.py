"""Views of a whole collection, from a sample of its items."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from spanseek.analysis.ordering import tree_order
from spanseek.engine.engine import Engine
from spanseek.engine.handle import Handle
from spanseek.geometry.lapack import Doubles
from spanseek.index.codes.spaces import space_of
from spanseek.model.backend import Reader
from spanseek.model.kept import Integers
from spanseek.model.meter import Meter
from spanseek.model.records import Record
from spanseek.model.search import all_rows
from spanseek_client.protocol import routes
from spanseek_client.protocol.analysis import Distances
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.requests import Request
from spanseek_client.protocol.routes import Call
from spanseek_client.protocol.values import Filter, Flag

_MAP_POINTS, _TABLE_SIDE, _JUDGED = 500, 200, 1000
_FEWEST_FOR_TSNE = 30

Named = tuple[str, str | int | None]
"""An id with its label."""


class TableWanted(Request):
    filter: Filter | None = None


class MapWanted(TableWanted):
    refined: Flag = False


class _Some(Reply):
    items: list[Named]


class _Map(Reply):
    points: list[tuple[str, str | int | None, float, float]]
    can_refine: bool


class _Table(_Some):
    """The items are in the order of a tree of clusters."""

    distances: list[list[float]]


def _sample(collection: Handle, reader: Reader, count: int, filter: Filter | None) -> Integers:
    if not filter:  # which on Milvus need not list every item
        return reader.sample(count, seed=0)
    collection.meter.charge_filter(filter, 0, "")
    rows = all_rows(reader.select(collection.manifest.filter(filter)))
    return np.random.default_rng(0).permutation(rows)[:count]


def _sampled(
    engine: Engine, name: str, count: int, meter: Meter, filter: Filter | None = None
) -> list[Record]:
    def sample(collection: Handle) -> list[Record]:
        with collection.read() as reader:
            return reader.records(_sample(collection, reader, count, filter))

    return engine.on(Handle, name, meter, sample)


def some(engine: Engine, name: str, _: None, meter: Meter) -> _Some:
    return _Some(items=[(each.id, each.label) for each in _sampled(engine, name, _JUDGED, meter)])


def table(engine: Engine, name: str, wanted: TableWanted, meter: Meter) -> _Table:
    items = _sampled(engine, name, _TABLE_SIDE, meter, wanted.filter)
    if not items:
        return _Table(items=[], distances=[])
    ids = Distances(ids=[each.id for each in items])
    distances = engine.run(Call(routes.DISTANCES, ids, name), meter).distances
    order = tree_order(distances)
    return _Table(
        items=[(items[at].id, items[at].label) for at in order],
        distances=distances[np.ix_(order, order)].astype(float).round(4).tolist(),
    )


def _flattened(distances: Doubles) -> Doubles:
    """Classical scaling: the plane that keeps the most of the distances."""
    from scipy.linalg import eigh

    count, centred = len(distances), distances**2 - (distances**2).mean(axis=0)
    products = -(centred - centred.mean(axis=1, keepdims=True))
    spreads, axes = eigh(products, subset_by_index=(max(0, count - 2), count - 1))
    points = np.zeros((count, 2))
    points[:, : len(spreads)] = (axes * np.sqrt(np.maximum(spreads, 0)))[:, ::-1]
    return points


def _refined(points: Doubles, distances: Doubles) -> NDArray[Any]:
    """t-SNE, which keeps neighbours together."""
    from sklearn.manifold import TSNE

    start, perplexity = 1e-4 * points / points.std(), min(30, len(points) // 4)
    tsne = TSNE(metric="precomputed", init=start, perplexity=perplexity, max_iter=500)
    with threadpool_limits(1, user_api="openmp"):  # or a map would take every core
        return np.asarray(tsne.fit_transform(distances))


def _map(collection: Handle, wanted: MapWanted) -> _Map:
    with collection.read() as reader:
        if not len(rows := _sample(collection, reader, _MAP_POINTS, wanted.filter)):
            return _Map(points=[], can_refine=False)
        records, codes, every = reader.records(rows), reader.codes(rows), np.arange(len(rows))
    space = space_of(collection.settings.feature_map, codes.shape[1])
    distances = np.array([space.distances(code, codes, every) for code in codes])
    points = _flattened(distances)
    can_refine = len(points) >= _FEWEST_FOR_TSNE and bool(points.any())
    if wanted.refined and can_refine:
        collection.meter.checkpoint()
        points = _refined(points, distances)
    points = 0.5 + (points - (points.max(0) + points.min(0)) / 2) / (np.ptp(points, 0) + 1e-9)
    places = zip(records, points.round(4).tolist(), strict=True)
    return _Map(
        points=[(each.id, each.label, x, y) for each, (x, y) in places], can_refine=can_refine
    )


def draw_map(engine: Engine, name: str, wanted: MapWanted, meter: Meter) -> _Map:
    """Points in the unit square, placed by the items' features."""
    return engine.on(Handle, name, meter, lambda collection: _map(collection, wanted))
