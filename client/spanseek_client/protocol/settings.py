"""A collection's settings, as a request gives or changes them."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.preparation import Preparation
from spanseek_client.protocol.series import Series
from spanseek_client.protocol.strict import Request
from spanseek_client.protocol.transform import Transform
from spanseek_client.protocol.values import (
    Classifier,
    Count,
    Distance,
    FeatureMapName,
    FieldName,
    Flag,
    Frequency,
    Label,
    Metric,
    Name,
    ProbesName,
    Seed,
    Share,
    Tolerance,
    Unknown,
    Weighting,
)

TUNED = (
    *("series", "transform", "rank", "metric", "weighting"),
    *("classifier", "bandwidth", "neighbors", "reject_distance", "reject_by_size"),
)
"""The settings that `tune` chooses."""


class TunedFor(Request):
    """What `tune` chose a collection's settings for. Tuning again starts from the same aim."""

    labels: list[Label] = Field(fail_fast=True)
    """An item with another label brings a warning."""
    query_size: Count | None = None
    unknown: Unknown | None = None
    groups: str | None = Field(default=None, max_length=1024)
    ordered: Flag | None = None
    single_samples: Flag = False
    """Whether queries of one sample came first. Each row or picture of a file is then a query."""


class SizeLimit(Request):
    """The distance beyond which a query of some size is turned away."""

    samples: Count
    distance: Annotated[float, Field(ge=0, le=1e6)]


class Settings(Request):
    """The settings that can change in a collection's life."""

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
    """Applied to the samples of every item and query."""
    series: Series | None = None
    """How steps in time become samples, before any transform."""
    classifier: Classifier = "vote"
    """What gives the label: a vote of the nearest items, or ridge regression on all of them."""
    bandwidth: Frequency | None = None
    """Fit the ridge to single kept samples, under a Gaussian of this many times their radius."""
    neighbors: Count = 5
    """How many items vote in a classification that does not say."""
    reject_distance: Distance | None = None
    """A classification gives no label if its nearest hit is farther than this."""
    reject_by_size: list[SizeLimit] | None = Field(default=None, min_length=1, max_length=64)
    """Adapts `reject_distance` to a query's size. Sizes in between are interpolated."""
    seed: Seed | None = None
    """Seeds the probes. Default: a random one."""
    keep_bases: Flag = True
    """False stores the features alone, which allows only `sketch` searches."""
    keep_samples: Flag | None = None
    """Keep the samples, so that any setting can change later. Default: true if no rank is set."""
    tolerance: Tolerance = 1e-5
    """Singular values below this share of the largest count as zero."""
    target_recall: Share = 0.99
    """The share of the true nearest that a search aims to return."""
    tuning_report: str | None = Field(default=None, max_length=4096)
    """The report of the `tune` that chose these settings. It is only kept, to be shown."""
    tuned_for: TunedFor | None = None


class Configure(Settings):
    """The settings to change. One left out stays as it is."""

    _fixed: ClassVar = ("name", "dim", "field", "preparation")

    @classmethod
    def __get_pydantic_json_schema__(cls, *arguments: Any) -> Any:
        schema = super().__get_pydantic_json_schema__(*arguments)
        for field in schema["properties"].values():
            field.pop("default", None)
        return schema


class CopyCollection(Configure):
    """The name of the copy, and the settings that differ. One left out is the source's."""

    name: Name
    preparation: Preparation | None = None


class CreateCollection(Settings):
    """A collection's settings."""

    name: Name
    dim: Count
    """The length of every vector, before any transform. With `series`, the number of channels."""
    field: FieldName = "real"
    """Whether vectors are of real or of complex numbers."""
    preparation: Preparation | None = None
    chosen: SkipJsonSchema[list[Literal["metric", "omega"]] | None] = None
    """Those of the two that were given. The others follow the weighting and the rank."""

    @property
    def reshapes_steps(self) -> bool:
        """Whether the samples are made from several steps each."""
        return self.series is not None and not self.series.is_plain

    @property
    def sample_dim(self) -> int:
        """The length of the vectors before the transform."""
        return self.series.sample_dim(self.dim) if self.series else self.dim

    @property
    def transformed_dim(self) -> int:
        """The length of the vectors after the transform."""
        matrix = self.transform.matrix if self.transform else None
        return self.sample_dim if matrix is None else int(matrix.shape[1])

    @property
    def has_matrix(self) -> bool:
        """Whether its transform has one, which changes the vectors of a basis too."""
        return self.transform is not None and self.transform.matrix is not None

    @property
    def changes_bases(self) -> bool:
        """Whether a real basis is stored as anything but an orthonormal basis of its span."""
        return self.field == "complex" or self.has_matrix or self.reshapes_steps

    @property
    def doubling(self) -> int:
        """A complex subspace is stored as a real one of twice its dim and twice its rank."""
        return 2 if self.field == "complex" else 1

    @property
    def stored_dim(self) -> int:
        return self.doubling * self.transformed_dim

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.series:
            self.series.check_channels(self.dim)
            if self.field == "complex":
                raise InvalidRequestError("series: it needs real numbers")
        if self.transform:
            self.transform.check_dim(self.sample_dim)
            self.transform = self.transform.for_field(self.field)
        if self.rank is not None and self.rank > (most := self.transformed_dim):
            what = "dim" if most == self.dim else "the length of the stored vectors"
            raise InvalidRequestError(f"rank: expected at most {what}, {most}, got {self.rank}")
        if self.reject_distance is not None and not self.keep_bases:
            raise InvalidRequestError("reject_distance: without keep_bases there are no distances")
        if self.keep_samples and not self.keep_bases:
            if not self.tuned_for:
                raise InvalidRequestError("keep_samples: it needs keep_bases")
            vars(self)["keep_samples"] = False  # it came from `tune`, and keep_bases from the user
        self._derive()
        self._check_ridge()
        return self

    def _check_ridge(self) -> None:
        if self.bandwidth is None:
            return
        if self.classifier != "ridge" or self.field == "complex" or self.reshapes_steps:
            raise InvalidRequestError(
                "bandwidth: it applies to the classifier ridge, on real samples that are no series"
            )
        if not self.keep_samples:
            if not self.tuned_for:
                raise InvalidRequestError("bandwidth: a ridge on samples needs keep_samples")
            vars(self).update(classifier="vote", bandwidth=None)  # the user has overruled `tune`

    def _derive(self) -> None:
        """Assigning these would make them count as given."""
        fields, has_metric = vars(self), "metric" in self.model_fields_set
        if self.chosen is None:
            given = {"metric": has_metric, "omega": self.omega is not None}
            fields["chosen"] = [name for name, is_given in given.items() if is_given]
        if self.weighting and not has_metric:
            fields["metric"] = "weighted"
        if self.keep_samples is None:
            fields["keep_samples"] = self.rank is None and self.keep_bases
