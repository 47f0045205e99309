"""How many features an error bound takes."""

import math
from typing import Literal

from spanseek.learn.inputs import check_count
from spanseek_client import InvalidRequestError

# One estimate is off by δ or more with probability at most c·exp(−m δ² / d), by Hoeffding's
# inequality. These are the (c, d) of the paper's two pointwise propositions.
_BOUNDS = {"binary": (2, 2), "periodic": (4, 4)}


def features_needed(
    error: float,
    confidence: float = 0.95,
    *,
    n_items: int = 2,
    feature_map: Literal["binary", "periodic"] = "binary",
) -> int:
    """The features at which every estimate among `n_items` subspaces is within `error`.

    The default is one pair; more items take a union bound over their pairs. Neither dim nor rank
    matters. The bounds are proved for Gaussian probes only. Those that hold for all subspaces at
    once have unknown constants, and so give no number.

    >>> features_needed(0.05), features_needed(0.05, n_items=1000)
    (2952, 13449)
    """
    if feature_map not in _BOUNDS:
        raise InvalidRequestError(
            f"only the bounded maps, binary and periodic, have such a bound; got {feature_map!r}"
        )
    if not (0 < error <= 2 and 0 < confidence < 1):
        raise InvalidRequestError(
            f"expected 0 < error <= 2 and 0 < confidence < 1, got {error} and {confidence}"
        )
    check_count("n_items", n_items)
    factor, divisor = _BOUNDS[feature_map]
    pairs = max(1, math.comb(n_items, 2))
    return math.ceil(divisor / error**2 * math.log(factor * pairs / (1 - confidence)))
