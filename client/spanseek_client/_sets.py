"""Sets from `spanseek.read`, and results of `get` and `mean`, as the rows of a request."""

import hashlib
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from spanseek_client._errors import InvalidRequestError, NotFoundError
from spanseek_client._flows import Flow
from spanseek_client._handle import SubspaceOptions
from spanseek_client.protocol import routes
from spanseek_client.protocol.analysis import MeanSubspace
from spanseek_client.protocol.inputs.sets import ReadSet, as_known, given_samples, twin_of
from spanseek_client.protocol.inputs.subspaces import (
    Result,
    as_wholes,
    follows_old_rules,
    subspace_fields,
)
from spanseek_client.protocol.replies import CollectionInfo, Item
from spanseek_client.protocol.values import AppendTo
from spanseek_client.protocol.wording import quoted

Ask = Callable[..., Flow[Any]]
"""Calls a route of one collection."""
PageAfter = Callable[[str | None, Any], Flow[Any]]
"""Gives the page of items after a cursor, under a filter."""

_ORIGIN = "origin"
_VALUES_AT_ONCE, _TWINS_AT_ONCE = 250, 125
_FIELDS = {"label": "label", "group": "metadata.group"}


class Sets:
    """Some sets on their way to one collection."""

    def __init__(self, ask: Ask, sets: Any, **beside: Any) -> None:
        """`beside` holds the arguments that the sets take the place of."""
        if given := [name for name, value in beside.items() if value is not None]:
            raise InvalidRequestError(
                f"{given[0]} cannot be given beside sets, which bring their own"
            )
        self._ask, self._sets = ask, as_wholes(sets)
        self._info: CollectionInfo | None = None

    def subspaces(self, options: Mapping[str, Any]) -> Flow[list[dict[str, Any]]]:
        """The fields of each set's subspace."""
        try:
            self._info = yield from self._ask(routes.INFO)
        except NotFoundError:  # the default collection comes with its first items
            self._info = None
        own = {name: options[name] for name in SubspaceOptions.__annotations__ if name in options}
        subspaces = []
        for each in self._sets:
            try:
                subspaces.append({"center": False} | subspace_fields(each, self._info, own))
            except InvalidRequestError as error:
                error.message = f"{getattr(each, 'id', 'the mean')}: {error.message}"
                raise
        return subspaces

    def only(self, options: Mapping[str, Any]) -> Flow[dict[str, Any]]:
        """The same, where there must be just one."""
        if len(self._sets) != 1:
            raise InvalidRequestError(
                f"expected one set, got {len(self._sets)}; query_batch and classify_batch take many"
            )
        return (yield from self.subspaces(options))[0]


def _value(each: ReadSet | Item, name: str) -> Any:
    """A label or a group. Only text and numbers can be looked up."""
    value = each.label if name == "label" else each.metadata.get("group")
    return value if isinstance(value, str | int) else None


def _has_implied_label(each: ReadSet) -> bool:
    return each.implied is not None and each.label == each.implied.label


def _record(each: ReadSet, label: Any, metadata: dict[str, Any], append: bool) -> dict[str, Any]:
    """On an append, what the file implies yields to what the item has."""
    if not append:
        appends = (
            {"appends": each.exported.appends} if each.exported and each.exported.appends else {}
        )
        return {"label": label, "metadata": metadata, **appends}
    fields: dict[str, Any] = {"defaults": {"label": label, "metadata": metadata}}
    if not _has_implied_label(each):
        fields["label"] = label
    if each.metadata and (not each.implied or each.metadata != each.implied.metadata):
        fields["metadata"] = metadata
    return fields


