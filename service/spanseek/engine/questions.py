"""The operations that ask about many items of one collection at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from spanseek.analysis.clusters import cluster
from spanseek.analysis.duplicates import duplicate_groups
from spanseek.analysis.facets import facets_of
from spanseek.analysis.items import Items, fetching_work, table_work
from spanseek.analysis.mean import mean_of
from spanseek.engine.handle import Handle
from spanseek.geometry.tables import distance_table
from spanseek.index.codes.spaces import space_of
from spanseek.model.backend import Reader
from spanseek.model.errors import no_bases, no_such_item
from spanseek.model.filters import OneOf, value_of
from spanseek.model.search import NO_ROWS, Selection
from spanseek_client import InvalidRequestError, LimitError
from spanseek_client.protocol import analysis
from spanseek_client.protocol.limits import TOO_MUCH_WORK
from spanseek_client.protocol.values import Metric

_PER_ID = 60_000
_PER_CELL = {"base64": 30_000, "lists": 100_000}  # mostly for the memory that a reply takes
_FEWER = "choose fewer items with ids or a filter"


@dataclass(frozen=True)
class _Choice:
    """The items that a request names, before any of them is read."""

    selection: Selection
    ids: list[str] | None

    @property
    def count(self) -> int:
        return sum(self.selection.counts.values())


class Questions(Handle):
    @contextmanager
    def _reading(self, advice: str, needs_bases: str | None = None) -> Iterator[Reader]:
        if needs_bases and not self.settings.keep_bases:
            raise no_bases(needs_bases, self.settings.name)
        try:
            with self.read() as reader:
                yield reader
        except LimitError as error:
            if error.code == TOO_MUCH_WORK:
                error.message += f"; {advice}"
            raise

    def _choose(
        self, reader: Reader, ids: list[str] | None, document: Any, prefix: str = ""
    ) -> _Choice:
        if ids is not None:
            self.meter.check("max_batch", len(ids), f"the number of {prefix}ids")
            return _Choice(reader.select(OneOf("id", tuple(map(value_of, ids)))), ids)
        self.meter.charge_filter(document or {}, 0, prefix)
        return _Choice(reader.select(self.manifest.filter(document, f"{prefix}filter")), None)

    def _items(
        self, reader: Reader, choice: _Choice, metric: Metric | None
    ) -> tuple[list[str], Items]:
        """In the order of the ids that were given, or else sorted by id."""
        self.meter.charge(_PER_ID * choice.count)
        by_rank = {rank: choice.selection.rows(rank) for rank in choice.selection.counts}
        rows = np.concatenate([NO_ROWS, *by_rank.values()])
        ranks = np.repeat(list(by_rank), list(map(len, by_rank.values()))).astype(np.int64)
        places = {id: place for place, id in enumerate(reader.ids(rows))}
        ids = sorted(places) if choice.ids is None else choice.ids
        if missing := [id for id in ids if id not in places]:
            raise no_such_item(missing[0], self.settings.name)
        order = np.array([places[id] for id in ids], np.int64)
        measure = self.manifest.measure(metric)
        return ids, Items(reader, rows[order], ranks[order], self.settings.stored_dim, measure)

    def _some_items(
        self, reader: Reader, choice: _Choice, metric: Metric | None
    ) -> tuple[list[str], Items]:
        ids, items = self._items(reader, choice, metric)
        if not ids:
            empty = choice.ids is None and not self.backend.count()
            reason = "the collection is empty" if empty else "no item was chosen"
            raise InvalidRequestError(f"there is nothing to compare: {reason}", code="no_items")
        return ids, items

    def distances(self, request: analysis.Distances) -> analysis.DistanceTable:
        meter, measure = self.meter, self.manifest.measure(request.metric)
        advice = f"{_FEWER}, or ask for some rows at a time against other_ids or other_filter"
        with self._reading(advice, "a table of distances") as reader:
            choices = [self._choose(reader, request.ids, request.filter)]
            if request.other_ids is not None or request.other_filter is not None:
                choices += [self._choose(reader, request.other_ids, request.other_filter, "other_")]
            counts = [choice.selection.counts for choice in choices]
            meter.charge(
                _PER_CELL[request.encoding] * choices[0].count * choices[-1].count
                + table_work(measure, self.settings.stored_dim, counts[0], counts[-1])
            )
            meter.foresee(sum(fetching_work(reader, each) for each in counts))
            sides = [self._some_items(reader, choice, request.metric) for choice in choices]
            (ids, rows), (other_ids, columns) = sides[0], sides[-1]
            table = distance_table(rows.fetched(), columns.fetched(), measure, meter.report)
        return analysis.DistanceTable(
            ids=list(ids),
            other_ids=list(other_ids),
            metric=measure.metric,
            encoding=request.encoding,
            distances=table,
        )

    def duplicates(self, request: analysis.Duplicates) -> analysis.DuplicateGroups:
        with self._reading(f"lower max_distance, or {_FEWER}", "finding duplicates") as reader:
            choice = self._choose(reader, request.ids, request.filter)
            self.meter.foresee(fetching_work(reader, choice.selection.counts))
            ids, items = self._items(reader, choice, request.metric)
            groups = duplicate_groups(items, choice.selection, request.max_distance, self.meter)
        return analysis.DuplicateGroups(groups=[[ids[at] for at in group] for group in groups])

    def cluster(self, request: analysis.Cluster) -> analysis.Clustering:
        advice = _FEWER if request.n_clusters else f"give n_clusters instead, or {_FEWER}"
        space = space_of(self.settings.feature_map, self.manifest.layout.code_width)
        with self._reading(advice, "clustering") as reader:
            choice = self._choose(reader, request.ids, request.filter)
            ids, items = self._some_items(reader, choice, request.metric)
            numbers, central, exact = cluster(items, choice.selection, request, space, self.meter)
        return analysis.Clustering(
            ids=ids,
            clusters=numbers.tolist(),
            central=[ids[at] for at in central],
            sizes=np.bincount(numbers).tolist(),
            exact=exact,
        )

    def mean(self, request: analysis.Mean) -> analysis.MeanSubspace:
        with self._reading(_FEWER, "a mean") as reader:
            choice = self._choose(reader, request.ids, request.filter)
            _, items = self._some_items(reader, choice, request.metric)
            basis, shares = mean_of(items, request.rank, self.meter)
        return analysis.MeanSubspace(basis=basis.T.copy(), shares=shares.tolist(), count=len(items))

    def count(self, request: analysis.CountItems) -> analysis.ItemCount:
        with self._reading("use a simpler filter") as reader:
            return analysis.ItemCount(count=self._choose(reader, None, request.filter).count)

    def facets(self, request: analysis.Facets) -> analysis.FacetCounts:
        with self._reading("choose fewer items with a filter") as reader:
            selection = self._choose(reader, None, request.filter).selection
            return facets_of(reader, selection, request, self.settings.doubling, self.meter)
