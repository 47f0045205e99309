"""What the estimators share: their input is one matrix for each sample, not one row."""

import numbers
from typing import Any

from sklearn.base import BaseEstimator

from spanseek_client import InvalidRequestError


class SetEstimator(BaseEstimator):
    """`n_features_in_` is dim, the length of the vectors."""

    n_features_in_: int

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _check_dim(self, dim: int) -> None:
        if dim != self.n_features_in_:
            raise InvalidRequestError(
                f"X has {dim} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input: that is the vectors' dim"
            )


def check_count(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InvalidRequestError(f"{name} must be a positive integer, got {value!r}")
