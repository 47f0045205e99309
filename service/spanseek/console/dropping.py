"""Dropped files that are to be stored: their plan, tuning on them, and adding them."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, TypeVar

from spanseek.console.forms import Form, form_of
from spanseek.console.jobs import read_all, tune_all
from spanseek.console.processes import Readers
from spanseek.console.uploads import Header, on_files, split_upload
from spanseek.engine.engine import Engine
from spanseek.model.meter import Meter
from spanseek.model.watching import Progress
from spanseek.readers.feeding import context_for, describe_with_labels
from spanseek.readers.plan import Plan
from spanseek.readers.sets import Context, VectorSet
from spanseek.readers.storing import add_sets, new_settings, plan_for
from spanseek_client import CollectionInfo, InvalidRequestError, Tuning
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.requests import Subspace

T = TypeVar("T")

_SETTINGS = ("rank", "metric", "weighting", "field", "keep_samples")


class _Added(Reply):
    sets: int
    replaced: int
    notes: list[str]


class _Planned(Reply):
    plan: Plan
    form: Form
    settings: dict[str, Any]
    """Those that a new collection gets unless the user chooses others."""
    likely_labels: str | None
    """The column that the page should choose, where a lone table would be one set."""


class _Tuned(Reply):
    tuning: Tuning
    reading: dict[str, Any]
    dim: int


def options_of(header: Header, engine: Engine) -> dict[str, Any]:
    """The user's, under the server's caps."""
    caps = {"max_bytes": 8 * engine.limits.max_body_bytes, "max_pixels": 50_000_000}
    return header.options | caps


def in_turn(things: Sequence[T], step: str, meter: Meter) -> Iterator[T]:
    """Each of them, as a step whose progress is told."""
    for done, each in enumerate(things):
        meter.progress = Progress(step, done / len(things))
        yield each


def _dropped(
    readers: Readers, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter
) -> tuple[dict[str, Any], CollectionInfo | None, list[VectorSet], Context]:
    header, contents = split_upload(pieces)
    info, labels = describe_with_labels(engine.client(meter), name)
    context = context_for(info, options_of(header, engine), labels, condense=True)
    context.previews = header.previews
    if header.settings.keys() - _SETTINGS:
        raise InvalidRequestError(f"the console sets only {', '.join(_SETTINGS)}")
    sets, context = on_files(header, contents, partial(read_all, context), readers, meter)
    return header.settings, info, sets, context


def add(
    readers: Readers, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter
) -> _Added:
    settings, _, sets, context = _dropped(readers, engine, name, pieces, meter)
    meter.progress = Progress("storing the sets")
    added = add_sets(engine.client(meter), name, iter(sets), context, settings)
    return _Added(sets=added.sets, replaced=added.replaced, notes=context.report())


def plan(
    readers: Readers, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter
) -> _Planned:
    """What adding the files would store. The collection need not exist."""
    settings, info, sets, context = _dropped(readers, engine, name, pieces, meter)
    rank = Subspace.parse({"samples": [[1.0]], "rank": settings.get("rank")}).rank

    def charged() -> Iterator[VectorSet]:
        for each in in_turn(sets, "looking at each set", meter):
            meter.charge_decomposition(*each.vectors.shape)
            yield each

    planned, usual = plan_for(charged(), context, rank, info), {}
    if info is None:
        usual = {key: value for key, value in new_settings(context, {}).items() if key in _SETTINGS}
    likely = context.likely_labels if len(sets) == 1 and not info else None
    return _Planned(plan=planned, form=form_of(context, sets), settings=usual, likely_labels=likely)


def tune(
    readers: Readers, engine: Engine, name: str, pieces: Iterable[bytes], meter: Meter
) -> _Tuned:
    header, contents = split_upload(pieces)
    job = partial(tune_all, options_of(header, engine), header.settings, meter.limits)
    return _Tuned(**on_files(header, contents, job, readers, meter))
