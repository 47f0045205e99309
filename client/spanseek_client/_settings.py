"""A new collection's settings: how the SDK takes them, and how they differ from stored ones."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from spanseek_client._errors import ConflictError
from spanseek_client.protocol.replies import CollectionInfo
from spanseek_client.protocol.requests import CreateCollection
from spanseek_client.protocol.values import (
    Classifier,
    FeatureMapName,
    FieldName,
    Metric,
    ProbesName,
)
from spanseek_client.protocol.wording import quoted


class Settings(TypedDict, total=False):
    """The settings that a copy or `configure` can change."""

    rank: int | None
    feature_map: FeatureMapName
    features: int
    probes: ProbesName
    omega: float | None
    metric: Metric
    weighting: float
    transform: dict[str, Any] | None
    series: dict[str, Any] | None
    classifier: Classifier
    bandwidth: float | None
    neighbors: int
    reject_distance: float | None
    reject_by_size: list[dict[str, Any]] | None
    seed: int | None
    keep_bases: bool
    keep_samples: bool
    tolerance: float
    target_recall: float
    tuning_report: str | None
    tuned_for: dict[str, Any] | None


def creation(
    self: Any,
    name: str,
    dim: int,
    *,
    rank: int | None = None,
    feature_map: FeatureMapName | None = None,
    features: int | None = None,
    probes: ProbesName | None = None,
    omega: float | None = None,
    metric: Metric | None = None,
    weighting: float | None = None,
    transform: Mapping[str, Any] | None = None,
    series: Mapping[str, Any] | None = None,
    classifier: Classifier | None = None,
    bandwidth: float | None = None,
    neighbors: int | None = None,
    reject_distance: float | None = None,
    reject_by_size: Sequence[Mapping[str, Any]] | None = None,
    field: FieldName | None = None,
    seed: int | None = None,
    keep_bases: bool | None = None,
    keep_samples: bool | None = None,
    tolerance: float | None = None,
    target_recall: float | None = None,
    preparation: dict[str, Any] | None = None,
    tuning_report: str | None = None,
    tuned_for: Mapping[str, Any] | None = None,
) -> CreateCollection:
    """A setting left at None takes its default.

    Args:
        rank: How many directions to keep of a set of samples. Default: all that it has.
        feature_map: "binary" (default), "periodic" or "linear".
        features: The number of rank-one projections. Default: 2048.
        probes: "structured" (default) or "gaussian".
        omega: The frequency of the periodic map and metric. Default: 1/sqrt(rank).
        metric: The metric of queries that name none. Default: "projection", or "weighted" if there
            is a `weighting`.
        weighting: From 0 (default) to 2. Under the weighted metric, each direction of a set of
            samples counts by its singular value to this power.
        transform: {"offset": dim numbers, "matrix": dim x d}, either optional. Each sample x
            becomes (x - offset) @ matrix, and a basis is mapped by the matrix alone.
        series: How steps in time become samples, as `tune` gives it, or {"form": "runs", "lags":
            8}. `dim` is then the number of channels, and `samples` are steps in order.
        classifier: "vote" (default) or "ridge", which is fitted to all the labelled items.
        bandwidth: Fits the ridge to single kept samples instead, under a Gaussian kernel that is
            this many times as wide as their radius.
        neighbors: How many items vote in `classify`. Default: 5.
        reject_distance: `classify` gives no label if the nearest hit is farther than this.
        reject_by_size: From `tune`. It takes the place of `reject_distance` at other sizes.
        field: "real" (default) or "complex".
        seed: Seeds the probes.
        keep_bases: False stores the features alone, which allows only sketch searches.
        keep_samples: Keep each item's samples, so that `tune` and `configure` can change any
            setting later. Default: True if no `rank` is given.
        tolerance: Singular values below this share of the largest are zero. Default: 1e-5.
        target_recall: The share of the true nearest that a search aims for. Default: 0.99.
        preparation: How the command line and the console read files for this collection.
        tuning_report: The `report` of `tune`, for `spanseek info` and the console to show.
        tuned_for: Among the settings of `tune`. It lets the collection notice new labels.
    """
    settings = {key: value for key, value in locals().items() if value is not None}
    del settings["self"]
    return CreateCollection.parse(settings)


def _one_by_one(settings: dict[str, Any]) -> dict[str, Any]:
    """The fields of `preparation` count singly, as `remember` adds to them later."""
    preparation = settings.pop("preparation", None) or {}
    return settings | {f"preparation.{name}": value for name, value in preparation.items()}


def check_same(asked: CreateCollection, stored: CollectionInfo) -> None:
    """Refuse settings that were given and are not the collection's."""
    given = _one_by_one(asked.model_dump(exclude_unset=True, exclude_none=True))
    if given.pop("tuned_for", None):  # a collection that an earlier release tuned has neither
        given.pop("keep_samples", None)
    if asked.transform:
        given["transform"] = asked.transform.info.model_dump()
    if asked.series:
        given["series"] = asked.series.model_dump()
    held = _one_by_one(stored.model_dump())
    differences = [
        f"{name} is {quoted(held.get(name))}, but {quoted(value)} was asked for"
        for name, value in given.items()
        if held.get(name) != value
    ]
    if differences:
        raise ConflictError(
            f"collection {stored.name!r} exists with other settings: {'; '.join(differences)}",
            code="settings_differ",
        )
