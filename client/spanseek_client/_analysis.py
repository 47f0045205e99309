"""The SDK's questions about many items at once."""

from collections.abc import Iterable
from typing import Any, Literal

from spanseek_client._cautions import warn
from spanseek_client._flows import Flow, operation
from spanseek_client._handle import Filter, Handle, given
from spanseek_client.protocol import routes
from spanseek_client.protocol.analysis import Clustering, DistanceTable, Linkage, MeanSubspace
from spanseek_client.protocol.inputs.columns import one_or_more_ids
from spanseek_client.protocol.requests import SetMetadata
from spanseek_client.protocol.values import Metric

Ids = Iterable[Any] | int | None

_STORED_AT_ONCE = 1000


def _listed(ids: Ids) -> list[Any] | None:
    return None if ids is None else one_or_more_ids(ids)


class AnalysisFlows(Handle):
    """Each takes items by `ids` or by `filter`, and with neither takes them all."""

    @operation
    def distances(
        self,
        ids: Ids = None,
        *,
        filter: Filter = None,
        other_ids: Ids = None,
        other_filter: Filter = None,
        metric: Metric | None = None,
    ) -> Flow[DistanceTable]:
        """The distances between all the chosen items, or from each of them to each of the others.

        `.distances[i, j]` is from `.ids[i]` to `.other_ids[j]`. Ids keep the order in which they
        are given; those that a filter chooses are sorted. `other_filter={}` chooses every item.
        """
        rows = {"ids": _listed(ids), "filter": filter}
        columns = {"other_ids": _listed(other_ids), "other_filter": other_filter}
        return self._ask(
            routes.DISTANCES, {**rows, **columns, "metric": metric, "encoding": "base64"}
        )

    @operation
    def duplicates(
        self,
        max_distance: float,
        *,
        ids: Ids = None,
        filter: Filter = None,
        metric: Metric | None = None,
    ) -> Flow[list[list[str]]]:
        """Groups of ids, the largest first. Any two items within `max_distance` share a group."""
        fields = {"ids": _listed(ids), "filter": filter, "metric": metric}
        reply = yield from self._ask(routes.DUPLICATES, {"max_distance": max_distance, **fields})
        return reply.groups

    @operation
    def cluster(
        self,
        n_clusters: int | None = None,
        *,
        max_distance: float | None = None,
        ids: Ids = None,
        filter: Filter = None,
        metric: Metric | None = None,
        linkage: Linkage | None = None,
        store_as: str | None = None,
    ) -> Flow[Clustering]:
        """Merge the nearest clusters until `n_clusters` are left, or none within `max_distance`.

        Args:
            linkage: "ward" (the default for a number), "average" (the default for a distance),
                "complete" or "single".
            store_as: Write each item's cluster into its metadata, under this key.
        """
        if store_as is not None:  # a bad key should not cost the clustering
            SetMetadata.parse({"key": store_as, "values": {}})
        stop = {"n_clusters": n_clusters, "max_distance": max_distance, "linkage": linkage}
        fields = {"ids": _listed(ids), "filter": filter, "metric": metric}
        found = yield from self._ask(routes.CLUSTER, {**stop, **fields})
        if store_as is not None:
            step = min(_STORED_AT_ONCE, (yield from self._limits()).max_batch)
            for start in range(0, len(found.ids), step):
                part = slice(start, start + step)
                values = dict(zip(found.ids[part], found.clusters[part], strict=True))
                yield from self._ask(routes.SET_METADATA, {"key": store_as, "values": values})
        return found

    @operation
    def mean(
        self,
        ids: Ids = None,
        *,
        filter: Filter = None,
        rank: int | None = None,
        metric: Literal["projection", "weighted"] | None = None,
    ) -> Flow[MeanSubspace]:
        """The items' mean: `.basis` is the leading eigenvectors of the sum of their projectors."""
        return self._ask(
            routes.MEAN, given(ids=_listed(ids), filter=filter, rank=rank, metric=metric)
        )

    @operation
    def count(self, *, filter: Filter = None) -> Flow[int]:
        """The number of items, or of those that pass a filter."""
        if filter is None:
            return (yield from self._ask(routes.INFO)).count
        return (yield from self._ask(routes.COUNT, {"filter": filter})).count

    @operation
    def facets(
        self, field: str, *, filter: Filter = None, limit: int | None = None
    ) -> Flow[dict[Any, int]]:
        """How many items have each value of "label", "rank" or "metadata.key", commonest first."""
        reply = yield from self._ask(routes.FACETS, given(field=field, filter=filter, limit=limit))
        counts: dict[Any, int] = {}
        for facet in reply.values:
            if facet.value in counts:
                message = f"{field} holds both booleans and 0 or 1, which a dict counts together"
                warn(message, UserWarning)
            counts[facet.value] = counts.get(facet.value, 0) + facet.count
        return counts
