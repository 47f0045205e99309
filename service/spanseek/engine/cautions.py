"""Reasons to distrust a collection's answers, each with the one call that mends it."""

import json
from collections.abc import Sequence
from typing import Any, Literal

from spanseek.model.backend import Backend, Reader
from spanseek.search.survey import survey
from spanseek_client import SpanseekError
from spanseek_client.protocol.replies import Caution
from spanseek_client.protocol.requests import CreateCollection, NewItem
from spanseek_client.protocol.wording import quoted

_NEARLY_ALL = 2 / 3  # of the dimensions
_FEW_DIRECTIONS = 5  # so many can be a deliberate shape, such as a plane in R³
_NAMED_LABELS = 3


def _caution(
    settings: CreateCollection,
    code: str,
    message: str,
    remedy: Literal["tune", "configure"],
    **arguments: Any,
) -> Caution:
    call = f"POST /collections/{settings.name}/{remedy} {json.dumps(arguments)}"
    return Caution(code=code, message=message, remedy=remedy, arguments=arguments, call=call)


def _can_tune(settings: CreateCollection) -> bool:
    return bool(settings.keep_samples) and settings.field == "real"


def _least_wide(settings: CreateCollection) -> int | None:
    """The stored rank from which a set spans nearly everything. None if no set can, or it is meant.

    Under a weighting, even sets that span everything differ. A rank that was chosen is trusted,
    unless it is the dim itself.
    """
    dim, is_weighted = (
        settings.transformed_dim,
        settings.weighting and settings.metric == "weighted",
    )
    if is_weighted or settings.tuned_for or settings.tuning_report or not settings.keep_bases:
        return None
    if settings.rank:
        return settings.stored_dim if settings.rank == dim else None
    return settings.doubling * min(dim, max(_FEW_DIRECTIONS, int(_NEARLY_ALL * dim)) + 1)


def _spans_everything(settings: CreateCollection, have_labels: bool) -> Caution:
    message = (
        f"The sets in collection {settings.name!r} span all or most of its "
        f"{settings.transformed_dim} dimensions, so they all look alike and its answers may be no "
        "better than chance."
    )
    if have_labels and _can_tune(settings):
        message += " Tuning finds better settings."
        return _caution(settings, "spans_everything", message, "tune")
    message += " With a weighting, each set's strong directions count for more."
    weighted = {"metric": "weighted"} if "metric" in (settings.chosen or ()) else {}
    return _caution(settings, "spans_everything", message, "configure", weighting=1, **weighted)


def _new_labels(settings: CreateCollection, labels: Sequence[str | int]) -> Caution:
    named = ", ".join(map(quoted, labels[:_NAMED_LABELS]))
    message = (
        f"Collection {settings.name!r} has gained labels since it was tuned: {named}"
        f"{' and more' if len(labels) > _NAMED_LABELS else ''}. Under settings that were chosen "
        "without it, a label may be missed, or may take the queries of others."
    )
    if _can_tune(settings):
        return _caution(settings, "new_labels", message, "tune")
    message += " It keeps no samples, so tune on all the data and add that to a new collection."
    return Caution(code="new_labels", message=message)


def unequal_ranks(settings: CreateCollection) -> Caution:
    """For a vote that the sizes of the stored sets may have decided."""
    message = (
        f"A query is far smaller than the sets in collection {settings.name!r}, whose ranks "
        "differ. The projection metric counts that as distance, so the smallest set tends to win."
    )
    return _caution(settings, "unequal_ranks", message, "configure", metric="containment")


def ridge_behind(settings: CreateCollection) -> Caution:
    """For an answer from a fit that is known to be out of date."""
    message = (
        f"The ridge of collection {settings.name!r} is slow to fit, and does not yet reflect the "
        "latest writes, though the hits do. Ask again shortly."
    )
    return Caution(code="ridge_behind", message=message)


def _standing(reader: Reader) -> list[Caution]:
    settings, found = reader.manifest.settings, []
    if least := _least_wide(settings):
        counts = reader.select(None).counts
        wide = sum(count for rank, count in counts.items() if rank >= least)
        if wide > 1 and 2 * wide >= sum(counts.values()) and survey(reader).are_samples:
            found.append(_spans_everything(settings, survey(reader).have_labels))
    if settings.tuned_for and (
        labels := reader.labels_beyond(settings.tuned_for.labels, _NAMED_LABELS + 1)
    ):
        found.append(_new_labels(settings, labels))
    return found


def standing_cautions(reader: Reader) -> list[Caution]:
    """Those that the stored items give. They are advice, so a failure to find them is none."""
    if (found := reader.memo.get("cautions")) is None:
        try:
            found = reader.memo["cautions"] = _standing(reader)
        except SpanseekError:
            return []
    return list(found)


def label_cautions(settings: CreateCollection, labels: Sequence[str | int | None]) -> list[Caution]:
    """For labels that have just been written."""
    if settings.tuned_for is None:
        return []
    known = {None, *settings.tuned_for.labels}
    new: list[Any] = [label for label in dict.fromkeys(labels) if label not in known]
    return [_new_labels(settings, new)] if new else []


def upload_cautions(
    backend: Backend,
    settings: CreateCollection,
    items: Sequence[NewItem],
    ranks: Sequence[int],
    labels: Sequence[str | int | None],
) -> list[Caution]:
    """From an upload alone, which spares it any reading. `ranks` are those that users see."""
    found = label_cautions(settings, labels)
    if least := _least_wide(settings):
        pairs = zip(items, ranks, strict=True)
        wide = sum(item.basis is None and rank * settings.doubling >= least for item, rank in pairs)
        if wide and 2 * wide >= len(items) and (wide > 1 or backend.count() > 1):
            found.append(_spans_everything(settings, any(each is not None for each in labels)))
    return found
