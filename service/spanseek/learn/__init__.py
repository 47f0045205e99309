"""Tuning, and scikit-learn estimators on the service's code. `__all__` is the public surface."""

from spanseek.learn.basis import SubspaceBasis
from spanseek.learn.features import SubspaceFeatures
from spanseek.learn.neighbors import SubspaceKNeighborsClassifier
from spanseek.learn.sizing import features_needed
from spanseek.learn.tuning import tune

__all__ = [
    "SubspaceBasis",
    "SubspaceFeatures",
    "SubspaceKNeighborsClassifier",
    "features_needed",
    "tune",
]
