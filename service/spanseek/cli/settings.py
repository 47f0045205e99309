"""The options that give a collection's settings, and those that a variable can also set."""

from typing import Annotated, Any

import typer

from spanseek_client.protocol.values import Classifier as ClassifierName
from spanseek_client.protocol.values import FeatureMapName, FieldName, Metric, ProbesName


def setting(name: str, text: str, panel: str | None = None, **more: Any) -> Any:
    """The option for both `--some-name` and SPANSEEK_SOME_NAME."""
    flag, variable = f"--{name.replace('_', '-')}", f"SPANSEEK_{name.upper()}"
    return typer.Option(flag, envvar=variable, help=text, rich_help_panel=panel, **more)


def _option(text: str, *flags: str) -> Any:
    return typer.Option(*flags, help=text, show_default=False, rich_help_panel="Settings")


FeatureMap = Annotated[FeatureMapName | None, _option("The kind of features.")]
Features = Annotated[int | None, _option("The number of rank-one projections.")]
Probes = Annotated[ProbesName | None, _option("The kind of probes.")]
Omega = Annotated[float | None, _option("The frequency of the periodic map and metric.")]
DefaultMetric = Annotated[Metric | None, _option("The metric of queries that name none.")]
Weighting = Annotated[
    float | None, _option("0 to 2: a direction counts by its singular value to this power.")
]
Classifier = Annotated[
    ClassifierName | None, _option("What gives the label: a vote, or ridge regression.")
]
Neighbors = Annotated[int | None, _option("How many items vote in classify.")]
RejectDistance = Annotated[float | None, _option("classify gives no label beyond this distance.")]
Field = Annotated[FieldName | None, _option("Whether the numbers are real or complex.")]
Seed = Annotated[int | None, _option("Seeds the probes.")]
KeepSamples = Annotated[
    bool | None,
    _option(
        "Keep the samples, so that any setting can change later. Default: unless --rank is given.",
        "--keep-samples/--no-keep-samples",
    ),
]


def given(**options: Any) -> dict[str, Any]:
    """The options that were not left out."""
    return {name: value for name, value in options.items() if value is not None}
