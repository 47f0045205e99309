"""The vote among a classification's neighbours."""

from spanseek.geometry.votes import SAME, vote_weights
from spanseek_client import Classification, Hit, LabelScore
from spanseek_client.protocol.values import Weights


def vote(
    hits: list[Hit],
    distances: list[float],
    weights: Weights,
    *,
    proven: bool = False,
    reject_distance: float | None = None,
) -> Classification:
    """Each hit votes for its label. A tie goes to the label of the nearest."""
    totals: dict[str | int, float] = {}
    for hit, weight in zip(hits, vote_weights(distances, weights), strict=True):
        if hit.label is not None:
            totals[hit.label] = totals.get(hit.label, 0.0) + weight
    whole = sum(totals.values())
    ranked = sorted(totals.items(), key=lambda pair: -pair[1])  # stable: nearest label first
    scores = [LabelScore(label=label, score=total / whole) for label, total in ranked]
    label, nearest = scores[0].label if scores else None, hits[0].distance if hits else None
    if reject_distance is not None and nearest is not None and nearest > max(reject_distance, SAME):
        label = None
    return Classification(label=label, distance=nearest, scores=scores, hits=hits, proven=proven)
