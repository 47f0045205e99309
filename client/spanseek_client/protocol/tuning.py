"""The request and the reply of `tune`."""

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import NDArray
from pydantic import Field, field_serializer, field_validator, model_validator

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.arrays import Matrix
from spanseek_client.protocol.inputs.columns import as_column
from spanseek_client.protocol.inputs.sets import ReadSet, given_samples, is_read
from spanseek_client.protocol.preparation import Preparation
from spanseek_client.protocol.replies import Reply
from spanseek_client.protocol.strict import Request
from spanseek_client.protocol.transform import Transform
from spanseek_client.protocol.values import Count, Flag, Label, Unknown


def samples_to_tune(each: ReadSet) -> NDArray[Any]:
    if each.samples is None or each.samples.dtype.kind == "c":
        what = "a ready basis" if each.samples is None else "complex"
        raise InvalidRequestError(
            f"{each.id} is {what}, and tuning needs real samples; `spanseek evaluate` compares the "
            "metrics on any collection"
        )
    return given_samples(each)


def labels_to_tune(sets: Sequence[ReadSet]) -> list[str | int] | None:
    """None where no set has one."""
    labels = [each.label for each in sets if each.label is not None]
    if 0 < len(labels) < len(sets):
        lacking = next(each for each in sets if each.label is None)
        raise InvalidRequestError(
            f"{lacking.id} has no label, and tuning needs one for each set or for none; see "
            "--label-column and --labels-from"
        )
    return labels or None


class Aim(Request):
    """The queries to tune for."""

    query_size: Count | None = None
    """How many samples most will have. Default: as many as a set, or 1 if each label is one set."""
    unknown: Unknown | None = None
    """Sets `reject_distance` so that about this share of known queries is turned away."""
    ordered: Flag | None = None
    """Whether the rows of a set are steps in time. Default: only for series and windows."""

    def is_ordered(self, holds_steps: bool) -> bool:
        """Queries of a given size are parts of sets, and so not series."""
        return holds_steps and not self.query_size if self.ordered is None else self.ordered


class Tune(Aim):
    """Sets from which to choose a collection's settings."""

    sets: list[Matrix] = Field(fail_fast=True)
    """Each is s x dim, with one sample in each row, as it would be stored."""
    labels: list[Label] | None = Field(default=None, fail_fast=True)
    """One for each set. Without them, the parts of a set must find each other."""
    groups: list[Label] | None = Field(default=None, fail_fast=True)
    """One for each set, such as its recording or person. A group is held out as a whole."""
    center: Flag = False
    """Whether sets and queries will be given with `center`."""
    keep_samples: Flag | None = None
    """Unless this or `ordered` is given, labelled sets get only the first releases' settings."""

    @property
    def is_in_first_form(self) -> bool:
        """Whether it may come from a client that knows no later settings."""
        return self.keep_samples is None and self.ordered is None and self.labels is not None

    @classmethod
    def of(cls, sets: Any, labels: Any, groups: Any, **options: Any) -> Self:
        """The request for columns in any form that Python users have them."""
        fields, holds_steps = {"sets": list(as_column("sets", sets))}, False
        if (read := fields["sets"]) and all(map(is_read, read)):
            fields["sets"] = list(map(samples_to_tune, read))
            labels = labels_to_tune(read) if labels is None else labels
            preparation = Preparation.parse(read[0].preparation or {})
            options["center"], holds_steps = (
                preparation.center or options["center"],
                preparation.gives_steps,
            )
        for name, column in {"labels": labels, "groups": groups}.items():
            if column is not None:
                fields[name] = list(as_column(name, column))
        request = cls.parse({**fields, **options, "keep_samples": True})
        return request.model_copy(update={"ordered": request.is_ordered(holds_steps)})

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        for name, column in {"labels": self.labels, "groups": self.groups}.items():
            if column is not None and len(column) != len(self.sets):
                raise InvalidRequestError(
                    f"{name}: got {len(column):,}, expected one for each of {len(self.sets):,} sets"
                )
        return self


class TuneCollection(Aim):
    """Tune on a collection's kept samples. What is left out is as in its last tuning."""

    groups: str | None = Field(default=None, min_length=1, max_length=1024)
    """A key of the metadata. Items that have the same value there are held out together."""
    apply: Flag = True
    """False only reports, and changes nothing."""


class Accuracy(Reply):
    """The share of new queries that should get the right label, with its 95% interval."""

    expected: float
    low: float
    high: float


class SizeAccuracy(Accuracy):
    """The accuracy for queries of one size."""

    fewest: int
    most: int
    """The numbers of samples in those queries, or of steps."""
    queries: int
    """How many were held out."""


class LabelAccuracy(Reply):
    """The share of one label's held-out queries that got it."""

    label: str | int
    expected: float
    queries: int


class Tuning(Reply):
    """The settings that `tune` chose, and what to expect of them."""

    settings: dict[str, Any]
    """For `create_collection` or `configure`."""
    accuracy: Accuracy
    """With these settings and no query turned away, for the size of query that matters most.

    It has the `expected` share of right answers, and the `low` and `high` ends of a 95% interval.
    """
    default_accuracy: Accuracy
    """The same for a collection that is given no settings."""
    mean_vector_accuracy: Accuracy
    """Of the nearest mean vector by cosine, which any vector database can find."""
    mean_does_as_well: bool
    by_size: list[SizeAccuracy] = Field(default_factory=list)
    """For each size of query that was tried. The first is `accuracy`."""
    weakest_labels: list[LabelAccuracy] = Field(default_factory=list)
    baselines: dict[str, Accuracy] = Field(default_factory=dict)
    """Of simpler methods on the same queries, where they apply: `mean_vector`, `transformed_mean`,
    `lifted_mean`, `nearest_samples` and `logistic_regression`."""
    report: str
    """All of this in words, with how it was measured."""

    @field_validator("settings")
    @classmethod
    def _read_transform(cls, settings: dict[str, Any]) -> dict[str, Any]:
        if transform := settings.get("transform"):
            return settings | {"transform": Transform.parse(transform).arrays()}
        return settings

    @field_serializer("settings", when_used="json")
    def _write_transform(self, settings: dict[str, Any]) -> dict[str, Any]:
        if transform := settings.get("transform"):
            encoded = Transform.parse(transform).model_dump(mode="json", exclude_none=True)
            return settings | {"transform": encoded}
        return settings

    def __repr__(self) -> str:
        return self.report

    def __str__(self) -> str:
        return self.report
