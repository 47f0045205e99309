"""The sentences and the small pictures that items keep beside their vectors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from spanseek.encoders.likeness import nearest_samples
from spanseek.engine.engine import Engine
from spanseek.engine.handle import Handle
from spanseek.model.backend import Reader
from spanseek.model.kept import unpack
from spanseek.model.meter import Meter
from spanseek.model.moments import even_choice
from spanseek.search.subspaces import check_samples
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.requests import Keepable, Request, Search
from spanseek_client.protocol.values import Id

_PER_BYTE = 500  # that is read
_MOST_ASKING = 256  # of a query's samples


class Asked(Request):
    ids: list[Id] = Field(max_length=100)
    most: int = Field(ge=1, le=200)
    """Of each item's."""
    query: Search | None = None
    """Those nearest to its samples, or its item's, come first. Without it, they are spread."""


class _Originals(Reply):
    originals: dict[str, list[str]] = Field(default_factory=dict)


def _kept(reader: Reader, id: str, collection: Handle) -> Keepable | None:
    if not len(rows := reader.find([id])):
        return None
    collection.meter.charge(_PER_BYTE * int(reader.kept_sizes(rows)[0]))
    return unpack(reader.kept(rows)[0], collection.settings.dim)


def _query(reader: Reader, query: Search, collection: Handle) -> NDArray[Any] | None:
    given = query if query.id is None else _kept(reader, query.id, collection)
    if given is None or given.samples is None:
        return None
    check_samples(given, collection.settings, "query.")
    samples = np.atleast_2d(given.samples)
    return np.asarray(samples[even_choice(len(samples), _MOST_ASKING)])


def _originals(collection: Handle, asked: Asked) -> _Originals:
    reply, settings = _Originals(), collection.settings
    if not settings.keep_samples or settings.field == "complex":
        return reply
    with collection.read(with_samples=True) as reader:
        query = _query(reader, asked.query, collection) if asked.query else None
        for id in asked.ids:
            kept = _kept(reader, id, collection)
            if not (kept and kept.originals and kept.samples is not None):
                continue
            rows = np.flatnonzero(list(map(bool, kept.originals)))
            if query is None:
                rows = rows[even_choice(len(rows), asked.most)]
            else:
                collection.meter.charge(4 * query.size * len(rows))
                rows = rows[nearest_samples(query, kept.samples[rows], asked.most)]
            reply.originals[id] = [kept.originals[row] for row in rows]
    return reply


def originals(engine: Engine, name: str, asked: Asked, meter: Meter) -> _Originals:
    return engine.on(Handle, name, meter, lambda collection: _originals(collection, asked))
