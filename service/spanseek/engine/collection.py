"""The operations on one collection's items. Each takes a request model and gives a reply model."""

import base64
import functools
import math
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from spanseek.engine.appending import Appending, record_of
from spanseek.engine.cautions import (
    label_cautions,
    standing_cautions,
    upload_cautions,
)
from spanseek.engine.export import write_export
from spanseek.engine.handle import Handle
from spanseek.engine.snapshot import write_snapshot
from spanseek.model.errors import no_bases, no_samples, no_such_item
from spanseek.model.filters import Filter, OneOf, value_of
from spanseek.model.kept import count_of, unpack
from spanseek.model.manifest import settings_document, usual_omega
from spanseek.model.meter import PER_EMBEDDED_VALUE, Meter
from spanseek.model.records import Record
from spanseek.model.rows import Rows
from spanseek.model.summaries import CENTRED, LENGTH, SAMPLES, Spans
from spanseek.native.cores import cores
from spanseek.native.pool import spread
from spanseek.search.compare import stored_span
from spanseek.search.searcher import RECORDS_AT_ONCE
from spanseek.search.subspaces import spans_for, to_keep
from spanseek_client import AccessError, DamagedDataError, InvalidRequestError
from spanseek_client.protocol import replies, requests
from spanseek_client.protocol.values import new_ids
from spanseek_client.protocol.wording import quoted

S = TypeVar("S", bound=requests.Subspace)
T = TypeVar("T")

_ITEMS_PER_TASK = 64
_PER_SAMPLE_VALUE = {"base64": 1000, "lists": 100_000}  # mostly for the memory that a reply takes


def in_parts(
    subspaces: Sequence[S],
    settings: requests.CreateCollection,
    meter: Meter,
    work: Callable[[Sequence[S], Spans], T],
) -> list[T]:
    """Orthonormalise the subspaces in consecutive parts, across the cores, and work on each."""

    def task(part: slice) -> T:
        meter.checkpoint()
        return work(subspaces[part], spans_for(subspaces[part], settings, meter.limits, part.start))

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


