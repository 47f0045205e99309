"""Searching a collection, and the features by which it does so."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spanseek_client._batches import (
    S,
    parse_rows,
    pick_source,
    rows,
    send_batches,
    send_stack,
    with_result,
)
from spanseek_client._errors import InvalidRequestError
from spanseek_client._flows import (
    Flow,
    operation,
)
from spanseek_client._handle import Column, Handle, SubspaceOptions, Wholes, given
from spanseek_client._sets import Sets
from spanseek_client.protocol import requests, routes
from spanseek_client.protocol.arrays import is_stack
from spanseek_client.protocol.inputs.subspaces import Result
from spanseek_client.protocol.replies import (
    Caution,
    Classification,
    ClassificationList,
    Embedding,
    Neighbours,
    QueryResult,
    QueryResultList,
    RecallReport,
)
from spanseek_client.protocol.routes import Call, R, Route
from spanseek_client.protocol.values import Metric, Mode, Weights
from spanseek_client.protocol.wording import unknown

L = TypeVar("L", bound=list[Any])


class _CommonOptions(SubspaceOptions, total=False):
    """The options that every kind of search takes."""

    candidates: int | None
    target_recall: float | None
    filter: Mapping[str, Any] | None
    max_distance: float | None


class NearestOptions(_CommonOptions, total=False):
    mode: Literal["rerank", "exact"] | None
    metric: Metric | None


class _HitOptions(_CommonOptions, total=False):
    mode: Mode | None
    angles: bool


class SearchOptions(_HitOptions, total=False):
    metric: Metric | None


class ClassifyOptions(_HitOptions, total=False):
    metric: Metric | Literal["auto"] | None


def _joined(parts: list[Neighbours], limit: int) -> Neighbours:
    if len(parts) == 1 and parts[0].ids.size:  # an empty table has lost its width in JSON
        return parts[0]
    ids = np.concatenate([part.ids.reshape(-1, limit) for part in parts])
    distances = np.concatenate([part.distances.reshape(-1, limit) for part in parts])
    return Neighbours(ids=ids, distances=distances, warnings=parts[-1].warnings)


def _vote_options(sets: Wholes | None, options: ClassifyOptions, **vote: Any) -> dict[str, Any]:
    """Files are often of unequal sizes by chance, which must not decide their label."""
    fields = {**given(**vote), **options}
    if sets is not None and not fields.get("metric"):
        fields["metric"] = "auto"
    return fields


class SearchFlows(Handle):
    def _ask_in_batches(self, route: Route[Any], queries: Iterable[S], results: L) -> Flow[L]:
        model: Any = route.request
        cautions: list[Caution] = []

        def receive(reply: Any) -> None:
            results.extend(reply.results)
            cautions.extend(reply.warnings)

        yield from send_batches(
            queries,
            (yield from self._limits()),
            lambda batch: Call(route, model.model_construct(queries=batch), self.name),
            receive,
        )
        self._cautions.hear(self.name, cautions)
        return results

    def _search(
        self, route: Route[R], sets: Wholes | None, subspace: dict[str, Any], fields: dict[str, Any]
    ) -> Flow[R]:
        if sets is None:
            subspace = with_result(subspace)
        else:
            subspace = yield from Sets(self._ask, sets, **subspace).only(fields)
        return (yield from self._ask_and_heed(route, {**fields, **subspace}))

    def _sources(
        self, sets: Wholes | None, options: Mapping[str, Any], **sources: Any
    ) -> Flow[Iterable[dict[str, Any]]]:
        if sets is None:
            return rows(pick_source(self._dim, **sources))
        return (yield from Sets(self._ask, sets, **sources).subspaces(options))

    @operation
    def query(
        self,
        sets: Wholes | None = None,
        /,
        *,
        basis: ArrayLike | Result | None = None,
        samples: ArrayLike | None = None,
        id: str | int | None = None,
        limit: int = 10,
        group_by: str | None = None,
        **options: Unpack[SearchOptions],
    ) -> Flow[QueryResult]:
        """The stored subspaces nearest to a `basis`, a set of `samples` or a stored `id`.

        One set from `spanseek.read`, or a result of `get` or `mean`, can take their place, here and
        in `classify`.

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
            transformed: The basis has been through the collection's transform already.
        """
        subspace = {"basis": basis, "samples": samples, "id": id}
        return self._search(
            routes.QUERY, sets, subspace, {"limit": limit, **given(group_by=group_by), **options}
        )

    @operation
    def classify(
        self,
        sets: Wholes | None = None,
        /,
        *,
        basis: ArrayLike | Result | None = None,
        samples: ArrayLike | None = None,
        id: str | int | None = None,
        neighbors: int | None = None,
        weights: Weights = "distance",
        reject_distance: float | None = None,
        **options: Unpack[ClassifyOptions],
    ) -> Flow[Classification]:
        """The label that the nearest labelled items vote for. Options are those of `query`.

        The label is None if the nearest of them is beyond `reject_distance`. That and `neighbors`
        default to the collection's settings, whose `reject_distance` holds under its own metric.

        With `metric="auto"`, a few samples among sets of unequal ranks are compared by containment,
        unless the collection was given a metric. It is the default for sets from `spanseek.read`.
        """
        subspace = {"basis": basis, "samples": samples, "id": id}
        vote = _vote_options(
            sets, options, neighbors=neighbors, weights=weights, reject_distance=reject_distance
        )
        return self._search(routes.CLASSIFY, sets, subspace, vote)

    @operation
    def query_batch(
        self,
        sets: Wholes | None = None,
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
    def nearest(
        self,
        sets: Wholes | None = None,
        /,
        *,
        bases: Column | None = None,
        samples: Column | None = None,
        limit: int = 10,
        **options: Unpack[NearestOptions],
    ) -> Flow[Neighbours]:
        """The hits of many subspaces as two arrays, `ids` and `distances`, each queries x limit.

        This is the quickest way to search, above all with the subspaces in one array. A row with
        fewer hits than `limit` ends with None in `ids` and infinity in `distances`. Options are
        those of `query`, but for `angles`, `group_by` and the mode "sketch".
        """
        if strange := options.keys() - NearestOptions.__annotations__.keys():
            name = min(strange)
            known = ["bases", "samples", "limit", *NearestOptions.__annotations__]
            if name in ("ids", "angles", "group_by"):
                raise InvalidRequestError(f"nearest takes no {name}; query_batch does")
            raise InvalidRequestError(unknown("option", name, known), code="unknown_field")
        shared: dict[str, Any] = {"limit": limit, **options}

        def call(fields: dict[str, Any]) -> Call[Neighbours]:
            return Call(routes.NEAREST, requests.Nearest.parse(shared | fields), self.name)

        field, stack = ("samples", samples) if bases is None else ("bases", bases)
        limits = yield from self._limits()
        if sets is None and (bases is None or samples is None) and is_stack(stack):
            parts = yield from send_stack(stack, limits, lambda part: call({field: part}))
        else:
            own = {key: shared.pop(key) for key in SubspaceOptions.__annotations__ if key in shared}
            source = yield from self._sources(sets, options, bases=bases, samples=samples)
            queries, parts = parse_rows(requests.Subspace, "queries", source, own), []
            yield from send_batches(queries, limits, lambda it: call({"queries": it}), parts.append)
        self._cautions.hear(self.name, [each for part in parts for each in part.warnings])
        if not parts:  # the options are still checked
            parts = [(yield call({"queries": []}))]
        return _joined(parts, int(limit))

    @operation
    def classify_batch(
        self,
        sets: Wholes | None = None,
        /,
        *,
        bases: Column | None = None,
        samples: Column | None = None,
        ids: Column | None = None,
        neighbors: int | None = None,
        weights: Weights = "distance",
        reject_distance: float | None = None,
        **options: Unpack[ClassifyOptions],
    ) -> Flow[ClassificationList]:
        """`classify` for many subspaces, spread over the server's cores."""
        source = yield from self._sources(sets, options, bases=bases, samples=samples, ids=ids)
        vote = _vote_options(
            sets, options, neighbors=neighbors, weights=weights, reject_distance=reject_distance
        )
        queries = parse_rows(requests.Classify, "queries", source, vote)
        return (
            yield from self._ask_in_batches(routes.CLASSIFY_BATCH, queries, ClassificationList())
        )

    @operation
    def recall(
        self,
        sets: Wholes | None = None,
        /,
        *,
        bases: Column | None = None,
        samples: Column | None = None,
        sample: int = 30,
        seed: int = 0,
        limit: int = 10,
        **options: Unpack[SearchOptions],
    ) -> Flow[RecallReport]:
        """Measure recall and latency against exact search.

        The queries are sets from `spanseek.read`, `bases` or `samples`, or else a `sample` of the
        stored items. Options are those of `query`, but for `max_distance` and `angles`.
        """
        fields: dict[str, Any] = {"sample": sample, "seed": seed, "limit": limit, **options}
        if not (sets is None and bases is None and samples is None):
            source = yield from self._sources(sets, options, bases=bases, samples=samples)
            own = {key: fields.pop(key) for key in SubspaceOptions.__annotations__ if key in fields}
            fields["queries"] = list(parse_rows(requests.Subspace, "queries", source, own))
        return (yield from self._ask(routes.RECALL, fields))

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
        source = rows(pick_source(self._dim, bases=bases, samples=samples))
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
