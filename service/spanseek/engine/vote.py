"""The vote among a classification's neighbours."""

from spanseek_client import Classification, Hit, LabelScore
from spanseek_client._values import Weights

_SAME = 1e-6  # bases are stored in float32, so a nearer hit is the query's own subspace


def vote(hits: list[Hit], distances: list[float], weights: Weights) -> Classification:
    """Each hit votes for its label, with weight 1 or 1/distance. A tie goes to the nearest.

    Under distance weights, hits that coincide with the query outvote all the others.
    """
    if weights == "uniform":
        votes = [1.0] * len(hits)
    elif distances and distances[0] < _SAME:
        votes = [float(distance < _SAME) for distance in distances]
    else:
        votes = [1 / distance for distance in distances]
    totals: dict[str | int, float] = {}
    for hit, weight in zip(hits, votes, strict=True):
        if hit.label is not None:
            totals[hit.label] = totals.get(hit.label, 0.0) + weight
    whole = sum(totals.values())
    ranked = sorted(totals.items(), key=lambda pair: -pair[1])  # stable: nearest label first
    scores = [LabelScore(label=label, score=total / whole) for label, total in ranked]
    return Classification(label=scores[0].label if scores else None, scores=scores, hits=hits)
