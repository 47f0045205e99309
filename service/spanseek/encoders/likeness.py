"""Which of an item's embedded samples are most like a query's."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def _of_length_one(vectors: NDArray[Any]) -> NDArray[Any]:
    vectors = np.atleast_2d(vectors).astype(np.float64)
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-300))


def nearest_samples(query: NDArray[Any], samples: NDArray[Any], most: int) -> list[int]:
    """The rows with the largest cosine to any of the query's, which is how encoders are trained."""
    cosines = (_of_length_one(samples) @ _of_length_one(query).T).max(axis=1)
    return [int(row) for row in np.argsort(-cosines, kind="stable")[:most]]
