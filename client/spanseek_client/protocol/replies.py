"""What each route answers. Unknown fields are ignored, so an older SDK reads a newer server."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_serializer, model_validator

from spanseek_client.protocol.arrays import AnyMatrix, DistanceRows, IdTable, ListedMatrix, Matrix
from spanseek_client.protocol.requests import Preparation
from spanseek_client.protocol.series import Series
from spanseek_client.protocol.settings import SizeLimit, TunedFor
from spanseek_client.protocol.tables import Table, Tabular, fields_of
from spanseek_client.protocol.transform import TransformInfo
from spanseek_client.protocol.values import (
    Classifier,
    Encoding,
    FeatureMapName,
    FieldName,
    Metric,
    Mode,
    ProbesName,
)


def _optional() -> Any:
    """A field that is left out of the reply where it has no value."""
    return Field(default=None, exclude_if=lambda value: value is None)


def _if_any() -> Any:
    """A list that is left out of the reply where it is empty."""
    return Field(default_factory=list, exclude_if=lambda values: not values)


class Reply(BaseModel):
    """A reply body."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class Caution(Reply):
    """A reason to distrust a collection's answers, and the call that mends it."""

    code: str
    """`spans_everything`, `new_labels`, `unequal_ranks` or `ridge_behind`."""
    message: str
    remedy: Literal["tune", "configure"] | None = None
    """The operation to call on the collection. Null if the message says what to do."""
    arguments: dict[str, Any] = Field(default_factory=dict)
    call: str | None = None
    """The same, as a REST request."""


class RebuildProgress(Reply):
    """How far a `configure` or a `tune` has come."""

    step: str
    """`reading` or `rebuilding`, which count items, or `tuning`, which counts to 100."""
    done: int
    total: int


class CollectionInfo(Reply):
    """A collection's size, and its settings as `create_collection` describes them."""

    name: str
    dim: int
    field: FieldName = "real"
    rank: int | None
    feature_map: FeatureMapName
    features: int
    probes: ProbesName
    omega: float | None
    """Null until the first subspaces fix it, where neither it nor `rank` was given."""
    metric: Metric
    weighting: float = 0.0
    transform: TransformInfo | None = None
    series: Series | None = _optional()
    classifier: Classifier = "vote"
    bandwidth: float | None = _optional()
    neighbors: int = 5
    reject_distance: float | None = None
    reject_by_size: list[SizeLimit] | None = _optional()
    seed: int
    keep_bases: bool
    keep_samples: bool = False
    tolerance: float
    target_recall: float
    preparation: Preparation | None
    more_preparation: dict[str, Any] | None = _optional()
    """Its `units`, all that concerns an encoder, and a `sample_rate` that is not whole.

    In JSON they stand only here, as older clients refuse them there.
    """
    tuning_report: str | None = _optional()
    tuned_for: TunedFor | None = _optional()
    count: int
    index: str
    """`flat` while the collection is small, and then `ivf`."""
    indexing: bool
    """Whether background work is due or under way. Queries are right in the meantime."""
    rebuild: RebuildProgress | None = _optional()
    """Present while the settings are being changed."""
    warnings: list[Caution] = _if_any()

    @model_validator(mode="after")
    def _join_preparation(self) -> Self:
        if self.preparation:
            self.preparation = self.preparation.model_copy(update=self.more_preparation)
            self.more_preparation = self.preparation.later_fields or None
        return self

    @field_serializer("preparation", when_used="json-unless-none")
    def _without_later_fields(self, preparation: Preparation) -> Preparation | None:
        return preparation.model_copy(update=dict.fromkeys(preparation.later_fields))


class CopyResult(CollectionInfo):
    """The copy's settings and size."""

    notes: list[str] = Field(default_factory=list)
    """The settings that could not be applied to the copied items, each in a sentence."""


class Configured(CollectionInfo):
    """The collection's new settings, and its size."""

    notes: list[str] = Field(default_factory=list)
    """What else the change did, or could not do, each in a sentence."""


