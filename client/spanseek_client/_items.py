"""Storing, reading, changing and deleting a collection's items."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Unpack, get_args

import numpy as np
from numpy.typing import NDArray

from spanseek_client._batches import length, parse_rows, pick_source, rows, send_batches
from spanseek_client._errors import InvalidRequestError, SpanseekError
from spanseek_client._flows import (
    Flow,
    ask,
    operation,
)
from spanseek_client._handle import Column, Filter, Handle, Keep, SubspaceOptions, Wholes, given
from spanseek_client._progress import Progress
from spanseek_client._sets import NewSets
from spanseek_client.protocol import requests, routes
from spanseek_client.protocol.inputs.columns import as_column, one_or_more_ids
from spanseek_client.protocol.replies import (
    AddResult,
    Caution,
    Item,
    Page,
)
from spanseek_client.protocol.routes import Call
from spanseek_client.protocol.tables import import_pandas
from spanseek_client.protocol.values import AppendTo, new_ids
from spanseek_client.protocol.wording import unknown

_PAGE = 500
_ESCAPED = 6  # the most bytes that a character takes in JSON


_GREW_NOTHING = Caution(
    code="grew_nothing",
    message="append grew no item, as none has the id of one of these sets, so they were stored as "
    'new items. An id holds its file\'s name; append_to="label" or "group" joins by those instead.',
)


def _with_ids(
    items: Iterable[requests.NewItem], append: bool, may_repeat: bool
) -> Iterator[requests.NewItem]:
    """Choose missing ids before the first try, so that a retry replaces instead of adding."""
    fresh, seen = new_ids(), dict[str, int]()
    for position, item in enumerate(items):
        if append:
            requests.check_appendable(item, position)
        if item.id is None:
            item.id = next(fresh)
        elif not may_repeat:
            requests.note_id(seen, item.id, position)
        yield item


class ItemFlows(Handle):
    def _page(self, limit: int, cursor: str | None, filter: Filter) -> Flow[Page]:
        route = routes.LIST if filter is None else routes.FIND
        return self._ask(route, {"limit": limit, "cursor": cursor, **given(filter=filter)})

    def _page_after(self, cursor: str | None, filter: Filter) -> Flow[Page]:
        limit = min(_PAGE, (yield from self._limits()).max_limit)
        return (yield from self._page(limit, cursor, filter))

    @operation
    def add(
        self,
        sets: Wholes | None = None,
        /,
        *,
        bases: Column | None = None,
        samples: Column | None = None,
        ids: Column | None = None,
        labels: Column | None = None,
        metadata: Column | None = None,
        append: bool = False,
        append_key: str | None = None,
        append_to: AppendTo = "id",
        replace: bool = False,
        progress: bool | None = None,
        **options: Unpack[SubspaceOptions],
    ) -> Flow[AddResult]:
        """Store subspaces, replacing any items with the same ids.

        Give `bases` (each dim x k, vectors in columns) or `samples` (each s x dim, vectors in
        rows), as a 3-D array or any iterable. `options` are `rank`, `center`, `tolerance` and
        `transformed`.

        Or give what `spanseek.read` returns. A set whose id another file's item has then gets a
        longer one, with more of its path, unless `replace` or `append` is set. What `get` and
        `mean` give can be passed whole too.

        A large upload travels as several requests, each stored whole or not at all. If one fails,
        the error's `stored_ids` lists what is already in. `progress` forces the bar on or off.

        With `append=True`, the samples join those of the stored items, whose labels and metadata
        stay unless given. So that a retry is safe, samples that an item has already been given in
        this way are passed over, and the result lists the item in `repeated`. Under another
        `append_key` they count again. Sets from `spanseek.read` have their file's name in their
        ids, so with `append_to="label"` or `"group"` each joins the one item that has the same.
        """
        appending = given(append=append or None, append_key=append_key)
        manner = requests.Add.parse({"items": [], **appending})
        if append_to not in get_args(AppendTo):
            raise InvalidRequestError(unknown("append_to", append_to, get_args(AppendTo)))
        if (by_value := append_to != "id") and (sets is None or not append):
            raise InvalidRequestError("append_to applies only to sets from read, with append=True")
        extras, read = {"ids": ids, "labels": labels, "metadata": metadata}, None
        fields: Iterable[dict[str, Any]]
        if sets is None:
            columns = pick_source(self._dim, bases=bases, samples=samples)
            columns |= {name: as_column(name, each) for name, each in given(**extras).items()}
            count, fields = length(columns), rows(columns)
        else:
            read = NewSets(
                self._ask, self._page_after, sets, bases=bases, samples=samples, **extras
            )
            fields = yield from read.items(options, replace, append_to if append else None)
            count = len(fields)
        bar = Progress("adding", count, progress)
        stored = AddResult(ids=[], ranks=[])

        def receive(reply: AddResult) -> None:
            stored.ids += reply.ids
            stored.ranks += reply.ranks
            stored.repeated += reply.repeated
            stored.warnings = reply.warnings or stored.warnings
            bar.advance(len(reply.ids))

        def call(batch: list[requests.NewItem]) -> Call[AddResult]:
            return Call(routes.ADD, manner.model_copy(update={"items": batch}), self.name)

        items = parse_rows(requests.NewItem, "items", fields, options)
        items, limits = _with_ids(items, manner.append, by_value), (yield from self._limits())
        try:
            yield from send_batches(items, limits, call, receive, ids_repeat=by_value)
        except SpanseekError as error:
            error.stored_ids = stored.ids
            if stored.ids:
                error.message += f" (the first {len(stored.ids)} items are stored)"
            raise
        finally:
            bar.close()
        if read:
            yield from read.remember(options)
            stored.warnings += [_GREW_NOTHING] if read.grow_nothing else []
        self._cautions.hear(self.name, stored.warnings)
        return stored

    @operation
    def get(self, id: str | int, *, basis: bool = False) -> Flow[Item]:
        """One item; with `basis=True`, also its basis, dim x rank, and its singular values."""
        return self._ask(routes.GET_ITEM, {"id": id, "basis": basis})

    @operation
    def samples(self, id: str | int) -> Flow[NDArray[Any]]:
        """An item's kept samples, one in each row, as they were given."""
        reply = yield from self._ask(routes.SAMPLES, {"id": id, "encoding": "base64"})
        return np.array(reply.samples)

    @operation
    def originals(self, id: str | int) -> Flow[list[str]]:
        """What each of an item's kept samples stands for, where an encoder made it.

        That is a sentence, or a small picture as a data URL. Any other sample has an empty text.
        """
        reply = yield from self._ask(routes.SAMPLES, {"id": id, "encoding": "base64"})
        return reply.originals or [""] * len(reply.samples)

    @operation
    def page(
        self, *, limit: int = 100, cursor: str | None = None, filter: Filter = None
    ) -> Flow[Page]:
        """One page of items in order of id. `items()` walks all the pages."""
        return self._page(limit, cursor, filter)

    @operation
    def to_pandas(self, *, filter: Filter = None) -> Flow[Any]:
        """Every item, or those that pass a filter, as the rows of a pandas DataFrame."""
        import_pandas()  # before the first of what may be many pages
        page = yield from self._page_after(None, filter)
        items = page.items
        while page.next_cursor:
            page = yield from self._page_after(page.next_cursor, filter)
            items += page.items
        return Page(items=items, next_cursor=None).to_pandas()

    @operation
    def update(
        self,
        id: str | int,
        *,
        label: str | int | Keep | None = Keep.KEEP,
        metadata: Mapping[str, Any] | Keep | None = Keep.KEEP,
    ) -> Flow[Item]:
        """Replace an item's label or metadata. What is left out is kept; None clears it."""
        fields = {"label": label, "metadata": metadata}
        changes = {name: value for name, value in fields.items() if value is not Keep.KEEP}
        return self._ask_and_heed(routes.UPDATE_ITEM, {"id": id, **changes})

    @operation
    def delete(self, ids: Column | int | None = None, *, filter: Filter = None) -> Flow[int]:
        """Delete items by id or by filter, and return how many there were."""
        if ids is not None:
            ids = one_or_more_ids(ids)
        request = requests.Delete.parse({"ids": ids, "filter": filter})
        if not request.ids:
            return (yield from ask(Call(routes.DELETE, request, self.name))).deleted
        limits, deleted = (yield from self._limits()), 0
        longest = max(map(len, request.ids)) * _ESCAPED + 3
        step = max(1, min(limits.max_batch, limits.max_body_bytes // longest - 1))
        for start in range(0, len(request.ids), step):
            some = {"ids": request.ids[start : start + step]}
            deleted += (yield from self._ask(routes.DELETE, some)).deleted
        return deleted
