"""What the page can do with dropped files: plan, tune, add, search and test."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from spanseek.console.uploads import on_files, read_dropped, split_upload, tune_dropped
from spanseek.engine.engine import Engine
from spanseek.model.meter import Meter
from spanseek.model.summaries import Span
from spanseek.readers.arrays.exports import way_back
from spanseek.readers.feeding import context_for, describe, runs
from spanseek.readers.plan import Plan
from spanseek.readers.sets import PREVIEW, Context, VectorSet
from spanseek.readers.storing import add_sets, plan_for
from spanseek.search.subspaces import span_for
from spanseek_client import Classification, Client, InvalidRequestError, Tuning
from spanseek_client.protocol.arrays import AnyMatrix
from spanseek_client.protocol.limits import enforce
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.requests import CreateCollection, Subspace

_QUERY_SETS, _TESTED_SETS = 24, 2000
_SETTINGS = ("rank", "feature_map", "metric", "weighting", "field")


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
    basis: AnyMatrix | None = None
    samples: AnyMatrix | None = None
    """In place of the basis, where the singular values count."""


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


class _Outcomes(Reply):
    outcomes: list[_Outcome]
    notes: list[str]


def _caps(engine: Engine) -> dict[str, int]:
    return {"max_bytes": 8 * engine.limits.max_body_bytes, "max_pixels": 50_000_000}


def _sets(
    engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter, most: int | None = None
) -> tuple[dict[str, Any], list[VectorSet], Context]:
    header, contents = split_upload(pieces)
    context = context_for(describe(Client._over(engine), name), header.options | _caps(engine))
    context.previews = header.previews
    if header.settings.keys() - _SETTINGS:
        raise InvalidRequestError(f"the console sets only {', '.join(_SETTINGS)}")
    job = partial(read_dropped, context, most)
    return header.settings, *on_files(header, contents, job, meter.checkpoint)


def add(engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter) -> _Added:
    settings, sets, context = _sets(engine, name, pieces, meter)
    added = add_sets(Client._over(engine), name, iter(sets), context, settings)
    return _Added(sets=added.sets, replaced=added.replaced, notes=context.report())


def plan(engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter) -> _Planned:
    """What adding the files would store. The collection need not exist."""
    settings, sets, context = _sets(engine, name, pieces, meter)
    info = describe(Client._over(engine), name)
    rank = Subspace.parse({"samples": [[1.0]], "rank": settings.get("rank")}).rank

    def checked() -> Iterator[VectorSet]:
        for each in sets:
            meter.checkpoint()
            yield each

    most = sum(each.vectors.size * min(each.vectors.shape) for each in sets)
    enforce(meter.limits, "max_work", most, "the work of finding these sets' ranks")
    return _Planned(plan=plan_for(checked(), context, rank, info))


def tune(engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter) -> _Tuned:
    header, contents = split_upload(pieces)
    job = partial(tune_dropped, header.options | _caps(engine), header.settings, meter.limits)
    return _Tuned(**on_files(header, contents, job, meter.checkpoint))


def _subspace(span: Span, settings: CreateCollection) -> dict[str, Any]:
    """What gives this span again when the page sends it back through any transform."""
    span = span.as_given(settings.field)
    if settings.transform is None and not settings.weighting:
        return {"basis": span.basis.T.astype(np.complex64 if settings.doubling > 1 else np.float32)}
    inverse, offset = way_back(settings.transform)
    rows = span.basis if inverse is None else span.basis @ inverse
    if span.summary is None:
        return {"basis": rows.T}
    return {"samples": rows * span.values[:, None] + offset}


def read(engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter) -> _Queries:
    """The dropped sets as bases, which are small enough for the page to keep and send again."""
    collection = engine.collection(name, meter)
    settings, sets, context = _sets(engine, name, pieces, meter, _QUERY_SETS + 1)
    if len(sets) > _QUERY_SETS:
        context.note(f"only the first {_QUERY_SETS} sets are shown; `spanseek query` takes all")
    queries = []
    for run in runs(sets[:_QUERY_SETS], context, settings.get("rank"), collection.info()):
        for each in run.sets:
            subspace = Subspace.parse({"samples": each.samples, "basis": each.basis, **run.options})
            meter.charge_subspaces([subspace], collection.settings)
            span = span_for(subspace, collection.settings, meter.limits, f"{each.id}: ")
            fields = _subspace(span, collection.settings)
            queries.append(_Query(id=each.id, preview=each.metadata.get(PREVIEW), **fields))
    return _Queries(sets=queries, notes=context.report())


def try_out(engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter) -> _Outcomes:
    """Classify labelled sets that are not stored."""
    collection = Client._over(engine).collection(name)
    _, found, context = _sets(engine, name, pieces, meter)
    labelled, votes = [each for each in found if each.label is not None], list[Classification]()
    if not labelled:
        raise InvalidRequestError("these sets have no labels, so there is nothing to compare with")
    context.skipped["sets with no label"] += len(found) - len(labelled)
    if len(sets := labelled[:: -(-len(labelled) // _TESTED_SETS)]) < len(labelled):
        context.note(f"tested {len(sets):,} of the {len(labelled):,} sets, evenly spaced")
    for run in runs(sets, context, None, collection.info()):
        with run.arguments() as arguments:
            votes += collection.classify_batch(**arguments)
    outcomes = [
        _Outcome(
            id=each.id,
            label=each.label,
            given=vote.label,
            nearest=vote.hits[0].id if vote.hits else None,
            preview=None if vote.label == each.label else each.metadata.get(PREVIEW),
        )
        for each, vote in zip(sets, votes, strict=True)
        if each.label is not None
    ]
    return _Outcomes(outcomes=outcomes, notes=context.report())
