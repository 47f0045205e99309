"""The samples that items keep, in the form in which the page shows them."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from spanseek.console.pictures import picture_of
from spanseek.encoders.likeness import nearest_samples
from spanseek.engine.engine import Engine
from spanseek.engine.handle import Handle
from spanseek.model.backend import Reader
from spanseek.model.kept import unpack
from spanseek.model.meter import Meter
from spanseek.model.moments import even_choice
from spanseek.readers.previews import image_shape, steps_of
from spanseek.search.subspaces import check_samples, stored_samples
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.requests import CreateCollection, Keepable, Request
from spanseek_client.protocol.values import Id

_PER_BYTE = 500  # that is read
_MOST_ASKING = 256  # of a query's samples
_MOST_POINTS, _MOST_COLUMNS = 1000, 1024


class Asked(Request):
    """Without a query or a `start`, the samples are spread over each item."""

    ids: list[Id] = Field(max_length=101)
    most: int = Field(ge=1, le=200)
    """Of each item's samples, or of a signal's channels."""
    start: int | None = Field(default=None, ge=0)
    """The first of those to give, in their order."""
    query: Keepable | None = None
    """Those that best match one of its samples come first."""
    query_id: Id | None = None
    """The same for a stored item."""


class Shown(Reply):
    """Some of a set's samples. Those of a signal are its channels."""

    form: Literal["pictures", "sentences", "curves", "rows"]
    total: int
    positions: list[int]
    samples: list[Any]
    """Data URLs, texts, or lists of numbers. Those of a row are written out, as may be complex."""
    steps: int | None = None
    """Of a signal, whose curves may have fewer points."""
    match: Any = None
    """The query's sample that is most like the first of these."""


class _Kept(Reply):
    items: dict[str, Shown] = Field(default_factory=dict)


def _lags(settings: CreateCollection) -> int | None:
    """How many steps in time a sample holds, if the samples are a signal."""
    preparation = settings.preparation
    if settings.field == "complex" or (preparation and (preparation.encoder or preparation.size)):
        return None
    lags = (preparation.lags if preparation else None) or (1 if settings.series else None)
    return lags if lags and not settings.dim % lags else None


def is_signal(settings: CreateCollection) -> bool:
    return _lags(settings) is not None


def _rows_of(given: Keepable) -> NDArray[Any]:
    assert given.samples is not None
    return np.atleast_2d(given.samples)


def _outline(curve: NDArray[Any]) -> list[float]:
    """Of a long one, the least and the greatest value in each stretch, so that no peak is lost."""
    if len(curve) > _MOST_POINTS:
        stretches = np.array_split(curve, _MOST_POINTS // 2)
        curve = np.concatenate([part[sorted([part.argmin(), part.argmax()])] for part in stretches])
    return [float(f"{value:.5g}") for value in curve.tolist()]


def _drawn(given: Keepable, rows: list[int], settings: CreateCollection) -> tuple[Any, list[Any]]:
    """The form, and these samples in it."""
    medium = settings.preparation and settings.preparation.medium
    if given.originals and medium:
        return medium, [given.originals[row] for row in rows]
    samples = _rows_of(given)[rows]
    if settings.field == "real" and (shape := image_shape(settings.preparation, settings.dim)):
        return "pictures", [picture_of(shape, each) for each in samples]
    return "rows", [[f"{v:.6g}" for v in row] for row in samples[:, :_MOST_COLUMNS].tolist()]


def _worth_showing(given: Keepable) -> NDArray[Any]:
    """Of an item that has originals, a ready vector among its samples has none."""
    if given.originals:
        return np.flatnonzero(list(map(bool, given.originals)))
    return np.arange(len(_rows_of(given)))


def shown_of(
    given: Keepable, settings: CreateCollection, most: int, start: int | None = None
) -> Shown:
    """`most` samples from `start` on, or else from all over the set."""
    if lags := _lags(settings):
        channels = steps_of(_rows_of(given).reshape(-1, settings.dim), lags).T
        chosen = list(range(len(channels)))[start:][:most]
        curves = [_outline(channels[at]) for at in chosen]
        count, steps = channels.shape
        return Shown(form="curves", total=count, positions=chosen, samples=curves, steps=steps)
    rows = _worth_showing(given)
    chosen = (rows[even_choice(len(rows), most)] if start is None else rows[start:][:most]).tolist()
    form, samples = _drawn(given, chosen, settings)
    return Shown(form=form, total=len(rows), positions=chosen, samples=samples)


def _as_compared(given: Keepable, rows: NDArray[Any], collection: Handle) -> NDArray[Any]:
    """Embeddings are matched as their model meant, and other samples after the transform."""
    settings, samples = collection.settings, _rows_of(given)[rows]
    if settings.reshapes_steps or (settings.preparation and settings.preparation.encoder):
        return np.asarray(samples)
    collection.meter.charge(4 * samples.size * settings.stored_dim * settings.has_matrix)
    samples = stored_samples(samples, settings)
    return np.asarray(samples - samples.mean(axis=0) if given.center else samples)


class _Matcher:
    """Finds the samples of an item that are most like any of a query's."""

    def __init__(self, query: Keepable, collection: Handle) -> None:
        check_samples(query, collection.settings, "query.")
        self._query, self._collection, rows = query, collection, _worth_showing(query)
        self._rows = rows[even_choice(len(rows), _MOST_ASKING)]
        self._samples = _as_compared(query, self._rows, collection)

    def shown(self, item: Keepable, most: int) -> Shown:
        settings, rows = self._collection.settings, _worth_showing(item)
        samples = _as_compared(item, rows, self._collection)
        self._collection.meter.charge(4 * self._samples.size * len(rows))
        best = nearest_samples(self._samples, samples, most)
        own = self._rows[nearest_samples(samples[best[0]], self._samples, 1)].tolist()
        form, drawn = _drawn(item, positions := rows[best].tolist(), settings)
        shown = Shown(form=form, total=len(rows), positions=positions, samples=drawn)
        own_form, (match,) = _drawn(self._query, own, settings)
        shown.match = match if own_form == form else None
        return shown


def _samples_of(reader: Reader, id: str, collection: Handle) -> Keepable | None:
    if not len(rows := reader.find([id])):
        return None
    collection.meter.charge(_PER_BYTE * int(reader.kept_sizes(rows)[0]))
    given = unpack(reader.kept(rows)[0], collection.settings.dim)
    return given if given and given.samples is not None and len(_worth_showing(given)) else None


def _kept(collection: Handle, asked: Asked) -> _Kept:
    reply, settings, matcher = _Kept(), collection.settings, None
    if not settings.keep_samples:
        return reply
    with collection.read(with_samples=True) as reader:
        query = _samples_of(reader, asked.query_id, collection) if asked.query_id else asked.query
        can_match = settings.field == "real" and not is_signal(settings)
        if can_match and query and query.samples is not None and len(_worth_showing(query)):
            matcher = _Matcher(query, collection)
        for id in asked.ids:
            if (item := _samples_of(reader, id, collection)) and matcher and id != asked.query_id:
                reply.items[id] = matcher.shown(item, asked.most)
            elif item:
                reply.items[id] = shown_of(item, settings, asked.most, asked.start)
    return reply


def kept(engine: Engine, name: str, asked: Asked, meter: Meter) -> _Kept:
    return engine.on(Handle, name, meter, lambda collection: _kept(collection, asked))
