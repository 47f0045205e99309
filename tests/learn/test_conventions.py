"""scikit-learn's own estimator checks.

They make 2-D data only, and skip an estimator that takes 3-D input. So each estimator is checked
through a subclass that reads a row as a line, which is the subspace that one vector spans.
"""

import numpy as np
import pytest
from sklearn.utils import check_array
from sklearn.utils.estimator_checks import parametrize_with_checks

from spanseek.learn import SubspaceBasis, SubspaceFeatures, SubspaceKNeighborsClassifier


class OnRows:
    axis = 2

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags

    def lifted(self, X):
        rows = check_array(X, ensure_all_finite=False)  # NaN is left to the estimator
        return np.expand_dims(np.where(rows.any(axis=1, keepdims=True), rows, 1), self.axis)

    def fit(self, X, y=None):
        return super().fit(self.lifted(X), y)


class Basis(OnRows, SubspaceBasis):
    axis = 1

    def transform(self, X):
        return super().transform(self.lifted(X))[:, :, 0]


class Features(OnRows, SubspaceFeatures):
    def transform(self, X):
        return super().transform(self.lifted(X))


class Classifier(OnRows, SubspaceKNeighborsClassifier):
    def kneighbors(self, X, n_neighbors=None):
        return super().kneighbors(self.lifted(X), n_neighbors)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@parametrize_with_checks(
    [Basis(), Features(n_features=32), Features("periodic", 32, "gaussian"), Classifier()]
)
def test_estimator_checks(estimator, check):
    check(estimator)
