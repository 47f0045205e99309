"""Dropped files and typed sentences as queries: their answers, and tests on labelled ones."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field, field_serializer

from spanseek.console.dropping import in_turn, options_of
from spanseek.console.forms import Form, form_of
from spanseek.console.jobs import ROOT, Asking, Read, read_queries
from spanseek.console.kept import Shown, is_signal, shown_of
from spanseek.console.processes import Readers
from spanseek.console.uploads import Header, on_files, split_upload
from spanseek.engine.engine import Engine
from spanseek.engine.handle import Handle
from spanseek.model.answers import answer_table, notes_on_voting
from spanseek.model.kept import as_subspace
from spanseek.model.meter import Meter
from spanseek.model.moments import even_choice
from spanseek.model.spreadsheets import as_cell, csv_line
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
    are_by_ridge: bool = False
    warnings: list[str] = Field(default_factory=list)
    """What makes the answers mean less than they seem to."""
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


def _cautions(read: Read, votes: list[Classification]) -> Iterator[str]:
    yield from notes_on_voting(votes)
    is_grouped = read.context.groups_by_label and any(len(each.vectors) > 1 for each in read.sets)
    if is_grouped and any(each.label is not None for each in read.sets):
        yield "each set was put together by its true label, which gives away part of the answer"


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
    reply = _Answers(answers=answers, csv=text, notes=read.context.remarks(), form=form)
    reply.are_by_ridge = any(vote.classifier == "ridge" for _, vote in pairs)
    reply.warnings = [*read.context.warnings(), *_cautions(read, [vote for _, vote in pairs])]
    return reply


def _context(engine: Engine, collection: Collection, header: Header) -> Context:
    given = options_of(header, engine)
    context = context_for_classifying(info := collection.info(), given, labels_of(collection))
    if info.series and context.options.each_row is None:  # one step is no series
        context.options.each_row = False
    context.previews = header.previews
    return context


def read(
    readers: Readers, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter
) -> _Answers:
    (header, contents), collection = split_upload(pieces), engine.client(meter).collection(name)
    search = _Search.parse(header.settings)
    asking = Asking(False, header.is_part, search.position)
    job = partial(read_queries, _context(engine, collection, header), asking)
    if not (found := on_files(header, contents, job, readers, meter)).sets:
        raise InvalidRequestError(f"the files hold no set at position {search.position}")
    if search.position is not None or (len(found.sets) == 1 and not header.is_part):
        return _as_query(engine, name, found, meter)
    return _as_answers(collection, found, search, meter)


def sentence(
    readers: Readers, engine: Engine, name: str, typed: Sentence, meter: Meter
) -> _Answers:
    """It needs no parser, and so no process."""
    context = context_for(engine.client(meter).collection(name).info(), {})
    with readers.models.offer(meter.limits).in_force(readers.models.embed):
        sets = list(read_sets([Typed.of(typed.text)], context))
    return _as_query(engine, name, Read(sets, context), meter)


def try_out(
    readers: Readers, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter
) -> _Answers:
    """Classify labelled sets that are not stored."""
    (header, contents), collection = split_upload(pieces), engine.client(meter).collection(name)
    job = partial(read_queries, _context(engine, collection, header), Asking(True, header.is_part))
    found, context = on_files(header, contents, job, readers, meter)
    if not (labelled := [each for each in found if each.label is not None]):
        option = "--label-column" if context.tables else "--labels-from"
        raise InvalidRequestError(
            "these sets have no labels to compare with, but the Search tab answers them; "
            f"if the files do have labels, see {option}"
        )
    context.skipped["sets with no label"] += len(found) - len(labelled)
    sets = [labelled[at] for at in even_choice(len(labelled), _TESTED_SETS)]
    if len(sets) < len(labelled):
        context.doubt(f"tested {len(sets):,} of the {len(labelled):,} sets; Search takes all")
    return _as_answers(collection, Read(sets, context), _Search(), meter)