class Cancelled(Reply):
    """Whether there was a change of settings to stop."""

    cancelled: bool


class CollectionList(Reply):
    """Every collection, in order of name."""

    collections: list[CollectionInfo]
    unavailable: dict[str, str]
    """The collections that could not be opened, each with the reason."""


class AddResult(Tabular, Reply):
    """The stored items' ids and ranks, in the order given."""

    ids: list[str]
    ranks: list[int]
    repeated: list[str] = _if_any()
    """The items to which these very samples had been appended before, so were not again."""
    warnings: list[Caution] = _if_any()

    def _table(self) -> Table:
        rows = [{"id": id, "rank": rank} for id, rank in zip(self.ids, self.ranks, strict=True)]
        return Table("stored item", ("id", "rank"), rows)


class Item(Reply):
    """A stored item."""

    id: str
    rank: int
    label: str | int | None
    metadata: dict[str, Any]
    basis: ListedMatrix | None = _optional()
    """dim x rank, with orthonormal columns, after any transform. Present only when asked for."""
    singular_values: list[float] | None = _optional()
    """One for each column. It comes with the basis of an item that was given as samples."""
    samples: int | None = _optional()
    """How many there were."""
    retained: float | None = _optional()
    """The share of the samples' summed squares that the basis holds: 1 if nothing was cut."""
    centred: bool | None = _optional()
    """Whether their mean was subtracted."""
    warnings: list[Caution] = _if_any()
    """After a change of its label."""


class KeptSamples(Reply):
    """An item's samples as they were given, before any centring or transform."""

    count: int
    """How many it was given. Of a large set, only some are kept."""
    encoding: Encoding = Field(default="lists", repr=False)
    samples: ListedMatrix
    """One in each row."""
    originals: list[str] | None = _optional()
    """What each stands for, if the item was given that. It is empty for a sample that has none."""


class Page(Tabular, Reply):
    """Items in order of id."""

    items: list[Item]
    next_cursor: str | None
    """Null on the last page."""

    def _table(self) -> Table:
        rows = [_row(item) for item in self.items]
        return Table("item", ("id", "rank", "label"), rows, fields_of(self))


class UpdateResult(Reply):
    """How many items were changed."""

    updated: int


class DeleteResult(Reply):
    """How many items are gone."""

    deleted: int


class Hit(Reply):
    """One stored item that a search found."""

    id: str
    distance: float | None
    """The exact distance. Null in sketch mode."""
    estimate: float | None
    """The features' estimate of their kernel: larger is nearer. Null in exact mode."""
    label: str | int | None
    metadata: dict[str, Any]
    angles: list[float] | None
    """The principal angles, ascending, in radians. Null unless asked for."""


_HIT_COLUMNS = ("id", "distance", "estimate", "label")


def _row(found: Item | Hit) -> dict[str, Any]:
    """Metadata is named as in filters, so that none of its keys can hide a field."""
    left_out = ("metadata", "warnings")
    row = {name: value for name, value in found if value is not None and name not in left_out}
    return row | {f"metadata.{key}": value for key, value in found.metadata.items()}


class QueryResult(Tabular, Reply):
    """The hits, nearest first."""

    hits: list[Hit]
    rank: int
    """The rank of the query's subspace."""
    mode: Mode
    candidates: int
    """How many stored bases were compared exactly."""
    proven: bool = False
    """Whether these are sure to be the hits of an exact scan."""
    warnings: list[Caution] = _if_any()

    def _table(self) -> Table:
        return Table("hit", _HIT_COLUMNS, [_row(hit) for hit in self.hits], fields_of(self))


class LabelScore(Reply):
    """A label's share of the vote, or of the ridge's positive outputs."""

    label: str | int
    score: float


