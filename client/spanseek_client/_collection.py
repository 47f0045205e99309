"""The SDK's view of one collection."""

import enum
import os
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypedDict, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spanseek_client._analysis import AnalysisFlows, Filter
from spanseek_client._batches import S, length, parse_rows, pick_source, send_batches
from spanseek_client._errors import SpanseekError
from spanseek_client._flows import (
    Awaiting,
    Blocking,
    Flow,
    ask,
    operation,
)
from spanseek_client._handle import given
from spanseek_client._progress import Progress
from spanseek_client._sets import Sets
from spanseek_client.protocol import requests, routes
from spanseek_client.protocol.inputs.columns import as_column, one_or_more_ids
from spanseek_client.protocol.inputs.sets import ReadSet
from spanseek_client.protocol.replies import (
    AddResult,
    Classification,
    ClassificationList,
    CollectionInfo,
    Embedding,
    Item,
    Page,
    QueryResult,
    QueryResultList,
    RecallReport,
)
from spanseek_client.protocol.routes import Call, R, Route
from spanseek_client.protocol.tables import import_pandas
from spanseek_client.protocol.values import Metric, Mode, Weights, new_ids

L = TypeVar("L", bound=list[Any])
Column = Iterable[Any]
"""One value for each subspace. docs/python.md lists what each kind of value may be."""
Read = ReadSet | Iterable[ReadSet]
"""What `spanseek.read` gives, or one set of that."""
_PAGE = 500
_ESCAPED = 6  # the most bytes that a character takes in JSON


class _Keep(enum.Enum):
    KEEP = "keep"


class SubspaceOptions(TypedDict, total=False):
    """How a matrix becomes a subspace."""

    rank: int | None
    center: bool
    tolerance: float | None


class SearchOptions(SubspaceOptions, total=False):
    """The options that every kind of search takes."""

    metric: Metric | None
    mode: Mode | None
    candidates: int | None
    target_recall: float | None
    filter: Mapping[str, Any] | None
    max_distance: float | None
    angles: bool


