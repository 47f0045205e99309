"""The order in which a heat map shows its items."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_REORDERED = 1000  # turning the branches to suit their neighbours takes cubic time


def tree_order(distances: NDArray[Any]) -> NDArray[Any]:
    """The leaves of a tree of clusters, from a square table, so that like items lie together."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    if len(distances) < 3:
        return np.arange(len(distances))
    condensed, small = squareform(distances, checks=False), len(distances) <= _MOST_REORDERED
    return np.asarray(leaves_list(linkage(condensed, "average", optimal_ordering=small)))
