"""What `spanseek.read` gives, as the columns of a request."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from spanseek_client._errors import InvalidRequestError, NotFoundError
from spanseek_client._flows import Flow
from spanseek_client.protocol import routes
from spanseek_client.protocol.inputs.sets import ReadSet, as_sets, coordinates
from spanseek_client.protocol.preparation import FIXED
from spanseek_client.protocol.replies import CollectionInfo

Ask = Callable[..., Flow[Any]]
"""Calls a route of one collection."""
PageAfter = Callable[[str | None, Any], Flow[Any]]
"""Gives the page of items after a cursor, under a filter."""

_ORIGIN = "origin"
_IDS_AT_ONCE = 250


def _check_transform(each: ReadSet, info: CollectionInfo | None) -> None:
    held = info.transform if info else None
    if each.exported is None or each.exported.transform == (held and held.sha256):
        return
    if each.exported.transform:
        raise InvalidRequestError(
            "it was exported as a transform left it, and this collection has "
            f"{'another' if held else 'none'}; `spanseek add` makes a new collection with the same"
        )
    if held and held.offset:
        raise InvalidRequestError(
            "this collection's transform has an offset, which needs the samples, and an export "
            "has none; add the original files"
        )


def _subspace(
    each: ReadSet, info: CollectionInfo | None, options: Mapping[str, Any]
) -> dict[str, Any]:
    _check_transform(each, info)
    fields = {
        "basis": each.basis,
        "samples": each.samples,
        "rank": None,
        "center": False,
        "tolerance": None,
        **options,
    }
    if (
        each.exported and each.basis is not None
    ):  # it was cut, and centred, when it was first stored
        fields |= {"rank": fields["rank"] or each.basis.shape[1], "center": False, "tolerance": 0.0}
        if each.exported.samples is not None:
            fields |= {"basis": None, "samples": each.exported.samples}
    elif each.preparation and info and info.preparation:
        own, kept = dict(each.preparation), info.preparation.model_dump(exclude_none=True)
        own["center"] = (
            kept.get("center") if each.samples is None else own.get("center") or fields["center"]
        )
        for name in FIXED:
            if name in own and name in kept and own[name] != kept[name]:
                raise InvalidRequestError(
                    f"it was read with {name} {own[name]}, but the collection was prepared with "
                    f"{kept[name]}; read it with like=collection"
                )
        name, axis = ("samples", 1) if each.basis is None else ("basis", 0)
        if (order := coordinates(own, kept, fields[name].shape[axis])) is not None:
            fields[name] = fields[name].take(order, axis)
    return fields


class Sets:
    """Some sets on their way to one collection."""

    def __init__(self, ask: Ask, sets: Any, **beside: Any) -> None:
        """`beside` holds the arguments that the sets take the place of."""
        if given := [name for name, value in beside.items() if value is not None]:
            raise InvalidRequestError(
                f"{given[0]} cannot be given beside sets, which bring their own"
            )
        self._ask, self._sets = ask, as_sets(sets)
        self._info: CollectionInfo | None = None
        self._marks: dict[str, Any] = {}
        """Of the stored items, by the ids that have been looked up."""

    def _subspaces(self, options: Mapping[str, Any]) -> Flow[list[dict[str, Any]]]:
        try:
            self._info = yield from self._ask(routes.INFO)
        except NotFoundError:  # the default collection comes with its first items
            self._info = None
        own = {name: options[name] for name in ("rank", "center", "tolerance") if name in options}
        subspaces = []
        for each in self._sets:
            try:
                subspaces.append(_subspace(each, self._info, own))
            except InvalidRequestError as error:
                error.message = f"{each.id}: {error.message}"
                raise
        return subspaces

    def search(self, route: routes.Route[Any], fields: Mapping[str, Any]) -> Flow[Any]:
        """Make the only set a query."""
        if len(self._sets) != 1:
            raise InvalidRequestError(
                f"expected one set, got {len(self._sets)}; query_batch and classify_batch take many"
            )
        (subspace,) = yield from self._subspaces(fields)
        return (yield from self._ask(route, {**fields, **subspace}))

    def columns(self, options: Mapping[str, Any]) -> Flow[dict[str, list[Any]]]:
        """The fields of many queries."""
        subspaces = yield from self._subspaces(options)
        names = subspaces[0] if subspaces else ["samples"]
        return {name: [each[name] for each in subspaces] for name in names}

    def _look_up(self, ids: list[str], page_after: PageAfter) -> Flow[None]:
        self._marks |= dict.fromkeys(ids)
        for start in range(0, len(ids) if self._info and self._info.count else 0, _IDS_AT_ONCE):
            cursor, wanted = None, {"id": {"in": ids[start : start + _IDS_AT_ONCE]}}
            while True:
                page = yield from page_after(cursor, wanted)
                self._marks |= {item.id: item.metadata.get(_ORIGIN) for item in page.items}
                if not (cursor := page.next_cursor):
                    break

    def _claim(
        self, each: ReadSet, folder: PurePath, page_after: PageAfter
    ) -> Flow[tuple[str, str]]:
        """The set's id, with more of its path if another file's item has that one; and its mark.

        The mark is a digest of where the set came from and one of its values. An item is the
        set's own if either is the same: the file was changed, or it was moved.
        """
        matrix = np.ascontiguousarray(each.samples if each.basis is None else each.basis)
        parts = (f"{folder}/{each.id}".encode(errors="surrogatepass"), matrix.data)
        id, (place, content) = each.id, (hashlib.sha256(part).hexdigest()[:10] for part in parts)
        while isinstance(held := self._marks.get(id), str):
            if held.startswith(place) or held.endswith(content):
                break
            id, folder = (
                f"{folder.name.encode(errors='replace').decode() or '_'}/{id}",
                folder.parent,
            )
            yield from self._look_up([id], page_after)
        return id, f"{place}-{content}"

    def items(
        self,
        options: Mapping[str, Any],
        replace: bool,
        page_after: PageAfter,
    ) -> Flow[dict[str, list[Any]]]:
        """The fields of items to store."""
        columns = yield from self.columns(options)
        if not replace:
            yield from self._look_up(
                [each.id for each in self._sets if each.origin is not None], page_after
            )
        ids, metadata = [], []
        for each in self._sets:
            id, record = each.id, each.metadata
            if each.origin is not None:
                id, mark = yield from self._claim(each, PurePath(each.origin), page_after)
                record = {**record, _ORIGIN: mark}
            ids.append(id)
            metadata.append(record)
        return columns | {
            "ids": ids,
            "labels": [each.label for each in self._sets],
            "metadata": metadata,
        }

    def remember(self, options: Mapping[str, Any]) -> Flow[None]:
        """A collection's first sets tell it how later files are to be read."""
        preparation = self._sets[0].preparation if self._sets else None
        if preparation and not (self._info and self._info.count):
            center = bool(preparation.get("center") or options.get("center"))
            yield from self._ask(routes.REMEMBER, {**preparation, "center": center})
