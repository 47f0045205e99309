"""What each neighbour's vote counts."""

from collections.abc import Sequence

from spanseek_client.protocol.values import Weights

SAME = 1e-6  # bases are stored in float32, so a nearer hit is the query's own subspace


def vote_weights(distances: Sequence[float], weights: Weights) -> list[float]:
    """1 or 1/distance, for ascending distances. Neighbours at distance zero outvote all others."""
    if weights == "uniform":
        return [1.0] * len(distances)
    if len(distances) and distances[0] < SAME:
        return [float(distance < SAME) for distance in distances]
    return [1 / distance for distance in distances]