class NewSets(Sets):
    """Sets that are to be stored."""

    def __init__(self, ask: Ask, page_after: PageAfter, sets: Any, **beside: Any) -> None:
        super().__init__(ask, sets, **beside)
        self._page_after = page_after
        self._read = [each for each in self._sets if not isinstance(each, Result)]
        self._marks: dict[str, Any] = {}
        """Of the stored items, by the ids that have been looked up."""
        self._labels = set[Any]()
        """The collection's, of those that are written as a set's own."""
        self.grow_nothing = False
        """Whether they are appended to a collection that has items, but none for them to join."""

    @property
    def _keeps_originals(self) -> bool:
        if not (info := self._info):
            return True
        return info.keep_samples and not (info.preparation and info.preparation.originals is False)

    def _stored(self, field: str, values: list[Any]) -> Flow[list[Item]]:
        items: list[Item] = []
        for start in range(
            0, len(values) if self._info and self._info.count else 0, _VALUES_AT_ONCE
        ):
            cursor, wanted = None, {field: {"in": values[start : start + _VALUES_AT_ONCE]}}
            while True:
                page = yield from self._page_after(cursor, wanted)
                items += page.items
                if not (cursor := page.next_cursor):
                    break
        return items

    def _refuse_new_guesses(self) -> None:
        """A collection must not take labels from two places because `read` did not know of it."""
        if not (self._info and self._info.preparation and follows_old_rules(self._info)):
            return
        for each in self._read:
            for name in each.guesses:
                if getattr(self._info.preparation, name, None) is None:
                    raise InvalidRequestError(
                        f"{each.id}: read has guessed its {name}, but the collection's files were "
                        "read otherwise; read it with like=collection"
                    )

    def _find_labels(self) -> Flow[None]:
        """One file may give 1 where another gave "1"."""
        labels = {each.label for each in self._read if _has_implied_label(each)}
        twins = [(label, twin) for label in labels if (twin := twin_of(label)) is not None]
        for start in range(0, len(twins) if self._info and self._info.count else 0, _TWINS_AT_ONCE):
            wanted = [label for pair in twins[start : start + _TWINS_AT_ONCE] for label in pair]
            request = {"field": "label", "filter": {"label": {"in": wanted}}}
            counts = yield from self._ask(routes.FACETS, request)
            self._labels.update(facet.value for facet in counts.values)

    def _label(self, each: ReadSet) -> Any:
        is_from_text = _has_implied_label(each) and not each.exported
        return as_known(each.label, self._labels) if is_from_text else each.label

    def _look_up(self, ids: list[str]) -> Flow[None]:
        stored = yield from self._stored("id", ids)
        self._marks |= dict.fromkeys(ids) | {item.id: item.metadata.get(_ORIGIN) for item in stored}

    def _claim(self, each: ReadSet, folder: PurePath) -> Flow[tuple[str, str]]:
        """The set's id, with more of its path if another file's item has that one; and its mark.

        The mark is a digest of where the set came from and one of its values. An item is the
        set's own if either is the same: the file was changed, or it was moved.
        """
        matrix = np.ascontiguousarray(given_samples(each) if each.basis is None else each.basis)
        parts = (f"{folder}/{each.id}".encode(errors="surrogatepass"), matrix.data)
        id, (place, content) = each.id, (hashlib.sha256(part).hexdigest()[:10] for part in parts)
        while isinstance(held := self._marks.get(id), str):
            if held.startswith(place) or held.endswith(content):
                break
            name = folder.name.encode(errors="replace").decode() or "_"
            id, folder = f"{name}/{id}", folder.parent
            yield from self._look_up([id])
        return id, f"{place}-{content}"

    def _to_grow(self, name: AppendTo) -> Flow[dict[str, str]]:
        """For each set's id, that of the item which it joins."""
        for each in self._read:
            if each.mean is not None:
                raise InvalidRequestError(
                    f"{each.id}: read has centred it on its own mean, but an item is centred on "
                    "that of all its samples; to append it, read it with like=collection and "
                    "center=False",
                    code="cannot_append",
                )
            if name != "id" and _value(each, name) is None:
                message = f"{each.id}: it has no {name}, by which to find the item to grow"
                raise InvalidRequestError(message, code="cannot_append")
        values = {
            each.id: {"id": each.id, "label": self._label(each)}.get(name, _value(each, name))
            for each in self._read
        }
        owners: dict[Any, str] = {}
        for item in (yield from self._stored(_FIELDS.get(name, name), [*{*values.values()}])):
            value = item.id if name == "id" else _value(item, name)
            if owners.setdefault(value, item.id) != item.id:
                raise InvalidRequestError(
                    f"the items {quoted(owners[value])} and {quoted(item.id)} both have the {name} "
                    f"{quoted(value)}, so it is not clear which one to grow",
                    code="cannot_append",
                )
        self.grow_nothing = bool(values and not owners and self._info and self._info.count)
        return {id: owners.setdefault(value, id) for id, value in values.items()}

    def items(
        self, options: Mapping[str, Any], replace: bool, append_to: AppendTo | None
    ) -> Flow[list[dict[str, Any]]]:
        """The fields of each item to store."""
        items = yield from self.subspaces(options)
        self._refuse_new_guesses()
        yield from self._find_labels()
        joins = (yield from self._to_grow(append_to)) if append_to else {}
        if not (replace or append_to):
            yield from self._look_up([each.id for each in self._read if each.origin is not None])
        for each, fields in zip(self._sets, items, strict=True):
            if isinstance(each, Item):
                fields |= {"id": each.id, "label": each.label, "metadata": each.metadata}
            elif not isinstance(each, MeanSubspace):
                id, metadata = each.id, each.metadata
                if each.origin is not None:
                    id, mark = yield from self._claim(each, PurePath(each.origin))
                    metadata = {**metadata, _ORIGIN: mark}
                fields |= {
                    "id": joins.get(id, id),
                    **_record(each, self._label(each), metadata, bool(append_to)),
                }
                if each.originals and "samples" in fields and self._keeps_originals:
                    fields["originals"] = list(each.originals)
        return items

    def remember(self, options: Mapping[str, Any]) -> Flow[None]:
        """A collection's first sets tell it how later files are to be read."""
        preparation = self._read[0].preparation if self._read else None
        if preparation and not (self._info and self._info.count):
            center = bool(preparation.get("center") or options.get("center"))
            yield from self._ask(routes.REMEMBER, {**preparation, "center": center})
