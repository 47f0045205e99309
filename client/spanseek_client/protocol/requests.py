"""What each route accepts. The API, the SDK and the engine share these models."""

from typing import Any, Self

from pydantic import Field, model_validator

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.arrays import AnyMatrix
from spanseek_client.protocol.inputs.records import as_record
from spanseek_client.protocol.preparation import Preparation as Preparation
from spanseek_client.protocol.strict import Request as Request
from spanseek_client.protocol.transform import Transform as Transform
from spanseek_client.protocol.values import (
    Count,
    Distance,
    FeatureMapName,
    FieldName,
    Filter,
    Flag,
    Frequency,
    GroupPath,
    Id,
    JsonObject,
    Label,
    Metric,
    Mode,
    Name,
    ProbesName,
    Seed,
    Share,
    Tolerance,
    Weighting,
    Weights,
    as_id,
)
from spanseek_client.protocol.wording import quoted


class _Settings(Request):
    name: Name
    rank: Count | None = None
    """How many directions to keep of a set of samples. Default: all that it has."""
    feature_map: FeatureMapName = "binary"
    features: Count = 2048
    """The number of rank-one projections."""
    probes: ProbesName = "structured"
    omega: Frequency | None = None
    """The frequency of the periodic map and metric. Default: 1/sqrt(rank)."""
    metric: Metric = "projection"
    """The metric of queries that name none. With a `weighting`, the default is weighted."""
    weighting: Weighting = 0.0
    """Under the weighted metric, a direction counts by its singular value to this power."""
    transform: Transform | None = None
    """Applied to every item and query before anything else."""
    neighbors: Count = 5
    """How many items vote in a classification that does not say."""
    reject_distance: Distance | None = None
    """A classification gives no label if its nearest hit is farther than this."""
    seed: Seed | None = None
    """Seeds the probes. Default: a random one."""
    keep_bases: Flag = True
    """False stores the features alone, which allows only `sketch` searches."""
    tolerance: Tolerance = 1e-5
    """Singular values below this share of the largest count as zero."""
    target_recall: Share = 0.99
    """The share of the true nearest that a search aims to return."""
    preparation: Preparation | None = None


class CopyCollection(_Settings):
    """The name of the copy, and the settings that differ. One left out is the source's."""

    @classmethod
    def __get_pydantic_json_schema__(cls, *arguments: Any) -> Any:
        schema = super().__get_pydantic_json_schema__(*arguments)
        for field in schema["properties"].values():
            field.pop("default", None)
        return schema


class CreateCollection(_Settings):
    """A collection's settings, which hold for its whole life."""

    dim: Count
    """The length of every vector, before any transform."""
    field: FieldName = "real"
    """Whether vectors are of real or of complex numbers."""
    tuning_report: str | None = Field(default=None, max_length=4096)
    """The report of the `tune` that chose these settings. It is only kept, to be shown."""

    @property
    def transformed_dim(self) -> int:
        """The length of the vectors after the transform."""
        matrix = self.transform.matrix if self.transform else None
        return self.dim if matrix is None else int(matrix.shape[1])

    @property
    def doubling(self) -> int:
        """A complex subspace is stored as a real one of twice its dim and twice its rank."""
        return 2 if self.field == "complex" else 1

    @property
    def stored_dim(self) -> int:
        return self.doubling * self.transformed_dim

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.transform:
            self.transform.check_dim(self.dim)
            self.transform = self.transform.for_field(self.field)
        if self.rank is not None and self.rank > (most := self.transformed_dim):
            what = "dim" if most == self.dim else "the transform's number of columns"
            raise InvalidRequestError(f"rank: expected at most {what}, {most}, got {self.rank}")
        if self.reject_distance is not None and not self.keep_bases:
            raise InvalidRequestError("reject_distance: without keep_bases there are no distances")
        if self.weighting and "metric" not in self.model_fields_set:
            self.metric = "weighted"
        return self


