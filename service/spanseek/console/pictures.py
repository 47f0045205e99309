"""The directions of subspaces, drawn as the images or the waves that they are."""

from collections.abc import Callable, Iterable

import numpy as np
from pydantic import Field

from spanseek.engine.engine import Engine
from spanseek.engine.handle import Handle
from spanseek.geometry.lapack import Doubles
from spanseek.model.backend import Reader
from spanseek.model.meter import Meter
from spanseek.readers.previews import as_image, data_url, image_shape, waveform
from spanseek.search.compare import stored_bases
from spanseek.search.subspaces import span_for
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.requests import CreateCollection, Request, Search
from spanseek_client.protocol.values import Id

_THUMBNAIL = (96, 96)
_SHOWN_IMAGES, _SHOWN_WAVES = 6, 2


class Wanted(Request):
    ids: list[Id] = Field(max_length=100)
    query: Search | None = None


class _Pictures(Reply):
    query: list[str] = Field(default_factory=list)
    bases: dict[str, list[str]] = Field(default_factory=dict)
    pairs: dict[str, list[str]] = Field(default_factory=dict)


def _painter(settings: CreateCollection) -> tuple[Callable[[Doubles], str], int] | None:
    """What draws one vector, and how many to show. A transform's matrix leaves nothing to see."""
    if settings.has_matrix or settings.field == "complex" or not settings.keep_bases:
        return None
    if settings.series and settings.reshapes_steps:
        return _waves(settings.series.lags, settings.stored_dim)
    if shape := image_shape(settings.preparation, settings.dim):

        def thumbnail(vector: Doubles) -> str:
            (image := as_image(vector, shape)).thumbnail(_THUMBNAIL)
            return data_url(image)

        return thumbnail, _SHOWN_IMAGES
    return _waves(settings.preparation.lags if settings.preparation else None, settings.dim)


def _waves(lags: int | None, dim: int) -> tuple[Callable[[Doubles], str], int] | None:
    if lags and lags > 2 and not dim % lags:
        return lambda vector: waveform(vector.reshape(-1, lags).T), _SHOWN_WAVES
    return None


def _bright_side_up(vectors: Doubles) -> Doubles:
    """A direction has two signs; the one with a positive sum looks like the images."""
    return np.asarray(vectors * (1 if vectors.sum() >= 0 else -1))


def _nearest_pair(first: Doubles, second: Doubles) -> Doubles:
    """The principal vectors at the smallest angle between two bases, as two rows."""
    left, _, right = np.linalg.svd(first @ second.T)
    return _bright_side_up(np.array([left[:, 0] @ first, right[0] @ second]))


def _stored(reader: Reader, ids: list[str], dim: int) -> Iterable[tuple[str, Doubles]]:
    rows = reader.find(ids)
    for row, record in zip(rows[:, None], reader.records(rows), strict=True):
        yield record.id, stored_bases(reader, row, record.rank, dim)[0]


def _pictures(collection: Handle, wanted: Wanted) -> _Pictures:
    meter, reply = collection.meter, _Pictures()
    if (painter := _painter(settings := collection.settings)) is None:
        return reply
    (draw, shown), dim, query = painter, settings.stored_dim, None

    def first_few(basis: Doubles) -> list[str]:
        return [draw(_bright_side_up(vector)) for vector in basis[:shown]]

    with collection.read() as reader:
        if wanted.query and wanted.query.id:
            query = dict(_stored(reader, [wanted.query.id], dim)).get(wanted.query.id)
        elif wanted.query:
            meter.charge_subspaces([wanted.query], settings)
            query = span_for(wanted.query, settings, meter.limits, "query.").basis
        for id, basis in _stored(reader, wanted.ids, dim):
            meter.charge_decomposition(*basis.shape)
            reply.bases[id] = first_few(basis)
            if query is not None:
                reply.pairs[id] = list(map(draw, _nearest_pair(query, basis)))
    reply.query = [] if query is None else first_few(query)
    return reply


def pictures(engine: Engine, name: str, wanted: Wanted, meter: Meter) -> _Pictures:
    return engine.on(Handle, name, meter, lambda collection: _pictures(collection, wanted))
