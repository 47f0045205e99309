"""Dropped files and typed sentences as queries: their answers, and tests on labelled ones."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field, field_serializer

from spanseek.console.dropping import in_turn, options_of
from spanseek.console.forms import Form, form_of
from spanseek.console.jobs import ROOT, Read, read_queries
from spanseek.console.kept import Shown, is_signal, shown_of
from spanseek.console.models import Models
from spanseek.console.uploads import Header, on_files, split_upload
from spanseek.engine.engine import Engine
from spanseek.engine.handle import Handle
from spanseek.model.kept import as_subspace
from spanseek.model.meter import Meter
from spanseek.model.spreadsheets import answer_table, as_cell, csv_line
from spanseek.model.summaries import SAMPLES, Span
from spanseek.readers.feeding import as_read, context_for, context_for_classifying, feed, labels_of
from spanseek.readers.reading import read_sets
from spanseek.readers.sets import PREVIEW, Context, VectorSet
from spanseek.readers.typed import Typed
from spanseek.regression.samples import thinned
from spanseek.search.subspaces import span_for
from spanseek_client import Classification, Collection, InvalidRequestError
from spanseek_client.protocol.inputs.subspaces import subspace_fields
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.requests import CreateCollection, Keepable, Request, Subspace
from spanseek_client.protocol.values import Count, Filter

_TESTED_SETS, _PICTURED = 2000, 2000
_ASKED_AT_ONCE, _SHOWN_SAMPLES = 200, 4


class Sentence(Request):
    text: str = Field(max_length=10_000)


class _Search(Request):
    position: int | None = Field(default=None, ge=0, le=1 << 32)
    """Of the one set to search with. Without it, each of several sets gets an answer."""
    filter: Filter | None = None
    metric: str | None = None
    neighbors: Count | None = None


class _Query(Reply):
    """Small enough for the page to keep and send again."""

    id: str
    text: str | None = None
    preview: Any = None
    subspace: Subspace
    """As the collection would store it."""
    samples: Keepable | None = None
    """For a classifier that needs them, and for finding the stored samples that match."""
    shown: Shown | None = None

    @field_serializer("subspace", "samples")
    def _without_defaults(self, subspace: Subspace | None) -> dict[str, Any] | None:
        return subspace.model_dump(mode="json", exclude_unset=True) if subspace else None


class _Answer(Reply):
    id: str
    text: str | None
    preview: Any
    label: str | int | None
    """The set's own."""
    given: str | int | None
    score: float | None
    distance: float | None
    nearest: str | None


class _Answers(Reply):
    """For a single set there is a `query` instead, with which the page searches."""

    query: _Query | None = None
    answers: list[_Answer] = Field(default_factory=list)
    csv: str = ""
    notes: list[str]
    form: Form


def _name(each: VectorSet) -> str:
    return each.id.removeprefix(f"{ROOT}/")


def _text(each: VectorSet) -> Any:
    return each.metadata.get("text") if each.originals else None


def _in_stored_space(span: Span, settings: CreateCollection) -> Subspace:
    span = span.as_given(settings.field)
    basis = span.basis.T.astype(np.complex64 if settings.field == "complex" else np.float32)
    fields: dict[str, Any] = {"basis": basis, "transformed": True}
    if span.summary is not None:
        count = int(span.summary[SAMPLES])
        fields["summary"] = {"singular_values": span.values.tolist(), "count": count}
    return Subspace.parse(fields)


def _as_query(engine: Engine, name: str, read: Read, meter: Meter) -> _Answers:
    (each,) = as_read(read.sets, read.context)
    settings = engine.on(Handle, name, meter, lambda it: it.settings)
    info = engine.client(meter).collection(name).info()
    subspace = Subspace.parse(subspace_fields(each, info, {}))
    meter.charge_subspaces([subspace], settings)
    span = span_for(subspace, settings, meter.limits, f"{_name(each)}: ")
    query = _Query(id=_name(each), text=_text(each), subspace=_in_stored_space(span, settings))
    query.preview = each.metadata.get(PREVIEW)
    if (samples := subspace.samples) is not None:
        whole = as_subspace(samples=samples, originals=each.originals)
        query.shown, is_ordered = shown_of(whole, settings, _SHOWN_SAMPLES), is_signal(settings)
        if settings.bandwidth or (settings.keep_samples and not is_ordered):
            rows = np.arange(len(samples))
            rows = rows if settings.reshapes_steps else thinned(rows)
            originals = each.originals and [each.originals[row] for row in rows]
            fields = {"samples": samples[rows], "center": subspace.center, "originals": originals}
            query.samples = Keepable.parse(fields)
    form = form_of(read.context, read.sets)
    return _Answers(query=query, notes=read.context.report(), form=form)