class _CollectionFlows(AnalysisFlows):
    def _ask_in_batches(self, route: Route[Any], queries: Iterable[S], results: L) -> Flow[L]:
        model: Any = route.request
        yield from send_batches(
            queries,
            (yield from self._limits()),
            lambda batch: Call(route, model.model_construct(queries=batch), self.name),
            lambda reply: results.extend(reply.results),
        )
        return results

    def _search(
        self, route: Route[R], sets: Read | None, subspace: dict[str, Any], fields: dict[str, Any]
    ) -> Flow[R]:
        if sets is None:
            return self._ask(route, {**subspace, **fields})
        return Sets(self._ask, sets, **subspace).search(route, fields)

    def _sources(
        self, sets: Read | None, options: Mapping[str, Any], **sources: Any
    ) -> Flow[dict[str, Any]]:
        if sets is None:
            return pick_source(self._dim, **sources)
        return (yield from Sets(self._ask, sets, **sources).columns(options))

    def _page(self, limit: int, cursor: str | None, filter: Filter) -> Flow[Page]:
        route = routes.LIST if filter is None else routes.FIND
        return self._ask(route, {"limit": limit, "cursor": cursor, **given(filter=filter)})

    def _page_after(self, cursor: str | None, filter: Filter) -> Flow[Page]:
        limit = min(_PAGE, (yield from self._limits()).max_limit)
        return (yield from self._page(limit, cursor, filter))

    @operation
    def info(self) -> Flow[CollectionInfo]:
        """The collection's settings and its number of items."""
        return self._ask(routes.INFO)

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

    @operation
    def query(
        self,
        sets: Read | None = None,
        /,
        *,
        basis: ArrayLike | None = None,
        samples: ArrayLike | None = None,
        id: str | int | None = None,
        limit: int = 10,
        group_by: str | None = None,
        **options: Unpack[SearchOptions],
    ) -> Flow[QueryResult]:
        """The stored subspaces nearest to a `basis`, a set of `samples` or a stored `id`.

        One set from `spanseek.read` can take their place, here and in `classify`.

        Options:
            group_by: "label" or "metadata.key": only the nearest hit for each value, and `limit`
                values. Items with none are left out.
            metric: "projection", "containment", "geodesic", "binet_cauchy", "min_angle",
                "periodic" or "weighted". Default: the collection's.
            mode: "rerank" (shortlist, then exact), "sketch" (features only) or "exact" (scan).
            target_recall: The share of the true nearest to aim for.
            candidates: Rerank exactly this many instead.
            filter: Such as {"label": "cup", "metadata.year": {"gte": 2020}}.
            max_distance: Leave out hits beyond this distance.
            angles: Report each hit's principal angles.
            rank, center, tolerance: How the matrix becomes a subspace.
        """
        subspace = {"basis": basis, "samples": samples, "id": id}
        return self._search(
            routes.QUERY, sets, subspace, {"limit": limit, **given(group_by=group_by), **options}
        )

    @operation
    def classify(
        self,
        sets: Read | None = None,
        /,
        *,
        basis: ArrayLike | None = None,
        samples: ArrayLike | None = None,
        id: str | int | None = None,
        neighbors: int | None = None,
        weights: Weights = "distance",
        reject_distance: float | None = None,
        **options: Unpack[SearchOptions],
    ) -> Flow[Classification]:
        """The label that the nearest labelled items vote for. Options are those of `query`.

        The label is None if the nearest of them is beyond `reject_distance`. That and `neighbors`
        default to the collection's settings.
        """
        subspace = {"basis": basis, "samples": samples, "id": id}
        vote = given(neighbors=neighbors, weights=weights, reject_distance=reject_distance)
        return self._search(routes.CLASSIFY, sets, subspace, {**vote, **options})

    @operation
    def query_batch(
        self,
        sets: Read | None = None,
        /,
        *,
        bases: Column | None = None,
        samples: Column | None = None,
        ids: Column | None = None,
        limit: int = 10,
        group_by: str | None = None,
        **options: Unpack[SearchOptions],
    ) -> Flow[QueryResultList]:
        """`query` for many subspaces, spread over the server's cores."""
        source = yield from self._sources(sets, options, bases=bases, samples=samples, ids=ids)
        shared = {"limit": limit, **given(group_by=group_by), **options}
        queries = parse_rows(requests.Query, "queries", source, shared)
        return (yield from self._ask_in_batches(routes.QUERY_BATCH, queries, QueryResultList()))

    @operation
    def classify_batch(
        self,
        sets: Read | None = None,
        /,
        *,
        bases: Column | None = None,
        samples: Column | None = None,
        ids: Column | None = None,
        neighbors: int | None = None,
        weights: Weights = "distance",
        reject_distance: float | None = None,
        **options: Unpack[SearchOptions],
    ) -> Flow[ClassificationList]:
        """`classify` for many subspaces, spread over the server's cores."""
        source = yield from self._sources(sets, options, bases=bases, samples=samples, ids=ids)
        vote = given(neighbors=neighbors, weights=weights, reject_distance=reject_distance)
        queries = parse_rows(requests.Classify, "queries", source, {**vote, **options})
        return (
            yield from self._ask_in_batches(routes.CLASSIFY_BATCH, queries, ClassificationList())
        )

    @operation
    def recall(
        self,
        *,
        bases: Column | None = None,
        samples: Column | None = None,
        sample: int = 30,
        seed: int = 0,
        limit: int = 10,
        **options: Unpack[SearchOptions],
    ) -> Flow[RecallReport]:
        """Measure recall and latency against exact search.

        The queries are `bases` or `samples`, or else a `sample` of the stored items. Options are
        those of `query`, but for `max_distance` and `angles`.
        """
        fields: dict[str, Any] = {"sample": sample, "seed": seed, "limit": limit, **options}
        if bases is not None or samples is not None:
            source = pick_source(self._dim, bases=bases, samples=samples)
            own = {key: fields.pop(key) for key in SubspaceOptions.__annotations__ if key in fields}
            fields["queries"] = list(parse_rows(requests.Subspace, "queries", source, own))
        return self._ask(routes.RECALL, fields)

    @operation
    def embed(
        self,
        *,
        bases: Column | None = None,
        samples: Column | None = None,
        packed: bool = False,
        **options: Unpack[SubspaceOptions],
    ) -> Flow[NDArray[Any]]:
        """The subspaces' features, one float32 row each, with nothing stored.

        With `packed=True`, a binary collection gives uint8 rows of eight features to the byte.
        """
        source = pick_source(self._dim, bases=bases, samples=samples)
        subspaces = parse_rows(requests.Subspace, "items", source, options)
        parts: list[Embedding] = []
        yield from send_batches(
            subspaces,
            (yield from self._limits()),
            lambda batch: Call(
                routes.EMBED, requests.Embed.parse({"items": batch, "packed": packed}), self.name
            ),
            parts.append,
        )
        features = [part.features for part in parts] or [np.empty((0, 0))]
        return np.concatenate(features).astype(np.uint8 if packed else np.float32)

    @operation
    def probes(self) -> Flow[dict[str, NDArray[np.float32]]]:
        """The probes as flat arrays, for `spanseek.learn.SubspaceFeatures.from_collection`."""
        return (yield from self._ask(routes.PROBES)).arrays

    @operation
    def transform(self) -> Flow[dict[str, NDArray[np.float64]] | None]:
        """The collection's transform, as `create_collection` takes it."""
        return (yield from self._ask(routes.TRANSFORM)).arrays or None

    @operation
    def remember(self, preparation: Mapping[str, Any]) -> Flow[CollectionInfo]:
        """Record how files are prepared for this collection. Fields that are set already stay."""
        return self._ask(routes.REMEMBER, dict(preparation))

    @operation
    def snapshot(self, path: str | os.PathLike[str]) -> Flow[None]:
        """Save the collection as it is now, while it serves. `Client.restore` reads the file."""
        yield from ask(Call(routes.SNAPSHOT, name=self.name, file=Path(path)))

    @operation
    def export(self, path: str | os.PathLike[str]) -> Flow[None]:
        """Save the ids, ranks, labels, metadata and bases as a `.npz` file for `numpy.load`."""
        yield from ask(Call(routes.EXPORT, name=self.name, file=Path(path)))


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
