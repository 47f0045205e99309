"""From a classification's neighbours, or from the ridge's outputs, to a label."""

from collections.abc import Mapping, Sequence

import numpy as np

from spanseek.geometry.lapack import Doubles
from spanseek.geometry.votes import SAME, vote_weights
from spanseek_client import Classification, Hit, LabelScore
from spanseek_client.protocol.requests import CreateCollection
from spanseek_client.protocol.values import Weights

_MOST_SCORES = 10

Totals = Mapping[str | int, float]


def votes_of(hits: list[Hit], distances: list[float], weights: Weights) -> Totals:
    """Each hit votes for its label. The labels are in order of their nearest hits."""
    totals: dict[str | int, float] = {}
    for hit, weight in zip(hits, vote_weights(distances, weights), strict=True):
        if hit.label is not None:
            totals[hit.label] = totals.get(hit.label, 0.0) + weight
    return totals


def leading_outputs(labels: Sequence[str | int], outputs: Doubles) -> Totals:
    """The ridge's outputs sum to 1, so some are positive."""
    order = np.argsort(-outputs, kind="stable")[:_MOST_SCORES].tolist()
    return {labels[at]: float(outputs[at]) for at in order if outputs[at] > 0}


def own_reject_distance(settings: CreateCollection, samples: float | None) -> float | None:
    """The collection's, for a query of so many samples.

    The limits by size go with the distance that is among them, and not with one set in its place.
    """
    limits = sorted((each.samples, each.distance) for each in settings.reject_by_size or ())
    if not samples or all(distance != settings.reject_distance for _, distance in limits):
        return settings.reject_distance
    sizes, distances = zip(*limits, strict=True)
    return float(np.interp(np.log(samples), np.log(sizes), distances))


def verdict(
    hits: list[Hit], totals: Totals, *, proven: bool = False, reject_distance: float | None = None
) -> Classification:
    """A tie goes to the first label."""
    whole = sum(totals.values())
    ranked = sorted(totals.items(), key=lambda pair: -pair[1])
    scores = [LabelScore(label=label, score=total / whole) for label, total in ranked]
    label, nearest = scores[0].label if scores else None, hits[0].distance if hits else None
    if reject_distance is not None and nearest is not None and nearest > max(reject_distance, SAME):
        label = None
    return Classification(label=label, distance=nearest, scores=scores, hits=hits, proven=proven)
