"""The SDK's view of one collection."""

from collections.abc import AsyncIterator, Iterator

from spanseek_client._analysis import AnalysisFlows
from spanseek_client._flows import (
    Awaiting,
    Blocking,
)
from spanseek_client._handle import Filter
from spanseek_client._items import ItemFlows
from spanseek_client._searches import SearchFlows
from spanseek_client._upkeep import UpkeepFlows
from spanseek_client.protocol.replies import (
    Item,
)


class _CollectionFlows(ItemFlows, SearchFlows, AnalysisFlows, UpkeepFlows):
    pass


class Collection(_CollectionFlows, Blocking):
    """A collection of subspaces. Get one from `Client.collection` or `create_collection`."""

    def items(self, *, filter: Filter = None) -> Iterator[Item]:
        """Every item, or those that pass a filter, in order of id."""
        page = self._run(self._page_after(None, filter))
        yield from page.items
        while page.next_cursor:
            page = self._run(self._page_after(page.next_cursor, filter))
            yield from page.items


class AsyncCollection(_CollectionFlows, Awaiting):
    """A `Collection` whose methods are awaited."""

    async def items(self, *, filter: Filter = None) -> AsyncIterator[Item]:
        """Every item, or those that pass a filter, in order of id."""
        cursor = None
        while True:
            page = await self._run(self._page_after(cursor, filter))
            for item in page.items:
                yield item
            if not (cursor := page.next_cursor):
                return