class Classification(Tabular, Reply):
    """The outcome of a vote, or of the ridge."""

    label: str | int | None
    """Null when no labelled item was found, or the nearest is beyond `reject_distance`."""
    distance: float | None = None
    """That of the nearest hit. Null in sketch mode."""
    rank: int | None = None
    """The rank of the query's subspace."""
    scores: list[LabelScore]
    """Largest first. They sum to 1."""
    hits: list[Hit]
    proven: bool = False
    """Whether the voters are sure to be those of an exact scan."""
    metric: Metric | None = _optional()
    """Present where `auto` chose another than the collection's."""
    classifier: Classifier | None = _optional()
    """Which one answered. Present where the collection's is the ridge."""
    warnings: list[Caution] = _if_any()

    def _table(self) -> Table:
        return Table("label", ("label", "score"), list(map(dict, self.scores)), fields_of(self))


class QueryResultList(Tabular, list[QueryResult]):
    """A list of results. Its table has a row for each hit, and `query` is the query's position."""

    def _table(self) -> Table:
        tables = enumerate(result._table() for result in self)
        rows = [{"query": at, **row} for at, table in tables for row in table.rows]
        return Table("hit", ("query", *_HIT_COLUMNS), rows, {"queries": len(self)})


class ClassificationList(Tabular, list[Classification]):
    """A list of classifications. Its table has a row for each, with the winner and its score."""

    def _table(self) -> Table:
        rows = [
            {"query": at, "score": vote.scores[0].score if vote.scores else None, **fields_of(vote)}
            for at, vote in enumerate(self)
        ]
        return Table("classification", ("query", "label", "score", "distance"), rows)


class CollectionInfoList(Tabular, list[CollectionInfo]):
    """A list of collections. Its table has a row for each."""

    def _table(self) -> Table:
        columns = ("name", "count", *CollectionInfo.model_fields)
        return Table("collection", columns, [info.model_dump() for info in self])


class QueryResults(Reply):
    """One result for each query, in order."""

    results: list[QueryResult]
    warnings: list[Caution] = _if_any()


class Neighbours(Tabular, Reply):
    """The hits of a batch as two tables, each queries x limit, nearest first."""

    ids: IdTable
    """Where a query has fewer hits than `limit`, its row ends with null, or None in Python."""
    distances: DistanceRows
    """There they are null too, or infinite in Python."""
    warnings: list[Caution] = _if_any()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Neighbours) and self.model_dump_json() == other.model_dump_json()

    def _table(self) -> Table:
        lines = enumerate(zip(self.ids.tolist(), self.distances.tolist(), strict=True))
        rows = [
            {"query": at, "id": id, "distance": distance}
            for at, line in lines
            for id, distance in zip(*line, strict=True)
            if id is not None
        ]
        return Table("hit", ("query", "id", "distance"), rows, {"queries": len(self.ids)})


class Classifications(Reply):
    """One classification for each query, in order."""

    results: list[Classification]
    warnings: list[Caution] = _if_any()


class Embedding(Reply):
    """The features of some subspaces."""

    features: ListedMatrix
    """One row each. Two rows' inner product, divided by the setting `features`, is an estimate."""
    ranks: list[int]


class ProbeArrays(Reply):
    """A collection's probes as flat float32 arrays; docs/storage.md gives their shapes."""

    arrays: dict[str, Matrix]


class TransformArrays(Reply):
    """A collection's transform: `offset`, `matrix`, both or neither."""

    arrays: dict[str, AnyMatrix]


class Latency(Reply):
    """The time of one search inside the engine."""

    median_ms: float
    p95_ms: float


class RecallReport(Reply):
    """How searches compare with exact ones."""

    recall: float
    """The mean share of the exact hits that came back."""
    worst: float
    """The lowest share for one query."""
    queries: int
    limit: int
    candidates: float
    """The median number of bases that a search compared."""
    latency: Latency
    exact_latency: Latency


class Status(Reply):
    """The answer of a health route."""

    status: str


class ErrorDetail(Reply):
    """What went wrong."""

    code: str
    message: str


class ErrorReply(Reply):
    """The body of every 4xx and 5xx reply."""

    error: ErrorDetail
