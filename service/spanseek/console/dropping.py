"""What the page can do with dropped files: plan, tune, add, search and test."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, field_serializer

from spanseek.console.models import Models
from spanseek.console.uploads import on_files, read_dropped, split_upload, tune_dropped
from spanseek.engine.engine import Engine
from spanseek.engine.handle import Handle
from spanseek.model.meter import Meter
from spanseek.model.summaries import SAMPLES, Span
from spanseek.readers.feeding import (
    as_read,
    context_for,
    context_for_classifying,
    describe_with_labels,
    feed,
)
from spanseek.readers.plan import Plan
from spanseek.readers.reading import read_sets
from spanseek.readers.sets import PREVIEW, Context, VectorSet
from spanseek.readers.storing import add_sets, plan_for
from spanseek.readers.typed import Typed
from spanseek.regression.samples import thinned
from spanseek.search.subspaces import span_for
from spanseek_client import Classification, CollectionInfo, InvalidRequestError, Tuning
from spanseek_client.protocol.inputs.subspaces import subspace_fields
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.requests import CreateCollection, Request, Subspace

_QUERY_SETS, _TESTED_SETS = 24, 2000
_SETTINGS = ("rank", "metric", "weighting", "field")


class Sentence(Request):
    text: str = Field(max_length=10_000)


class _Added(Reply):
    sets: int
    replaced: int
    notes: list[str]


class _Planned(Reply):
    plan: Plan


class _Tuned(Reply):
    tuning: Tuning
    reading: dict[str, Any]
    dim: int


class _Query(Reply):
    id: str
    preview: Any = None
    text: str | None = None
    subspace: Subspace
    """As the collection would store it."""
    samples: Subspace | None = None
    """For a classifier that needs them, and for finding the nearest originals."""

    @field_serializer("subspace", "samples")
    def _without_defaults(self, subspace: Subspace | None) -> dict[str, Any] | None:
        return subspace.model_dump(mode="json", exclude_unset=True) if subspace else None


class _Queries(Reply):
    sets: list[_Query]
    notes: list[str]


class _Outcome(Reply):
    id: str
    label: str | int
    given: str | int | None
    nearest: str | None
    preview: Any = None
    """Of a mistake."""
    text: str | None = None


class _Outcomes(Reply):
    outcomes: list[_Outcome]
    notes: list[str]


def _caps(engine: Engine) -> dict[str, int]:
    return {"max_bytes": 8 * engine.limits.max_body_bytes, "max_pixels": 50_000_000}


class _Dropped(NamedTuple):
    settings: dict[str, Any]
    info: CollectionInfo | None
    sets: list[VectorSet]
    context: Context


def _dropped(
    models: Models,
    engine: Engine,
    name: str,
    pieces: Iterable[bytes],
    meter: Meter,
    most: int | None = None,
    *,
    to_classify: bool = False,
) -> _Dropped:
    header, contents = split_upload(pieces)
    info, labels = describe_with_labels(engine.client(meter), name)
    given = header.options | _caps(engine)
    context = (
        context_for_classifying(info, given, labels)
        if info and to_classify
        else context_for(info, given, labels, condense=True)
    )
    context.previews = header.previews
    if header.settings.keys() - _SETTINGS:
        raise InvalidRequestError(f"the console sets only {', '.join(_SETTINGS)}")
    job = partial(read_dropped, context, most)
    return _Dropped(header.settings, info, *on_files(header, contents, job, models, meter))


def add(models: Models, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter) -> _Added:
    settings, _, sets, context = _dropped(models, engine, name, pieces, meter)
    added = add_sets(engine.client(meter), name, iter(sets), context, settings)
    return _Added(sets=added.sets, replaced=added.replaced, notes=context.report())


def plan(
    models: Models, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter
) -> _Planned:
    """What adding the files would store. The collection need not exist."""
    settings, info, sets, context = _dropped(models, engine, name, pieces, meter)
    rank = Subspace.parse({"samples": [[1.0]], "rank": settings.get("rank")}).rank

    def charged() -> Iterator[VectorSet]:
        for each in sets:
            meter.charge_decomposition(*each.vectors.shape)
            yield each

    return _Planned(plan=plan_for(charged(), context, rank, info))


def tune(
    models: Models, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter
) -> _Tuned:
    header, contents = split_upload(pieces)
    job = partial(tune_dropped, header.options | _caps(engine), header.settings, meter.limits)
    return _Tuned(**on_files(header, contents, job, models, meter))


def _in_stored_space(span: Span, settings: CreateCollection) -> Subspace:
    span = span.as_given(settings.field)
    basis = span.basis.T.astype(np.complex64 if settings.field == "complex" else np.float32)
    fields: dict[str, Any] = {"basis": basis, "transformed": True}
    if span.summary is not None:
        count = int(span.summary[SAMPLES])
        fields["summary"] = {"singular_values": span.values.tolist(), "count": count}
    return Subspace.parse(fields)


def read(
    models: Models, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter
) -> _Queries:
    """The dropped sets as bases, which are small enough for the page to keep and send again."""
    dropped = _dropped(models, engine, name, pieces, meter, _QUERY_SETS + 1)
    return _as_queries(engine, name, dropped, meter)


def sentence(models: Models, engine: Engine, name: str, typed: Sentence, meter: Meter) -> _Queries:
    """The same for a sentence, which needs no parser and so no process."""
    context = context_for(info := engine.client(meter).collection(name).info(), {})
    with models.offer(meter.limits).in_force(models.embed):
        sets = list(read_sets([Typed.of(typed.text)], context))
    return _as_queries(engine, name, _Dropped({}, info, sets, context), meter)


def _as_queries(engine: Engine, name: str, dropped: _Dropped, meter: Meter) -> _Queries:
    options, info, sets, context = dropped
    settings, queries = engine.on(Handle, name, meter, lambda it: it.settings), []
    if len(sets) > _QUERY_SETS:
        context.note(f"only the first {_QUERY_SETS} sets are shown; `spanseek query` takes all")
    for each in as_read(sets[:_QUERY_SETS], context):
        subspace = Subspace.parse(subspace_fields(each, info, {"rank": options.get("rank")}))
        meter.charge_subspaces([subspace], settings)
        stored = _in_stored_space(
            span_for(subspace, settings, meter.limits, f"{each.id}: "), settings
        )
        query = _Query(id=each.id, preview=each.metadata.get(PREVIEW), subspace=stored)
        query.text = each.metadata.get("text") if each.originals else None
        if (settings.bandwidth or context.options.encoder) and subspace.samples is not None:
            few = thinned(subspace.samples)
            query.samples = Subspace.parse({"samples": few, "center": subspace.center})
        queries.append(query)
    return _Queries(sets=queries, notes=context.report())


def try_out(
    models: Models, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter
) -> _Outcomes:
    """Classify labelled sets that are not stored."""
    collection = engine.client(meter).collection(name)
    _, info, found, context = _dropped(models, engine, name, pieces, meter, to_classify=True)
    labelled, votes = [each for each in found if each.label is not None], list[Classification]()
    if not labelled:
        raise InvalidRequestError("these sets have no labels, so there is nothing to compare with")
    context.skipped["sets with no label"] += len(found) - len(labelled)
    if len(sets := labelled[:: -(-len(labelled) // _TESTED_SETS)]) < len(labelled):
        context.note(f"tested {len(sets):,} of the {len(labelled):,} sets, evenly spaced")
    for _, some in feed(collection.classify_batch, sets, context, None, info or collection.info()):
        votes += some
    outcomes = [
        _Outcome(
            id=each.id,
            label=each.label,
            given=vote.label,
            nearest=vote.hits[0].id if vote.hits else None,
            preview=None if vote.label == each.label else each.metadata.get(PREVIEW),
            text=each.metadata.get("text") if each.originals and vote.label != each.label else None,
        )
        for each, vote in zip(sets, votes, strict=True)
        if each.label is not None
    ]
    return _Outcomes(outcomes=outcomes, notes=context.report())
