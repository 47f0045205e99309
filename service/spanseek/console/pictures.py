"""The directions of subspaces, drawn as the images or the waves that they are."""

from collections.abc import Callable
from functools import partial

import numpy as np
from pydantic import Field

from spanseek.engine.engine import Engine
from spanseek.engine.handle import Handle
from spanseek.geometry.lapack import Doubles
from spanseek.model.meter import Meter
from spanseek.readers.previews import as_image, data_url, image_shape, waveform
from spanseek.search.compare import stored_bases
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.requests import CreateCollection, Request
from spanseek_client.protocol.values import Id

_THUMBNAIL = (96, 96)
_SHOWN_IMAGES, _SHOWN_WAVES = 6, 2


class Wanted(Request):
    ids: list[Id] = Field(max_length=100)


class _Pictures(Reply):
    bases: dict[str, list[str]] = Field(default_factory=dict)


def picture_of(shape: tuple[int, ...], vector: Doubles) -> str:
    (image := as_image(vector, shape)).thumbnail(_THUMBNAIL)
    return data_url(image)


def _painter(settings: CreateCollection) -> tuple[Callable[[Doubles], str], int] | None:
    """What draws one vector, and how many to show. A transform's matrix leaves nothing to see."""
    if settings.has_matrix or settings.field == "complex" or not settings.keep_bases:
        return None
    if settings.series and settings.reshapes_steps:
        return _waves(settings.series.lags, settings.stored_dim)
    if shape := image_shape(settings.preparation, settings.dim):
        return partial(picture_of, shape), _SHOWN_IMAGES
    return _waves(settings.preparation.lags if settings.preparation else None, settings.dim)


def _waves(lags: int | None, dim: int) -> tuple[Callable[[Doubles], str], int] | None:
    if lags and lags > 2 and not dim % lags:
        return lambda vector: waveform(vector.reshape(-1, lags).T), _SHOWN_WAVES
    return None


def _bright_side_up(vectors: Doubles) -> Doubles:
    """A direction has two signs; the one with a positive sum looks like the images."""
    return np.asarray(vectors * (1 if vectors.sum() >= 0 else -1))


def _pictures(collection: Handle, wanted: Wanted) -> _Pictures:
    reply, dim = _Pictures(), collection.settings.stored_dim
    if (painter := _painter(collection.settings)) is None:
        return reply
    draw, shown = painter
    with collection.read() as reader:
        rows = reader.find(wanted.ids)
        for row, record in zip(rows[:, None], reader.records(rows), strict=True):
            basis = stored_bases(reader, row, record.rank, dim)[0]
            collection.meter.charge_decomposition(*basis.shape)
            reply.bases[record.id] = [draw(_bright_side_up(vector)) for vector in basis[:shown]]
    return reply


def pictures(engine: Engine, name: str, wanted: Wanted, meter: Meter) -> _Pictures:
    return engine.on(Handle, name, meter, lambda collection: _pictures(collection, wanted))