def _classified(
    collection: Collection, read: Read, search: _Search, meter: Meter
) -> list[Classification]:
    """Where no item has a label, the answer is only the nearest."""
    options = search.model_dump(exclude={"position"}, exclude_none=True)

    def nearest(sets: list[VectorSet], rank: int | None) -> list[Classification]:
        options.pop("neighbors", None)
        found = collection.query_batch(sets, limit=1, **options)
        return [
            Classification.model_construct(
                label=None, hits=each.hits, distance=each.hits[0].distance if each.hits else None
            )
            for each in found
        ]

    ask = partial(collection.classify_batch, **options) if read.context.labels else nearest
    starts, info, votes = range(0, len(read.sets), _ASKED_AT_ONCE), collection.info(), []
    for start in in_turn(starts, "finding the answers", meter):
        for _, some in feed(ask, read.sets[start:][:_ASKED_AT_ONCE], read.context, None, info):
            votes += some
    return votes


def _as_answers(collection: Collection, read: Read, search: _Search, meter: Meter) -> _Answers:
    pairs = list(zip(read.sets, _classified(collection, read, search, meter), strict=True))
    header, rows = answer_table([((_name(each), each.label), vote) for each, vote in pairs])
    cells = ([as_cell(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    answers = [
        _Answer(
            id=id,
            text=_text(each),
            preview=each.metadata.get(PREVIEW) if at < _PICTURED else None,
            label=each.label,
            given=given,
            score=score,
            distance=distance,
            nearest=nearest,
        )
        for at, (each, (id, given, score, distance, nearest, *_)) in enumerate(
            zip(read.sets, rows, strict=True)
        )
    ]
    text, form = "".join(map(csv_line, [header, *cells])), form_of(read.context, read.sets)
    return _Answers(answers=answers, csv=text, notes=read.context.report(), form=form)


def _context(engine: Engine, collection: Collection, header: Header) -> Context:
    given = options_of(header, engine)
    context = context_for_classifying(collection.info(), given, labels_of(collection))
    context.previews = header.previews
    return context


def read(
    models: Models, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter
) -> _Answers:
    (header, contents), collection = split_upload(pieces), engine.client(meter).collection(name)
    search = _Search.parse(header.settings)
    job = partial(read_queries, _context(engine, collection, header), False, search.position)
    if not (found := on_files(header, contents, job, models, meter)).sets:
        raise InvalidRequestError(f"the files hold no set at position {search.position}")
    if len(found.sets) == 1 and not header.is_part:
        return _as_query(engine, name, found, meter)
    return _as_answers(collection, found, search, meter)


def sentence(models: Models, engine: Engine, name: str, typed: Sentence, meter: Meter) -> _Answers:
    """It needs no parser, and so no process."""
    context = context_for(engine.client(meter).collection(name).info(), {})
    with models.offer(meter.limits).in_force(models.embed):
        sets = list(read_sets([Typed.of(typed.text)], context))
    return _as_query(engine, name, Read(sets, context), meter)


def try_out(
    models: Models, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter
) -> _Answers:
    """Classify labelled sets that are not stored."""
    (header, contents), collection = split_upload(pieces), engine.client(meter).collection(name)
    job = partial(read_queries, _context(engine, collection, header), True, None)
    found, context = on_files(header, contents, job, models, meter)
    if not (labelled := [each for each in found if each.label is not None]):
        raise InvalidRequestError(
            "these sets have no labels, so there is nothing to compare with; the Search tab "
            "answers them"
        )
    context.skipped["sets with no label"] += len(found) - len(labelled)
    if len(sets := labelled[:: -(-len(labelled) // _TESTED_SETS)]) < len(labelled):
        context.note(f"tested {len(sets):,} of the {len(labelled):,} sets, evenly spaced")
    return _as_answers(collection, Read(sets, context), _Search(), meter)
