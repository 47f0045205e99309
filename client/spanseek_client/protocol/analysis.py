"""The requests and replies of the questions about many items at once."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.arrays import ListedMatrix
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.strict import Request
from spanseek_client.protocol.tables import Table, Tabular, import_pandas
from spanseek_client.protocol.values import Count, Distance, Encoding, FieldPath, Filter, Id, Metric
from spanseek_client.protocol.wording import quoted

Linkage = Literal["ward", "average", "complete", "single"]


def _check_choice(prefix: str, ids: list[str] | None, test: dict[str, Any] | None) -> None:
    if ids is not None and test is not None:
        raise InvalidRequestError(f"give {prefix}ids or {prefix}filter, not both")
    seen = set()
    for id in ids or ():
        if id in seen:
            raise InvalidRequestError(f"{prefix}ids: {quoted(id)} is repeated", code="duplicate_id")
        seen.add(id)


class Chosen(Request):
    """Some items, by `ids` or by `filter`. With neither, all of them."""

    ids: list[Id] | None = None
    filter: Filter | None = None

    @model_validator(mode="after")
    def _check_chosen(self) -> Self:
        _check_choice("", self.ids, self.filter)
        return self


class Distances(Chosen):
    """The items of the table's rows, and of its columns if those differ."""

    other_ids: list[Id] | None = None
    other_filter: Filter | None = None
    """The empty filter, {}, chooses every item."""
    metric: Metric | None = None
    """Default: the collection's."""
    encoding: Encoding = "lists"
    """Of the table in the reply. Base64 is several times quicker."""

    @model_validator(mode="after")
    def _check_others(self) -> Self:
        _check_choice("other_", self.other_ids, self.other_filter)
        return self


class DistanceTable(Reply):
    """The distance from each of `ids` to each of `other_ids`."""

    ids: list[str]
    """In the order given, or else in order of id."""
    other_ids: list[str]
    """The same as `ids`, unless others were chosen."""
    metric: Metric
    encoding: Encoding = Field(default="lists", repr=False)
    distances: ListedMatrix

    def to_pandas(self) -> Any:
        """The table as a pandas DataFrame, with the ids along both axes."""
        return import_pandas().DataFrame(self.distances, index=self.ids, columns=self.other_ids)


class Duplicates(Chosen):
    """The items among which to look, and how near two must be."""

    max_distance: Distance
    metric: Metric | None = None
    """Default: the collection's."""


class DuplicateGroups(Reply):
    """Items that are joined by a chain of pairs within the distance."""

    groups: list[list[str]]
    """The largest first. Each has two ids or more."""


class Cluster(Chosen):
    """The items to cluster, and exactly one of `n_clusters` and `max_distance`."""

    n_clusters: Count | None = None
    max_distance: Distance | None = None
    """Clusters merge while they are no farther apart than this."""
    metric: Metric | None = None
    """Default: the collection's."""
    linkage: Linkage | None = None
    """How far apart two clusters are. Default: ward for a number, and average for a distance."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        self._require_one_of("n_clusters", "max_distance")
        if self.linkage == "ward" and self.max_distance is not None:
            raise InvalidRequestError(
                "linkage: ward does not measure a distance between clusters, so it needs n_clusters"
            )
        return self


class Clustering(Tabular, Reply):
    """Each item's cluster."""

    ids: list[str]
    clusters: list[int]
    """One for each id. They are numbered from 0, the largest first."""
    central: list[str]
    """For each cluster, the id of the member with the least summed distance to the others."""
    sizes: list[int]
    exact: bool
    """False if a sample was clustered, and the other items joined their nearest in it."""

    def _table(self) -> Table:
        central = set(self.central)
        rows = [
            {"id": id, "cluster": cluster, "central": id in central}
            for id, cluster in zip(self.ids, self.clusters, strict=True)
        ]
        facts = {"clusters": len(self.sizes), "exact": self.exact}
        return Table("item", ("id", "cluster", "central"), rows, facts)


class Mean(Chosen):
    """The items to average."""

    rank: Count | None = None
    """Default: the items' median rank."""
    metric: Literal["projection", "weighted"] = "projection"
    """Under weighted, each item's directions count by their weights."""


class MeanSubspace(Reply):
    """The subspace of its rank with the least summed squared distance to the items."""

    basis: ListedMatrix
    """dim x rank, with orthonormal columns, after any transform."""
    shares: list[float]
    """Each column's eigenvalue over the count. Under projection, 1 if every item holds it."""
    count: int
    """Of the items."""


class CountItems(Request):
    """The items to count."""

    filter: Filter | None = None


class ItemCount(Reply):
    """How many items pass the filter."""

    count: int


class Facets(CountItems):
    """The field whose values to count."""

    field: FieldPath
    limit: Count | None = None
    """Give only so many of the commonest values."""


class Facet(Reply):
    """A value, and how many items have it."""

    value: bool | int | float | str
    count: int


class FacetCounts(Reply):
    """The values of a field, the commonest first. An item counts once for each that it has."""

    values: list[Facet]
    distinct: int
    """How many values there are, with those past the limit."""
    missing: int
    """How many items have none."""
