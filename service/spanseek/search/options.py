"""A search's options, checked, and with the collection's defaults filled in."""

from typing import Literal, NamedTuple

from spanseek.model.errors import no_bases
from spanseek.model.filters import LABELLED, And, Filter
from spanseek.model.manifest import Manifest
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.requests import Classify, CreateCollection, Query
from spanseek_client.protocol.values import Metric, Mode

Search = Query | Classify


class Options(NamedTuple):
    """What searches must have in common to share a plan."""

    mode: Mode
    limit: int
    by_id: bool
    filter: Filter | None
    metric: Metric
    recall: float
    candidates: int | None
    max_distance: float | None
    angles: bool
    max_work: int
    group_by: str | None = None
    sizes: Literal["avoid", "warn"] | None = None
    """What to do where the sizes of the stored sets would decide a vote."""


def hits_wanted(request: Search, settings: CreateCollection) -> int:
    return request.limit if isinstance(request, Query) else request.neighbors or settings.neighbors


def _check_sketch(request: Search, place: str) -> None:
    for name in ("angles", "max_distance", "reject_distance"):
        if (value := getattr(request, name, None)) is not None and value is not False:
            raise InvalidRequestError(
                f"{place}{name}: mode 'sketch' compares features only, so it has no angles or "
                "distances; use 'rerank' or 'exact'"
            )


def _about_sizes(request: Classify, settings: CreateCollection) -> Literal["avoid", "warn"] | None:
    if request.samples is None and request.summary is None:
        return None
    radii = request.max_distance, request.reject_distance, settings.reject_distance
    if request.metric == "auto" and radii == (None, None, None):
        return "avoid"
    return None if request.metric else "warn"


def options_of(request: Search, manifest: Manifest, max_work: int, place: str) -> Options:
    """`place`, such as "queries[3].", starts any error."""
    settings = manifest.settings
    mode = request.mode or ("rerank" if settings.keep_bases else "sketch")
    if mode == "sketch":
        _check_sketch(request, place)
    elif not settings.keep_bases:
        raise no_bases(f"{place}mode: {mode!r}", settings.name)
    test = manifest.filter(request.filter, f"{place}filter") if request.filter else None
    if isinstance(request, Query):
        group_by, sizes = request.group_by, None
    else:
        test, group_by = LABELLED if test is None else And((test, LABELLED)), None
        sizes = None if mode == "sketch" else _about_sizes(request, settings)
    return Options(
        mode,
        hits_wanted(request, settings),
        request.id is not None,
        test,
        settings.metric if request.metric is None or request.metric == "auto" else request.metric,
        request.target_recall or settings.target_recall,
        request.candidates,
        request.max_distance,
        request.angles,
        max_work,
        group_by,
        sizes,
    )
