"""`spanseek configure`"""

from typing import Annotated, Any

import typer

from spanseek.cli import settings
from spanseek.cli.cautions import print_cautions, printing_notes, where
from spanseek.cli.connect import AsJson, CollectionName, Data, Url, connect, finish_indexing
from spanseek.cli.tables import print_json, printable
from spanseek.readers.sets import flag
from spanseek_client import CollectionInfo, InvalidRequestError
from spanseek_client.protocol.requests import Configure
from spanseek_client.protocol.series import Series
from spanseek_client.protocol.values import DEFAULT_COLLECTION
from spanseek_client.protocol.wording import unknown

_CAN_BE_UNSET = ("rank", "series", "transform", "bandwidth", "reject_distance", "omega")


def _option(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Settings")


def _unset(names: list[str], changes: dict[str, Any]) -> dict[str, None]:
    names = [name.replace("-", "_") for name in names]
    for name in names:
        if name not in _CAN_BE_UNSET:
            raise InvalidRequestError(f"--unset: {unknown('setting', name, _CAN_BE_UNSET)}")
        if name in changes:
            raise InvalidRequestError(f"give {flag(name)} or --unset {name}, not both")
    return dict.fromkeys(names)


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    return (
        "none" if value is None else str(value) if isinstance(value, str | int | Series) else "one"
    )


def _outcome(before: CollectionInfo, after: CollectionInfo) -> str:
    changed = [
        f"{name} from {_shown(getattr(before, name))} to {_shown(getattr(after, name))}"
        for name in Configure.model_fields
        if getattr(before, name) != getattr(after, name)
        and name not in ("tuning_report", "tuned_for", "reject_by_size")
    ]
    if not changed:
        return f"Collection {after.name} has these settings already."
    text = f"Changed {', '.join(changed)}. Collection {after.name} holds {after.count:,}."
    if before.keep_samples and not after.keep_samples:
        text += " The samples that it kept are gone for good."
    return text


def configure(
    collection: CollectionName = DEFAULT_COLLECTION,
    rank: Annotated[int | None, _option("How many directions to keep of each set.")] = None,
    metric: settings.DefaultMetric = None,
    weighting: settings.Weighting = None,
    classifier: settings.Classifier = None,
    bandwidth: Annotated[
        float | None, _option("Fit the ridge to single samples, under a kernel of this width.")
    ] = None,
    neighbors: settings.Neighbors = None,
    reject_distance: settings.RejectDistance = None,
    feature_map: settings.FeatureMap = None,
    features: settings.Features = None,
    probes: settings.Probes = None,
    omega: settings.Omega = None,
    seed: settings.Seed = None,
    tolerance: Annotated[
        float | None, _option("Singular values below this share of the largest count as zero.")
    ] = None,
    target_recall: Annotated[
        float | None, _option("The share of the true nearest that a search aims for.")
    ] = None,
    keep_samples: settings.KeepSamples = None,
    unset: Annotated[
        list[str] | None, _option(f"Go back to having none: {', '.join(_CAN_BE_UNSET)}.")
    ] = None,
    cancel: Annotated[
        bool, typer.Option("--cancel", help="Stop a change or a tuning that is under way.")
    ] = False,
    as_json: AsJson = False,
    url: Url = None,
    data: Data = None,
) -> None:
    """Change a collection's settings in place, while it serves. Ctrl-C leaves it as it was."""
    changes = settings.given(
        rank=rank,
        metric=metric,
        weighting=weighting,
        classifier=classifier,
        bandwidth=bandwidth,
        neighbors=neighbors,
        reject_distance=reject_distance,
        feature_map=feature_map,
        features=features,
        probes=probes,
        omega=omega,
        seed=seed,
        tolerance=tolerance,
        target_recall=target_recall,
        keep_samples=keep_samples,
    )
    changes |= _unset(unset or [], changes)
    if bool(changes) == cancel:
        raise InvalidRequestError("give the settings to change, such as --rank 8, or else --cancel")
    with connect(url, data, write=True) as db:
        target = db.collection(collection)
        if cancel:
            stopped = target.cancel_rebuild()
            if as_json:
                print_json({"cancelled": stopped})
            else:
                print("Stopped; the collection is as it was." if stopped else "Nothing to stop.")
            return
        before = target.info()
        with printing_notes():
            after = target.configure(**changes)
        if data:
            finish_indexing(target)
    print_cautions(after.warnings, where(collection, url, data))
    if as_json:
        print_json(after.model_dump())
    else:
        print(printable(_outcome(before, after)))
