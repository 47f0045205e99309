"""The operations on one collection. Each takes a request model and returns a reply model."""

import base64
import functools
import math
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from spanseek.engine.appending import Appending
from spanseek.engine.export import write_export
from spanseek.engine.snapshot import write_snapshot
from spanseek.model.backend import Backend
from spanseek.model.errors import no_bases, no_such_item
from spanseek.model.filters import Filter, OneOf, value_of
from spanseek.model.manifest import settings_document
from spanseek.model.meter import PER_EMBEDDED_VALUE, PER_HIT, Meter
from spanseek.model.records import Record
from spanseek.model.summaries import LENGTH, SAMPLES, Spans
from spanseek.native.pool import cores, spread
from spanseek.search.compare import scan_work, stored_span
from spanseek.search.recall import measure_recall, recall_queries
from spanseek.search.searcher import RECORDS_AT_ONCE, Answer, Searcher, hits_wanted
from spanseek.search.subspaces import spans_for
from spanseek.search.vote import vote
from spanseek_client import AccessError, InvalidRequestError
from spanseek_client.protocol import replies, requests
from spanseek_client.protocol.values import new_ids
from spanseek_client.protocol.wording import quoted

T = TypeVar("T")
AnySearch = requests.Query | requests.Classify

_ITEMS_PER_TASK = 64
_QUERIES_PER_TASK = 16  # each may hold four bytes of bounds for every item


def in_parts(
    subspaces: Sequence[requests.Subspace],
    settings: requests.CreateCollection,
    meter: Meter,
    work: Callable[[Spans], T],
) -> list[T]:
    """Orthonormalise the subspaces in consecutive parts, across the cores, and work on each."""

    def task(part: slice) -> T:
        meter.checkpoint()
        return work(spans_for(subspaces[part], settings, meter.limits, part.start))

    grain = min(_ITEMS_PER_TASK, max(4, math.ceil(len(subspaces) / cores())))
    return spread(task, len(subspaces), grain)


def _cursor(id: str) -> str:
    return base64.urlsafe_b64encode(id.encode()).decode().rstrip("=")


def _after(cursor: str) -> str:
    try:
        return base64.b64decode(cursor + "=" * (-len(cursor) % 4), b"-_", validate=True).decode()
    except ValueError:
        message = f"cursor: expected the next_cursor of an earlier page, got {quoted(cursor)}"
        raise InvalidRequestError(message, code="invalid_cursor") from None