class Subspace(Request):
    """A subspace, given by exactly one of `basis` and `samples`."""

    basis: AnyMatrix | None = None
    """dim x k, vectors in columns. Any spanning set; a flat list is a line."""
    samples: AnyMatrix | None = None
    """s x dim, vectors in rows. The leading singular directions are kept."""
    rank: Count | None = None
    """How many directions to keep. More than the matrix has is an error."""
    center: Flag = False
    """Subtract the mean of the samples first."""
    tolerance: Tolerance | None = None
    """Overrides the collection's tolerance."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        self._check_source()
        if self.center and self.samples is None:
            raise InvalidRequestError("center applies to samples only")
        return self

    def _check_source(self) -> None:
        if (self.basis is None) == (self.samples is None):
            self._require_one_of("basis", "samples")


class NewItem(Subspace):
    """A subspace to store."""

    id: Id | None = None
    """Replaces the item with this id, if there is one. Default: a generated id."""
    label: Label | None = None
    metadata: JsonObject | None = None


class Add(Request):
    """Items to store: all of them, or none."""

    items: list[NewItem] = Field(fail_fast=True)
    append: Flag = False
    """The samples join those of the stored item. Its label and metadata stay unless given."""
    append_key: str | None = Field(default=None, max_length=1024)
    """Samples that were appended to an item before count again only under another key."""

    @model_validator(mode="after")
    def _check_items(self) -> Self:
        if self.append_key is not None and not self.append:
            raise InvalidRequestError("append_key applies only with append")
        seen: dict[str, int] = {}
        for position, item in enumerate(self.items):
            if self.append:
                check_appendable(item, position)
            if item.id is not None:
                note_id(seen, item.id, position)
        return self


def check_appendable(item: NewItem, position: int) -> None:
    """Refuse an item whose matrix cannot join a stored one."""
    if item.id is None:
        fault = "it needs the id of the item to grow"
    elif item.samples is None:
        fault = "it needs samples, as a basis does not say how much each direction counts"
    elif item.center:
        fault = "center cannot be used, as an item's mean is not stored"
    else:
        return
    raise InvalidRequestError(f"items[{position}]: to append, {fault}", code="cannot_append")


def note_id(seen: dict[str, int], id: str, position: int) -> None:
    """Remember where an id stands in an upload, and refuse it the second time."""
    first = seen.setdefault(id, position)
    if first != position:
        raise InvalidRequestError(
            f"items[{position}].id: duplicate id {quoted(id)}, also used by items[{first}]",
            code="duplicate_id",
        )


class Get(Request):
    """Options for reading one item."""

    basis: Flag = False
    """Include the orthonormal basis, dim x rank, and what is known of its samples."""


class GetItem(Get):
    """The item to read. A proxy may rewrite an id in a path, but not one in a body."""

    id: Id


class ListItems(Request):
    """Options for reading a page of items."""

    limit: Count = 100
    cursor: str | None = None
    """The `next_cursor` of the page before."""


class FindItems(ListItems):
    """Options for reading a page of the items that pass a filter."""

    filter: Filter | None = None


class Patch(Request):
    """A new label or new metadata. A field left out is kept; null clears it."""

    label: Label | None = None
    metadata: JsonObject | None = None
    """Replaces the whole metadata."""


class UpdateItem(Patch):
    """The item to change, and its new label or metadata."""

    id: Id


class SetMetadata(Request):
    """One key to set in the metadata of many items. Their other keys stay."""

    key: str = Field(min_length=1, max_length=1024)
    values: JsonObject
    """The new value for each id. Ids that no item has are passed over."""

    @model_validator(mode="after")
    def _check_texts(self) -> Self:
        as_record({self.key: list(map(as_id, self.values))})
        return self


class Delete(Request):
    """The items to delete, by exactly one of `ids` and `filter`."""

    ids: list[Id] | None = None
    filter: Filter | None = None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        self._require_one_of("ids", "filter")
        if self.filter == {}:
            raise InvalidRequestError(
                "filter: an empty filter would delete every item; delete the collection instead"
            )
        return self


class Search(Subspace):
    """What a query and a classification have in common."""

    id: Id | None = None
    """Search with a stored item, which is left out of the hits."""
    metric: Metric | None = None
    """Default: the collection's."""
    mode: Mode | None = None
    """Default: rerank, or sketch where the collection keeps no bases."""
    candidates: Count | None = None
    """Rerank this many. Default: as many as `target_recall` takes."""
    target_recall: Share | None = None
    """Default: the collection's."""
    filter: Filter | None = None
    max_distance: Distance | None = None
    angles: Flag = False
    """Report each hit's principal angles."""

    def _check_source(self) -> None:
        if (self.basis is None) + (self.samples is None) + (self.id is None) != 2:
            self._require_one_of("basis", "samples", "id")
        if self.id is not None and (self.rank is not None or self.tolerance is not None):
            raise InvalidRequestError("rank and tolerance do not apply to a search by id")


class Query(Search):
    """A search for the nearest stored subspaces."""

    limit: Count = 10
    group_by: GroupPath | None = None
    """`label` or `metadata.key`: give only the nearest hit for each value, and `limit` values."""


class Classify(Search):
    """A vote among the nearest labelled subspaces."""

    neighbors: Count | None = None
    """Default: the collection's."""
    weights: Weights = "distance"
    reject_distance: Distance | None = None
    """Give no label if the nearest hit is farther than this. Default: the collection's."""


class QueryBatch(Request):
    """Several queries, each with its own options."""

    queries: list[Query] = Field(fail_fast=True)


class ClassifyBatch(Request):
    """Several classifications, each with its own options."""

    queries: list[Classify] = Field(fail_fast=True)


class Recall(Request):
    """Queries to run both as asked and exactly."""

    queries: list[Subspace] | None = Field(default=None, min_length=1, fail_fast=True)
    """Default: a sample of the stored items, each left out of its own hits."""
    sample: Count = 30
    """How many stored items to use where no queries are given; fewer if max_work demands."""
    seed: Seed = 0
    """Chooses the sample."""
    limit: Count = 10
    metric: Metric | None = None
    mode: Mode | None = None
    candidates: Count | None = None
    target_recall: Share | None = None
    filter: Filter | None = None


class Embed(Request):
    """Subspaces whose features are wanted."""

    items: list[Subspace] = Field(min_length=1, fail_fast=True)
    packed: Flag = False
    """Binary features as bytes: feature i is bit i % 8 of byte i // 8."""
