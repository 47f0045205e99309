"""From sets of samples to bases."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from spanseek.geometry.bases import DEFAULT_TOLERANCE, check_finite, decompose
from spanseek.geometry.inputs import each_matrix
from spanseek.learn.inputs import SetEstimator, check_count
from spanseek_client import InvalidRequestError


def _samples(matrix: NDArray[Any]) -> NDArray[Any]:
    check_finite(matrix, float(np.abs(matrix, dtype=np.float64).max()))
    return np.atleast_2d(matrix)


class SubspaceBasis(TransformerMixin, SetEstimator):
    """Turns each s x dim set of samples into the dim x rank basis of its leading directions.

    Sets may have any lengths. The result is an (N, dim, rank) float32 array, or a list of matrices
    where the ranks differ.

    Args:
        rank: The most directions to keep. Default: each set's numerical rank.
        center: Subtract each set's own mean.
        remove_mean: Subtract the mean of all the training samples, so that what every set has in
            common does not count as likeness.
        tolerance: Singular values below this share of the largest count as zero.
        scaled: Give each column the length of its singular value, as a share of the largest. The
            span is the same, and a later step's `weighting` then has something to weigh by.

    >>> SubspaceBasis(rank=2).fit_transform([np.eye(3, 5), np.eye(4, 5)]).shape
    (2, 5, 2)
    """

    scaled = False  # for one that was pickled without it

    def __init__(
        self,
        rank: int | None = None,
        *,
        center: bool = False,
        remove_mean: bool = False,
        tolerance: float = DEFAULT_TOLERANCE,
        scaled: bool = False,
    ) -> None:
        self.rank = rank
        self.center = center
        self.remove_mean = remove_mean
        self.tolerance = tolerance
        self.scaled = scaled

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def fit(self, X: Any, y: object = None) -> Self:
        """Learn the dim of some sets, and with `remove_mean` their mean."""
        check_count("rank", 1 if self.rank is None else self.rank)
        if not 0 <= self.tolerance < 1:
            raise InvalidRequestError(
                f"tolerance must be from 0 to below 1, got {self.tolerance!r}"
            )
        sets = each_matrix(X, _samples, "X")
        self.n_features_in_ = sets[0].shape[1]
        self.mean_ = np.zeros(self.n_features_in_)
        if self.remove_mean:
            total = sum(samples.sum(axis=0, dtype=np.float64) for samples in sets)
            self.mean_ += total / sum(map(len, sets))
        return self

    def transform(self, X: Any) -> NDArray[np.float32] | list[NDArray[np.float32]]:
        """The basis of each set."""
        check_is_fitted(self)

        def basis(samples: NDArray[Any]) -> NDArray[Any]:
            self._check_dim(samples.shape[-1])
            options: dict[str, Any] = {"center": bool(self.center), "tolerance": self.tolerance}
            vectors, values, _ = decompose(samples - self.mean_, at_most=self.rank, **options)
            if self.scaled:
                vectors = vectors * (values / values[0])[:, None]
            return vectors.astype(np.float32)

        bases = each_matrix(X, basis, "X")
        if len(set(map(len, bases))) == 1:
            return np.array(bases).mT
        return [vectors.T for vectors in bases]
