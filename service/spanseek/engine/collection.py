"""The operations on one collection. Each takes a request model and returns a reply model."""

import base64
import math
import statistics
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from spanseek.engine.backend import Backend, Reader
from spanseek.engine.compare import stored_bases
from spanseek.engine.recall import measure_recall
from spanseek.engine.search import Searcher, no_bases, no_such_item
from spanseek.engine.subspaces import basis_of
from spanseek.engine.vote import vote
from spanseek.features.maps import FeatureMap, feature_map
from spanseek.features.probes import Stack
from spanseek.native.pool import cores, spread
from spanseek.store.filters import OneOf, parse_filter, value_of
from spanseek.store.records import Record
from spanseek.store.rows import Rows, describe
from spanseek_client import InvalidRequestError
from spanseek_client import _replies as replies
from spanseek_client import _requests as requests
from spanseek_client._values import new_ids
from spanseek_client._wording import quoted

T = TypeVar("T")
S = TypeVar("S", bound=requests.Search)

_ITEMS_PER_TASK = 64


def each_stack(
    subspaces: Sequence[requests.Subspace],
    settings: requests.CreateCollection,
    work: Callable[[Stack], T],
) -> list[T]:
    """Orthonormalise the subspaces in consecutive parts, across the cores, and work on each."""

    def task(part: slice) -> T:
        positions = range(part.start, part.stop)
        return work(Stack.of([basis_of(subspaces[i], settings, f"items[{i}].") for i in positions]))

    grain = min(_ITEMS_PER_TASK, max(4, math.ceil(len(subspaces) / cores())))
    return spread(task, len(subspaces), grain)


def _item(record: Record) -> replies.Item:
    return replies.Item(**record._asdict())


def _cursor(id: str) -> str:
    return base64.urlsafe_b64encode(id.encode()).decode().rstrip("=")


def _after(cursor: str) -> str:
    try:
        return base64.b64decode(cursor + "=" * (-len(cursor) % 4), b"-_", validate=True).decode()
    except ValueError:
        message = f"cursor: expected the next_cursor of an earlier page, got {quoted(cursor)}"
        raise InvalidRequestError(message, code="invalid_cursor") from None


