"""The one way from a set that was read, or from a result, to the fields of a request.

The SDK, the command line and the console all come through here.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.analysis import MeanSubspace
from spanseek_client.protocol.inputs.foreign import is_array, is_table, kind_of
from spanseek_client.protocol.inputs.sets import (
    Exported,
    ReadSet,
    coordinates,
    given_samples,
    is_read,
    stored_space,
)
from spanseek_client.protocol.preparation import FIXED, other_encoding
from spanseek_client.protocol.replies import CollectionInfo, Item

Result = Item | MeanSubspace
"""What `get` and `mean` give."""
Whole = ReadSet | Result
"""A subspace that brings more than its matrix."""


def as_wholes(value: Any) -> list[Whole]:
    """One set or result, or any number of them."""
    is_many = isinstance(value, Iterable) and not (
        isinstance(value, str | Result) or is_array(value) or is_table(value)
    )
    wholes: list[Any] = list(value) if is_many else [value]
    for each in wholes:
        if not (is_read(each) or isinstance(each, Result)):
            raise InvalidRequestError(
                f"expected what spanseek.read, get or mean gives, got a {kind_of(each)}; matrices "
                "are passed by name, such as samples="
            )
    return wholes


def result_fields(result: Result) -> dict[str, Any]:
    """A result's basis is in the stored space, and an item's counts by its singular values."""
    if result.basis is None:
        raise InvalidRequestError("this item has no basis; get it with basis=True")
    fields: dict[str, Any] = {"basis": result.basis, "transformed": True}
    if isinstance(result, Item) and result.singular_values:
        fields["summary"] = {
            "singular_values": result.singular_values,
            "count": result.samples,
            "retained": result.retained,
            "centred": bool(result.centred),
        }
    return fields


def _exported_fields(exported: Exported, info: CollectionInfo | None) -> Mapping[str, Any]:
    fields, held = exported.fields, info.transform if info else None
    space = stored_space(held, info.series if info else None)
    if fields.get("transformed") and exported.transform != space:
        raise InvalidRequestError(
            "it was exported as a transform left it, and this collection has "
            f"{'another' if space else 'none'}; `spanseek add` makes a new collection with the same"
        )
    if "summary" in fields and not exported.transform and held and held.offset:
        raise InvalidRequestError(
            "this collection's transform has an offset, which needs the samples, and the export "
            "has none; add the original files"
        )
    return fields


def follows_old_rules(info: CollectionInfo) -> bool:
    """Whether it was filled with no record of units, as by an earlier release or from arrays."""
    return bool(info.count) and (not info.preparation or info.preparation.units is None)


def _in_collection_order(
    fields: dict[str, Any], own: Mapping[str, Any], info: CollectionInfo
) -> dict[str, Any]:
    """Refuse a set that was read otherwise than the items were, and match its columns by name."""
    kept = info.preparation.model_dump(exclude_none=True) if info.preparation else {}
    own = {**own, "center": fields.get("center", kept.get("center"))}
    if other := other_encoding(own, kept):
        raise InvalidRequestError(
            f"it was read in another way, as the collection {other}; read it with like=collection",
            code="other_encoder",
        )
    for name in FIXED:
        if name in own and name in kept and own[name] != kept[name]:
            raise InvalidRequestError(
                f"it was read with {name} {own[name]}, but the collection was prepared with "
                f"{kept[name]}; read it with like=collection"
            )
    for channel, unit in own.get("units", {}).items():
        if (known := kept.get("units", {}).get(channel, unit)) != unit:
            raise InvalidRequestError(
                f"it has {channel} in {unit}, but the collection has it in {known}; read it with "
                "like=collection"
            )
    name, axis = ("basis", 0) if "basis" in fields else ("samples", 1)
    if (order := coordinates(own, kept, fields[name].shape[axis])) is None:
        return fields
    reordered = {name: fields[name].take(order, axis)}
    if moments := fields.get("moments"):
        mean, root = moments.mean[order], moments.root[:, order]
        reordered["moments"] = moments.model_copy(update={"mean": mean, "root": root})
    return fields | reordered


def subspace_fields(
    each: Whole, info: CollectionInfo | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    """The fields of a `Subspace`, for a collection that may not exist yet.

    `options` are those of the fields that the user gave, such as `rank` and `center`.
    """
    options = {name: value for name, value in options.items() if value is not None}
    if isinstance(each, Result):
        return result_fields(each) | options
    if each.exported:  # whether it is centred was settled when it was first stored
        options.pop("center", None)
        return {**_exported_fields(each.exported, info), **options}
    own = each.preparation or {}
    if each.samples is None:
        fields = {"basis": each.basis, **options}
    else:
        center = bool(options.get("center") or own.get("center"))
        fields = {"samples": given_samples(each), **options, "center": center}
        if each.rescaled and info and info.preparation and follows_old_rules(info):
            fields["samples"] = (fields["samples"] - each.rescaled.shift) / each.rescaled.gain
        if each.moments:
            fields["moments"] = each.moments
    return _in_collection_order(fields, own, info) if own and info else fields
