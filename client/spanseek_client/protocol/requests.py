"""What each route accepts. The API, the SDK and the engine share these models."""

import functools
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.arrays import AnyMatrix, Matrices
from spanseek_client.protocol.inputs.records import as_record
from spanseek_client.protocol.preparation import Preparation as Preparation
from spanseek_client.protocol.settings import Configure as Configure
from spanseek_client.protocol.settings import CopyCollection as CopyCollection
from spanseek_client.protocol.settings import CreateCollection as CreateCollection
from spanseek_client.protocol.strict import Request as Request
from spanseek_client.protocol.transform import Transform as Transform
from spanseek_client.protocol.values import (
    Appends,
    Count,
    Distance,
    Encoding,
    Filter,
    Flag,
    GroupPath,
    Id,
    JsonObject,
    Label,
    Metric,
    Mode,
    Original,
    Seed,
    Share,
    Tolerance,
    Weights,
    as_id,
)
from spanseek_client.protocol.wording import quoted


class Summary(Request):
    """What is known of the samples that gave a basis, as `get` and an export state it."""

    singular_values: list[Annotated[float, Field(gt=0, lt=1e100)]] = Field(
        min_length=1, fail_fast=True
    )
    """One for each column of the basis, the largest first."""
    count: Count
    """How many samples there were."""
    retained: Annotated[float, Field(ge=1e-12, le=1)] = 1.0
    """The share of their summed squares that the basis holds."""
    centred: Flag = False

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.singular_values != sorted(self.singular_values, reverse=True):
            raise InvalidRequestError("singular_values must not rise")
        return self


class Moments(Request):
    """All that a subspace needs of a set which is too large to send whole."""

    count: Count
    """How many samples the set has."""
    mean: AnyMatrix
    """dim numbers."""
    root: AnyMatrix
    """Any rows R for which R^H R is the scatter of the samples about their mean."""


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
    transformed: Flag = False
    """The basis has been through the collection's transform, as those of `get` and `mean` have."""
    summary: Summary | None = None
    """Makes an orthonormal basis count as its samples did."""
    moments: Moments | None = None
    """Of a large set, of which `samples` then holds only some."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        self._check_source()
        if self.samples is None and (self.center or self.moments):
            name = "center" if self.center else "moments"
            raise InvalidRequestError(f"{name} applies to samples only")
        if self.basis is None and (self.transformed or self.summary):
            name = "transformed" if self.transformed else "summary"
            raise InvalidRequestError(f"{name} applies to a basis only")
        return self

    def _check_source(self) -> None:
        if (self.basis is None) == (self.samples is None):
            self._require_one_of("basis", "samples")


class Defaults(Request):
    """A label and metadata that never displace others."""

    label: Label | None = None
    """Is taken if the item would have none."""
    metadata: JsonObject | None = None
    """Of its keys, those that the item would lack are added."""


class Keepable(Subspace):
    """A subspace, with all that an item can keep of it."""

    originals: list[Original] | None = Field(default=None, fail_fast=True)
    """What each sample stands for: a sentence, or a small picture as a data URL.

    They are kept wherever the samples are.
    """

    def _check_source(self) -> None:
        super()._check_source()
        if self.originals is not None:
            if self.samples is None:
                raise InvalidRequestError("originals applies to samples only")
            if len(self.originals) != (count := len(self.samples) if self.samples.ndim > 1 else 1):
                raise InvalidRequestError(
                    f"originals: got {len(self.originals):,}, expected one for each of {count:,} "
                    "samples"
                )


class NewItem(Keepable):
    """A subspace to store."""

    id: Id | None = None
    """Replaces the item with this id, if there is one. Default: a generated id."""
    label: Label | None = None
    metadata: JsonObject | None = None
    defaults: Defaults | None = None
    """For an append, which should leave the stored item's own label and metadata alone."""
    appends: Appends | None = None
    """From an export: the marks by which the item knows the batches that it has been given."""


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
    elif item.samples is None and item.summary is None:
        fault = "it needs samples, as a basis does not say how much each direction counts"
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


class GetSamples(Request):
    """The item whose samples to read."""

    id: Id
    encoding: Encoding = "lists"
    """Of the samples in the reply. Base64 is several times quicker, and keeps their type."""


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

    metric: Metric | Literal["auto"] | None = None  # type: ignore[assignment]
    """Default: the collection's. So is auto, but for a few samples among sets of unequal ranks."""
    neighbors: Count | None = None
    """Default: the collection's."""
    weights: Weights = "distance"
    reject_distance: Distance | None = None
    """Give no label if the nearest hit is farther than this.

    Default: the collection's, under the collection's metric.
    """


class QueryBatch(Request):
    """Several queries, each with its own options."""

    queries: list[Query] = Field(fail_fast=True)


class ClassifyBatch(Request):
    """Several classifications, each with its own options."""

    queries: list[Classify] = Field(fail_fast=True)


class Nearest(Request):
    """Queries that share their options, by exactly one of `bases`, `samples` and `queries`."""

    bases: Matrices | None = None
    """Each is dim x k."""
    samples: Matrices | None = None
    """Each is s x dim."""
    queries: list[Subspace] | None = Field(default=None, fail_fast=True)
    """For subspaces that each have their own `rank`, `center` and so on."""
    rank: Count | None = None
    center: Flag = False
    tolerance: Tolerance | None = None
    transformed: Flag = False
    limit: Count = 10
    metric: Metric | None = None
    mode: Literal["rerank", "exact"] | None = None
    candidates: Count | None = None
    target_recall: Share | None = None
    filter: Filter | None = None
    max_distance: Distance | None = None

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        self._require_one_of("bases", "samples", "queries")
        for name, field in _SHAPING.items():
            if (value := getattr(self, name)) is None or value is False:
                continue
            if self.queries is not None:
                raise InvalidRequestError(f"with queries, give {name} in each of them")
            if field and getattr(self, field) is None:
                raise InvalidRequestError(f"{name} applies to {field} only")
        if isinstance(self.samples, list) and any(each.ndim == 1 for each in self.samples):
            raise InvalidRequestError(
                "samples: expected one matrix for each query, got a flat list; for one query, "
                "put its matrix in a list"
            )
        return self

    @property
    def sources(self) -> Any:
        """Whichever of the three was given."""
        return next(each for each in (self.bases, self.samples, self.queries) if each is not None)

    @functools.cached_property
    def like(self) -> Query:
        """A query with these options, and no subspace."""
        shared = vars(self).keys() & Query.__pydantic_fields__.keys() - {"samples"}
        return _BLANK_QUERY.model_copy(update={name: getattr(self, name) for name in shared})

    def subspace(self, position: int) -> Subspace:
        if self.queries is not None:
            return self.queries[position]
        field = "samples" if self.bases is None else "basis"
        return self.like.model_copy(update={field: self.sources[position]})


_SHAPING = {"rank": None, "tolerance": None, "center": "samples", "transformed": "bases"}
_BLANK_QUERY = Query.model_construct()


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
