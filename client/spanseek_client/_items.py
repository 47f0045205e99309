"""Storing, reading, changing and deleting a collection's items."""

import enum
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Unpack

from spanseek_client._batches import length, parse_rows, pick_source, send_batches
from spanseek_client._errors import SpanseekError
from spanseek_client._flows import (
    Flow,
    ask,
    operation,
)
from spanseek_client._handle import Column, Filter, Handle, Read, SubspaceOptions, given
from spanseek_client._progress import Progress
from spanseek_client._sets import Sets
from spanseek_client.protocol import requests, routes
from spanseek_client.protocol.inputs.columns import as_column, one_or_more_ids
from spanseek_client.protocol.replies import (
    AddResult,
    Item,
    Page,
)
from spanseek_client.protocol.routes import Call
from spanseek_client.protocol.tables import import_pandas
from spanseek_client.protocol.values import new_ids

_PAGE = 500
_ESCAPED = 6  # the most bytes that a character takes in JSON


class _Keep(enum.Enum):
    KEEP = "keep"


def _with_ids(items: Iterable[requests.NewItem], append: bool) -> Iterator[requests.NewItem]:
    """Choose missing ids before the first try, so that a retry replaces instead of adding."""
    fresh, seen = new_ids(), dict[str, int]()
    for position, item in enumerate(items):
        if append:
            requests.check_appendable(item, position)
        if item.id is None:
            item.id = next(fresh)
        else:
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
        sets: Read | None = None,
        /,
        *,
        bases: Column | None = None,
        samples: Column | None = None,
        ids: Column | None = None,
        labels: Column | None = None,
        metadata: Column | None = None,
        append: bool = False,
        append_key: str | None = None,
        replace: bool = False,
        progress: bool | None = None,
        **options: Unpack[SubspaceOptions],
    ) -> Flow[AddResult]:
        """Store subspaces, replacing any items with the same ids.

        Give `bases` (each dim x k, vectors in columns) or `samples` (each s x dim, vectors in
        rows), as a 3-D array or any iterable. `options` are `rank`, `center` and `tolerance`.

        Or give what `spanseek.read` returns. A set whose id another file's item has then gets a
        longer one, with more of its path, unless `replace` or `append` is set.

        A large upload travels as several requests, each stored whole or not at all. If one fails,
        the error's `stored_ids` lists what is already in. `progress` forces the bar on or off.

        With `append=True`, the samples join those of the stored items, whose labels and metadata
        stay unless given. So that a retry is safe, samples that an item has already been given in
        this way are passed over, and the result lists the item in `repeated`. Under another
        `append_key` they count again.
        """
        appending = given(append=append or None, append_key=append_key)
        manner = requests.Add.parse({"items": [], **appending})
        extras = {"ids": ids, "labels": labels, "metadata": metadata}
        read = (
            None if sets is None else Sets(self._ask, sets, bases=bases, samples=samples, **extras)
        )
        if read:
            columns = yield from read.items(options, replace or append, self._page_after)
        else:
            columns = pick_source(self._dim, bases=bases, samples=samples)
            columns |= {name: as_column(name, each) for name, each in given(**extras).items()}
        bar = Progress("adding", length(columns), progress)
        stored = AddResult(ids=[], ranks=[])

        def receive(reply: AddResult) -> None:
            stored.ids += reply.ids
            stored.ranks += reply.ranks
            stored.repeated += reply.repeated
            bar.advance(len(reply.ids))

        def call(batch: list[requests.NewItem]) -> Call[AddResult]:
            return Call(routes.ADD, manner.model_copy(update={"items": batch}), self.name)

        items = _with_ids(parse_rows(requests.NewItem, "items", columns, options), manner.append)
        try:
            yield from send_batches(items, (yield from self._limits()), call, receive)
        except SpanseekError as error:
            error.stored_ids = stored.ids
            if stored.ids:
                error.message += f" (the first {len(stored.ids)} items are stored)"
            raise
        finally:
            bar.close()
        if read:
            yield from read.remember(options)
        return stored

    @operation
    def get(self, id: str | int, *, basis: bool = False) -> Flow[Item]:
        """One item; with `basis=True`, also its basis, dim x rank, and its singular values."""
        return self._ask(routes.GET_ITEM, {"id": id, "basis": basis})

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
        label: str | int | _Keep | None = _Keep.KEEP,
        metadata: Mapping[str, Any] | _Keep | None = _Keep.KEEP,
    ) -> Flow[Item]:
        """Replace an item's label or metadata. What is left out is kept; None clears it."""
        fields = {"label": label, "metadata": metadata}
        changes = {name: value for name, value in fields.items() if value is not _Keep.KEEP}
        return self._ask(routes.UPDATE_ITEM, {"id": id, **changes})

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