class Collection(Handle):
    def _item(self, record: Record) -> replies.Item:
        rank = record.rank // self.settings.doubling
        return replies.Item(id=record.id, rank=rank, label=record.label, metadata=record.metadata)

    def _fix_omega(self, subspaces: Sequence[requests.Subspace]) -> None:
        """With neither rank nor omega among the settings, the first subspaces give the rank."""
        while self.settings.omega is None and subspaces:
            if not self.meter.may_write:
                message = "the collection's omega is not fixed yet, and this key cannot fix it"
                raise AccessError(message, code="read_only", status=403)
            parts = in_parts(
                subspaces, self.settings, self.meter, lambda _, spans: spans.stack.ranks
            )
            rank = statistics.median(np.concatenate(parts).tolist()) / self.settings.doubling
            self.backend.fill_settings({"omega": usual_omega(rank)})
            self.take_latest_settings()

    def info(self) -> replies.CollectionInfo:
        (index, indexing), count = self.backend.index_status(), self.backend.count()
        cautions = []
        if count:
            with suppress(DamagedDataError), self.read(self.meter.without_max_work()) as reader:
                cautions = standing_cautions(reader)
        return replies.CollectionInfo(
            **settings_document(self.settings),
            count=count,
            index=index,
            indexing=indexing,
            warnings=cautions,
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
        parts = in_parts(request.items, self.settings, self.meter, self._encoded)
        self.meter.lap("encode", start)
        ranks = [rank for part in parts for rank in part.ranks.tolist()]
        fresh = new_ids()
        for item in request.items:  # in the request, so that a second start has the same ids
            if item.id is None:
                item.id = next(fresh)
        records = [
            record_of(item, str(item.id), rank)
            for item, rank in zip(request.items, ranks, strict=True)
        ]

        def store() -> replies.AddResult:
            start = time.perf_counter()
            if records:
                self.backend.upsert(self.manifest, records, parts)
            self.meter.lap("write", start)
            return self._added(request, records)

        return store

    def _encoded(self, items: Sequence[requests.NewItem], spans: Spans) -> Rows:
        keeps = self.settings.keep_samples
        return self.manifest.encode(
            spans, [to_keep(item, self.settings) for item in items if keeps]
        )

    def _added(self, request: requests.Add, records: Sequence[Record]) -> replies.AddResult:
        doubling = self.settings.doubling
        ranks, labels = (
            [each.rank // doubling for each in records],
            [each.label for each in records],
        )
        cautions = upload_cautions(self.backend, self.settings, request.items, ranks, labels)
        return replies.AddResult(ids=[each.id for each in records], ranks=ranks, warnings=cautions)

    def _append(self, request: requests.Add) -> replies.AddResult:
        if not self.settings.keep_bases:
            raise no_bases("append", self.settings.name)
        start = time.perf_counter()
        self._fix_omega(request.items)
        appending = Appending(request, self.manifest, self.meter)
        self.backend.revise(self.manifest, appending.ids, appending)
        self.meter.lap("write", start)
        result = self._added(request, [appending.records[id] for id in appending.ids])
        result.repeated = appending.repeated
        return result

    def get(self, id: str, request: requests.Get) -> replies.Item:
        with self.read() as reader:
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
                    item.centred = bool(span.summary[CENTRED])
        return item

    def samples(self, request: requests.GetSamples) -> replies.KeptSamples:
        name = self.settings.name
        with self.read(with_samples=True) as reader:
            if not len(rows := reader.find([request.id])):
                raise no_such_item(request.id, name)
            if not self.settings.keep_samples:
                raise no_samples("this", name)
            given = unpack(reader.kept(rows)[0], self.settings.dim)
            if given is None or given.samples is None:
                raise InvalidRequestError(
                    f"item {quoted(request.id)} keeps no samples, as it was given as a basis or "
                    "stored before keep_samples was set",
                    code="samples_not_kept",
                )
            self.meter.charge(_PER_SAMPLE_VALUE[request.encoding] * given.samples.size)
            return replies.KeptSamples(
                count=count_of(given),
                encoding=request.encoding,
                samples=given.samples.copy(),
                originals=given.originals,
            )

    def get_item(self, request: requests.GetItem) -> replies.Item:
        return self.get(request.id, request)

    def find_items(self, request: requests.FindItems) -> replies.Page:
        self.meter.charge_filter(request.filter or {}, 0, "")
        return self.list_items(request, self.manifest.filter(request.filter))

    def list_items(self, request: requests.ListItems, test: Filter | None = None) -> replies.Page:
        self.meter.check("max_limit", request.limit, "limit")
        after, records = _after(request.cursor or ""), list[Record]()
        with self.read() as reader:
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
        item = self._item(records[0])
        item.warnings = label_cautions(self.settings, [changes.get("label")])
        return item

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
        test = self.manifest.filter(request.filter) or by_id
        return replies.DeleteResult(deleted=self.backend.delete(test, self.meter))

    def delete_one(self, id: str) -> replies.DeleteResult:
        result = self.delete(requests.Delete(ids=[id]))
        if not result.deleted:
            raise no_such_item(id, self.settings.name)
        return result

    def remember(self, request: requests.Preparation) -> replies.CollectionInfo:
        self.backend.fill_settings({"preparation": request.model_dump(exclude_none=True)})
        self.take_latest_settings()
        return self.info()

    def probes(self) -> replies.ProbeArrays:
        arrays = self.manifest.probes.arrays()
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
        features = self.manifest.feature_map
        encode = features.probes.signs if request.packed else features.features
        parts = in_parts(
            request.items,
            self.settings,
            self.meter,
            lambda _, spans: (encode(spans.weighted(self.settings.weighting)), spans.stack.ranks),
        )
        rows, ranks = (np.concatenate(column) for column in zip(*parts, strict=True))
        ranks //= self.settings.doubling
        whole_numbers = name == "binary" and not request.packed
        return replies.Embedding(
            features=rows.astype(np.int8) if whole_numbers else rows, ranks=ranks.tolist()
        )