class Collection:
    """Holds no state of its own, so any number may stand on one backend."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend

    @property
    def settings(self) -> requests.CreateCollection:
        return self.backend.manifest.settings

    def _feature_map(self) -> FeatureMap:
        settings, probes = self.settings, self.backend.manifest.probes
        return feature_map(settings.feature_map, probes, settings.omega or 1.0)

    def _settle_omega(self, subspaces: Sequence[requests.Subspace]) -> None:
        """With neither rank nor omega among the settings, the first subspaces give the rank."""
        if self.settings.omega is None and subspaces:
            ranks = np.concatenate(each_stack(subspaces, self.settings, lambda stack: stack.ranks))
            self.backend.fix_omega(1 / math.sqrt(statistics.median(ranks.tolist())))

    def info(self) -> replies.CollectionInfo:
        index, indexing = self.backend.index_status()
        return replies.CollectionInfo(
            **self.settings.model_dump(), count=self.backend.count(), index=index, indexing=indexing
        )

    def add(self, request: requests.Add) -> replies.AddResult:
        self._settle_omega(request.items)
        features, kept_dim = self._feature_map(), self.backend.manifest.layout.dim

        def encode(stack: Stack) -> Rows:
            floats = stack.vectors[:, :kept_dim].reshape(-1)
            return describe(stack.ranks, features.codes(stack), floats, kept_dim)

        parts = each_stack(request.items, self.settings, encode)
        ranks = [rank for part in parts for rank in part.entries["rank"].tolist()]
        fresh = new_ids()
        records = [
            Record(item.id or next(fresh), rank, item.label, item.metadata or {})
            for item, rank in zip(request.items, ranks, strict=True)
        ]
        if records:
            self.backend.upsert(records, parts)
        return replies.AddResult(ids=[record.id for record in records], ranks=ranks)

    def get(self, id: str, request: requests.Get) -> replies.Item:
        with self.backend.read() as reader:
            rows = reader.find([id])
            if not len(rows):
                raise no_such_item(id, self.settings.name)
            item = _item(reader.records(rows)[0])
            if request.basis:
                if not self.settings.keep_bases:
                    raise no_bases("basis=true", self.settings.name)
                reader.verify(rows)
                item.basis = stored_bases(reader, rows, item.rank, self.settings.dim)[0].T
        return item

    def list_items(self, request: requests.ListItems) -> replies.Page:
        with self.backend.read() as reader:
            records = reader.page(_after(request.cursor or ""), request.limit + 1)
        items = [_item(record) for record in records[: request.limit]]
        more = len(records) > request.limit
        return replies.Page(items=items, next_cursor=_cursor(items[-1].id) if more else None)

    def patch(self, id: str, request: requests.Patch) -> replies.Item:
        fields = {"label": request.label, "metadata": request.metadata or {}}
        record = self.backend.patch(id, {name: fields[name] for name in request.model_fields_set})
        if record is None:
            raise no_such_item(id, self.settings.name)
        return _item(record)

    def delete(self, request: requests.Delete) -> replies.DeleteResult:
        if request.ids is None:
            return replies.DeleteResult(deleted=self.backend.delete(parse_filter(request.filter)))
        test = OneOf("id", tuple(map(value_of, request.ids)))
        return replies.DeleteResult(deleted=self.backend.delete(test))

    def delete_one(self, id: str) -> replies.DeleteResult:
        result = self.delete(requests.Delete(ids=[id]))
        if not result.deleted:
            raise no_such_item(id, self.settings.name)
        return result

    def searcher(self, reader: Reader) -> Searcher:
        return Searcher(reader, self.settings, self._feature_map())

    def query(self, request: requests.Query, place: str = "") -> replies.QueryResult:
        with self.backend.read() as reader:
            return self.searcher(reader).search(request, request.limit, place)[0]

    def classify(self, request: requests.Classify, place: str = "") -> replies.Classification:
        with self.backend.read() as reader:
            search = self.searcher(reader).search
            result, scores = search(request, request.neighbors, place, labelled_only=True)
        pairs = zip(result.hits, scores, strict=True)
        distances = [gap if hit.distance is None else hit.distance for hit, gap in pairs]
        return vote(result.hits, distances, request.weights)

    def query_batch(self, request: requests.QueryBatch) -> replies.QueryResults:
        return replies.QueryResults(results=_each(self.query, request.queries))

    def classify_batch(self, request: requests.ClassifyBatch) -> replies.Classifications:
        return replies.Classifications(results=_each(self.classify, request.queries))

    def recall(self, request: requests.Recall) -> replies.RecallReport:
        with self.backend.read() as reader:
            return measure_recall(self.searcher(reader), request)

    def embed(self, request: requests.Embed) -> replies.Embedding:
        name = self.settings.feature_map
        if request.packed and name != "binary":
            raise InvalidRequestError(f"packed: only binary features pack, and these are {name}")
        if name == "periodic":
            self._settle_omega(request.items)
        features = self._feature_map()
        encode = features.probes.signs if request.packed else features.features
        parts = each_stack(request.items, self.settings, lambda stack: (encode(stack), stack.ranks))
        rows, ranks = (np.concatenate(column) for column in zip(*parts, strict=True))
        whole_numbers = name == "binary" and not request.packed
        return replies.Embedding(
            features=rows.astype(np.int8) if whole_numbers else rows, ranks=ranks.tolist()
        )


def _each(search: Callable[[S, str], T], queries: Sequence[S]) -> list[T]:
    def task(part: slice) -> list[T]:
        return [search(queries[at], f"queries[{at}].") for at in range(part.start, part.stop)]

    grain = min(8, math.ceil(len(queries) / cores()) or 1)
    return [result for part in spread(task, len(queries), grain) for result in part]
