"""The request and the reply of `tune`."""

from typing import Any, Self

from numpy.typing import NDArray
from pydantic import Field, field_serializer, field_validator, model_validator

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.arrays import Matrix
from spanseek_client.protocol.inputs.columns import as_column
from spanseek_client.protocol.inputs.sets import ReadSet, given_samples, is_read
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


def label_to_tune(each: ReadSet) -> str | int:
    if each.label is None:
        raise InvalidRequestError(
            f"{each.id} has no label, and tuning needs one for each set; see --label-column and "
            "--labels-from"
        )
    return each.label


class Aim(Request):
    """The queries to tune for."""

    query_size: Count | None = None
    """How many samples a query will have. Default: as many as a set."""
    unknown: Unknown | None = None
    """Sets `reject_distance` so that about this share of known queries is turned away."""


class Tune(Aim):
    """Labelled sets, from which to choose a collection's settings."""

    sets: list[Matrix] = Field(fail_fast=True)
    """Each is s x dim, with one sample in each row, as it would be stored."""
    labels: list[Label] = Field(fail_fast=True)
    """One for each set."""
    groups: list[Label] | None = Field(default=None, fail_fast=True)
    """One for each set, such as its recording or person. A group is held out as a whole."""
    center: Flag = False
    """Whether sets and queries will be given with `center`."""
    keep_samples: Flag | None = None
    """If given, the settings have it and `tuned_for`, which the first releases do not know."""

    @classmethod
    def of(cls, sets: Any, labels: Any, groups: Any, **options: Any) -> Self:
        """The request for columns in any form that Python users have them."""
        fields = {"sets": list(as_column("sets", sets))}
        if (read := fields["sets"]) and all(map(is_read, read)):
            fields["sets"] = list(map(samples_to_tune, read))
            labels = list(map(label_to_tune, read)) if labels is None else labels
            if (read[0].preparation or {}).get("center"):
                options["center"] = True
        for name, column in {"labels": labels, "groups": groups}.items():
            if column is not None:
                fields[name] = list(as_column(name, column))
        return cls.parse({**fields, **options, "keep_samples": True})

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


class Tuning(Reply):
    """The settings that `tune` chose, and what to expect of them."""

    settings: dict[str, Any]
    """For `create_collection` or `configure`."""
    accuracy: Accuracy
    """With these settings, and no query turned away."""
    default_accuracy: Accuracy
    mean_vector_accuracy: Accuracy
    """Of the nearest mean vector by cosine, which any vector database can find."""
    mean_does_as_well: bool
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
