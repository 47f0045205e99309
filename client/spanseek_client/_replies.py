"""What each route answers. Unknown fields are ignored, so an older SDK reads a newer server."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from spanseek_client._arrays import ListedMatrix, Matrix
from spanseek_client._requests import Preparation
from spanseek_client._values import FeatureMapName, Metric, Mode, ProbesName


class Reply(BaseModel):
    """A reply body."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class CollectionInfo(Reply):
    """A collection's settings and size."""

    name: str
    dim: int
    rank: int | None
    feature_map: FeatureMapName
    features: int
    probes: ProbesName
    omega: float | None
    """Null until the first subspaces fix it, where neither it nor `rank` was given."""
    metric: Metric
    seed: int
    keep_bases: bool
    tolerance: float
    target_recall: float
    preparation: Preparation | None
    count: int
    index: str
    """`flat` while the collection is small, and then `ivf`."""
    indexing: bool
    """Whether background work is due or under way. Queries are right in the meantime."""


class CollectionList(Reply):
    """Every collection, in order of name."""

    collections: list[CollectionInfo]
    unavailable: dict[str, str]
    """The collections that could not be opened, each with the reason."""


class AddResult(Reply):
    """The stored items' ids and ranks, in the order given."""

    ids: list[str]
    ranks: list[int]


class Item(Reply):
    """A stored item."""

    id: str
    rank: int
    label: str | int | None
    metadata: dict[str, Any]
    basis: ListedMatrix | None = Field(default=None, exclude_if=lambda basis: basis is None)
    """dim x rank, with orthonormal columns. Present only when asked for."""


class Page(Reply):
    """Items in order of id."""

    items: list[Item]
    next_cursor: str | None
    """Null on the last page."""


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


class QueryResult(Reply):
    """The hits, nearest first."""

    hits: list[Hit]
    rank: int
    """The rank of the query's subspace."""
    mode: Mode
    candidates: int
    """How many stored bases were compared exactly."""


class LabelScore(Reply):
    """A label's share of the vote."""

    label: str | int
    score: float


class Classification(Reply):
    """The outcome of a vote."""

    label: str | int | None
    """Null when no labelled item was found."""
    scores: list[LabelScore]
    """Largest first. They sum to 1."""
    hits: list[Hit]


class QueryResults(Reply):
    """One result for each query, in order."""

    results: list[QueryResult]


class Classifications(Reply):
    """One classification for each query, in order."""

    results: list[Classification]


class Embedding(Reply):
    """The features of some subspaces."""

    features: ListedMatrix
    """One row each. Two rows' inner product, divided by the setting `features`, is an estimate."""
    ranks: list[int]


class ProbeArrays(Reply):
    """A collection's probes as flat float32 arrays; docs/storage.md gives their shapes."""

    arrays: dict[str, Matrix]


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