class Collection:
    """One request's handle on a backend."""

    def __init__(self, backend: Backend, meter: Meter) -> None:
        self.backend, self.meter = backend, meter

    @property
    def settings(self) -> requests.CreateCollection:
        return self.backend.manifest.settings

    def _item(self, record: Record) -> replies.Item:
        rank = record.rank // self.settings.doubling
        return replies.Item(id=record.id, rank=rank, label=record.label, metadata=record.metadata)

    def _fix_omega(self, subspaces: Sequence[requests.Subspace]) -> None:
        """With neither rank nor omega among the settings, the first subspaces give the rank."""
        if self.settings.omega is None and subspaces:
            if not self.meter.may_write:
                message = "the collection's omega is not fixed yet, and this key cannot fix it"
                raise AccessError(message, code="read_only", status=403)
            parts = in_parts(subspaces, self.settings, self.meter, lambda spans: spans.stack.ranks)
            rank = statistics.median(np.concatenate(parts).tolist()) / self.settings.doubling
            self.backend.fill_settings({"omega": 1 / math.sqrt(rank)})

    def info(self) -> replies.CollectionInfo:
        index, indexing = self.backend.index_status()
        return replies.CollectionInfo(
            **settings_document(self.settings),
            count=self.backend.count(),
            index=index,
            indexing=indexing,
        )

    def add(self, request: requests.Add) -> replies.AddResult:
        return self.stage(request)()

    def stage(self, request: requests.Add) -> Callable[[], replies.AddResult]:
        """Encode items now, and return what stores them. It writes nothing once omega is fixed."""
        self.meter.charge_items(request.items, self.settings)
        if request.append:
            return functools.partial(self._append, request)
        start = time.perf_counter()
        self._fix_omega(request.items)
        parts = in_parts(request.items, self.settings, self.meter, self.backend.manifest.encode)
        self.meter.lap("encode", start)
        ranks = [rank for part in parts for rank in part.ranks.tolist()]
        fresh = new_ids()
        records = [
            Record(item.id or next(fresh), rank, item.label, item.metadata or {})
            for item, rank in zip(request.items, ranks, strict=True)
        ]

        def store() -> replies.AddResult:
            start = time.perf_counter()
            if records:
                self.backend.upsert(records, parts)
            self.meter.lap("write", start)
            given = [rank // self.settings.doubling for rank in ranks]
            return replies.AddResult(ids=[record.id for record in records], ranks=given)

        return store

    def _append(self, request: requests.Add) -> replies.AddResult:
        if not self.settings.keep_bases:
            raise no_bases("append", self.settings.name)
        start = time.perf_counter()
        self._fix_omega(request.items)
        appending = Appending(request, self.backend.manifest, self.meter)
        self.backend.revise(appending.ids, appending)
        self.meter.lap("write", start)
        return appending.result

    def get(self, id: str, request: requests.Get) -> replies.Item:
        with self.backend.read(self.meter) as reader:
            rows = reader.find([id])
            if not len(rows):
                raise no_such_item(id, self.settings.name)
            item = self._item(record := reader.records(rows)[0])
            if request.basis:
                if not self.settings.keep_bases:
                    raise no_bases("basis=true", self.settings.name)
                reader.verify(rows)
                span = stored_span(reader, rows, record.rank, self.settings.stored_dim)
                span = span.as_given(self.settings.field)
                item.basis = span.basis.T
                if span.summary is not None:
                    item.singular_values = span.values.tolist()
                    item.samples = int(span.summary[SAMPLES])
                    item.retained = min(1.0, math.hypot(*span.values / span.summary[LENGTH]) ** 2)
        return item

    def get_item(self, request: requests.GetItem) -> replies.Item:
        return self.get(request.id, request)

    def find_items(self, request: requests.FindItems) -> replies.Page:
        self.meter.charge_filter(request.filter or {}, 0, "")
        return self.list_items(request, self.backend.manifest.filter(request.filter))

    def list_items(self, request: requests.ListItems, test: Filter | None = None) -> replies.Page:
        self.meter.check("max_limit", request.limit, "limit")
        after, records = _after(request.cursor or ""), list[Record]()
        with self.backend.read(self.meter) as reader:
            while (wanted := min(RECORDS_AT_ONCE, request.limit + 1 - len(records))) > 0:
                some = reader.page(records[-1].id if records else after, wanted, test)
                self.meter.charge_records(some)
                records += some
                if len(some) < wanted:
                    break
        items = [self._item(record) for record in records[: request.limit]]
        more = len(records) > request.limit
        return replies.Page(items=items, next_cursor=_cursor(items[-1].id) if more else None)

    def patch(self, id: str, request: requests.Patch) -> replies.Item:
        self.meter.check_metadata(request.metadata, "")
        fields: dict[str, Any] = {"label": request.label, "metadata": request.metadata or {}}
        changes = {name: fields[name] for name in request.model_fields_set & fields.keys()}
        if not (records := self.backend.patch([id], lambda record: record._replace(**changes))):
            raise no_such_item(id, self.settings.name)
        return self._item(records[0])

    def set_metadata(self, request: requests.SetMetadata) -> replies.UpdateResult:
        self.meter.check("max_batch", len(request.values), "the number of values")

        def change(record: Record) -> Record:
            metadata = {**record.metadata, request.key: request.values[record.id]}
            self.meter.check_metadata(metadata, f"item {quoted(record.id)}: ")
            return record._replace(metadata=metadata)

        ids = list(request.values)
        return replies.UpdateResult(updated=len(self.backend.patch(ids, change)) if ids else 0)

    def update_item(self, request: requests.UpdateItem) -> replies.Item:
        return self.patch(request.id, request)

    def delete(self, request: requests.Delete) -> replies.DeleteResult:
        if request.ids is None:
            tested = self.backend.count() if self.backend.filters_here else 0
            self.meter.charge_filter(request.filter or {}, tested, "")
        else:
            self.meter.check("max_batch", len(request.ids), "the number of ids")
        by_id = OneOf("id", tuple(map(value_of, request.ids or ())))
        test = self.backend.manifest.filter(request.filter) or by_id
        return replies.DeleteResult(deleted=self.backend.delete(test))

    def delete_one(self, id: str) -> replies.DeleteResult:
        result = self.delete(requests.Delete(ids=[id]))
        if not result.deleted:
            raise no_such_item(id, self.settings.name)
        return result

    def _admit(self, queries: Sequence[AnySearch], batch: bool) -> None:
        """Refuse searches that are past a limit before any of them starts."""
        meter, settings = self.meter, self.settings
        meter.charge_subspaces(queries, settings)
        limits = [hits_wanted(query, settings) for query in queries]
        # Counting is a round trip to Milvus, so it waits until the hits are a real share of work.
        count = self.backend.count() if 100 * PER_HIT * sum(limits) > meter.work_left else math.inf
        for position, (query, limit) in enumerate(zip(queries, limits, strict=True)):
            place = f"queries[{position}]." if batch else ""
            field = "limit" if type(query) is requests.Query else "neighbors"
            meter.check("max_limit", limit, place + field)
            meter.charge(PER_HIT * min(limit, count))
            if query.filter:
                meter.charge_filter(query.filter, 0, place)  # its rows are charged as they are read

    def _search(self, queries: Sequence[AnySearch], batch: bool) -> list[Answer]:
        """Answer searches in groups, across the cores. Each group sees one moment."""
        self._admit(queries, batch)

        def task(part: slice) -> list[Answer]:
            places = [f"queries[{at}]." if batch else "" for at in range(part.start, part.stop)]
            with self.backend.read(self.meter) as reader:
                searcher = Searcher(reader, self.backend.manifest, self.meter)
                return searcher.search(queries[part], places)

        if len(queries) == 1:
            return task(slice(0, 1))
        grain = max(1, min(_QUERIES_PER_TASK, math.ceil(len(queries) / cores())))
        return [answer for part in spread(task, len(queries), grain) for answer in part]

    def query(self, request: requests.Query) -> replies.QueryResult:
        return self._search([request], batch=False)[0].result

    def _voted(self, request: requests.Classify, answer: Answer) -> replies.Classification:
        hits, proven, farthest = answer.result.hits, answer.result.proven, request.reject_distance
        pairs = zip(hits, answer.scores, strict=True)
        distances = [score if hit.distance is None else hit.distance for hit, score in pairs]
        farthest = self.settings.reject_distance if farthest is None else farthest
        outcome = vote(hits, distances, request.weights, proven=proven, reject_distance=farthest)
        outcome.rank = answer.result.rank
        return outcome

    def classify(self, request: requests.Classify) -> replies.Classification:
        return self._voted(request, *self._search([request], batch=False))

    def query_batch(self, request: requests.QueryBatch) -> replies.QueryResults:
        answers = self._search(request.queries, batch=True)
        return replies.QueryResults(results=[answer.result for answer in answers])

    def classify_batch(self, request: requests.ClassifyBatch) -> replies.Classifications:
        answers = self._search(request.queries, batch=True)
        return replies.Classifications(results=list(map(self._voted, request.queries, answers)))

    def recall(self, request: requests.Recall) -> replies.RecallReport:
        self.meter.check("max_batch", request.sample, "sample")
        with self.backend.read(self.meter) as reader:
            counts, settings = reader.select(None).counts, self.settings
            own, measure = max(counts, default=1), self.backend.manifest.measure(request.metric)
            scan = sum(
                scan_work(measure, n, settings.stored_dim, own, k) for k, n in counts.items()
            )
            # Each query is searched twice, and either search may end as a scan.
            affordable = int(self.meter.limits.max_work / max(1, 2.5 * scan))
            queries = recall_queries(reader, request, max(1, min(request.sample, affordable)))
            self._admit(queries, batch=request.queries is not None)
            return measure_recall(Searcher(reader, self.backend.manifest, self.meter), queries)

    def remember(self, request: requests.Preparation) -> replies.CollectionInfo:
        self.backend.fill_settings({"preparation": request.model_dump(exclude_none=True)})
        return self.info()

    def probes(self) -> replies.ProbeArrays:
        arrays = self.backend.manifest.probes.arrays()
        return replies.ProbeArrays(arrays={name: each.flatten() for name, each in arrays.items()})

    def transform(self) -> replies.TransformArrays:
        transform = self.settings.transform
        arrays = transform.arrays() if transform else {}
        return replies.TransformArrays(arrays={name: each.copy() for name, each in arrays.items()})

    def snapshot(self) -> Iterator[bytes]:
        return write_snapshot(self.backend.dump())

    def export(self) -> Iterator[bytes]:
        return write_export(self.backend.dump())

    def embed(self, request: requests.Embed) -> replies.Embedding:
        name = self.settings.feature_map
        if request.packed and name != "binary":
            raise InvalidRequestError(f"packed: only binary features pack, and these are {name}")
        self.meter.charge_subspaces(request.items, self.settings)
        values = self.settings.features * (2 if name == "periodic" else 1)
        self.meter.charge(PER_EMBEDDED_VALUE * values * len(request.items))
        if name == "periodic":
            self._fix_omega(request.items)
        features = self.backend.manifest.feature_map
        encode = features.probes.signs if request.packed else features.features
        parts = in_parts(
            request.items,
            self.settings,
            self.meter,
            lambda spans: (encode(spans.weighted(self.settings.weighting)), spans.stack.ranks),
        )
        rows, ranks = (np.concatenate(column) for column in zip(*parts, strict=True))
        ranks //= self.settings.doubling
        whole_numbers = name == "binary" and not request.packed
        return replies.Embedding(
            features=rows.astype(np.int8) if whole_numbers else rows, ranks=ranks.tolist()
        )
