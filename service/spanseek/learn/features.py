"""Random features of subspaces."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from spanseek.features.hadamard import ROUNDS
from spanseek.features.maps import feature_map
from spanseek.features.probes import Stack, draw_probes, probe_shapes, restore_probes
from spanseek.geometry.inputs import (
    as_side,
    check_choice,
    check_positive,
    check_weighting,
    default_omega,
)
from spanseek.learn.inputs import SetEstimator, check_count
from spanseek.native.pool import spread
from spanseek_client import Collection, InvalidRequestError
from spanseek_client.protocol.values import FeatureMapName, ProbesName

_BASES_PER_TASK = 64


class SubspaceFeatures(ClassNamePrefixFeaturesOutMixin, TransformerMixin, SetEstimator):
    """Turns dim x k bases into rows whose inner products estimate a kernel between subspaces.

    With projections pᵢ = aᵢᵀUUᵀbᵢ for i = 1..m, a row is, over √m: sign(p) for `binary`;
    cos(ωp) and then sin(ωp) for `periodic`; and p for `linear`. `pairwise_kernel` gives the kernels
    that they estimate, under the names binary, periodic and projection.

    Args:
        n_features: m. A periodic row has 2m columns.
        probes: "structured" or "gaussian".
        omega: Default: 1/√(the median rank in `fit`).
        rounds: Of sign flips and Hadamard transforms, in structured probes.
        packed: Give binary features as uint8 rows: feature i is bit i % 8 of byte i // 8.
        fixed_probes: Probes to use in place of drawing them; `from_collection` sets this.
        weighting: Each direction counts by the matrix's singular value to this power, as under
            the weighted metric. `SubspaceBasis(scaled=True)` gives such matrices.

    >>> rows = SubspaceFeatures(random_state=0).fit_transform([np.eye(8, 2), np.eye(8, 2)[:, ::-1]])
    >>> round(float(rows[0] @ rows[1]), 3)
    1.0
    """

    weighting = 0.0  # for one that was pickled without it

    def __init__(
        self,
        feature_map: FeatureMapName = "binary",
        n_features: int = 2048,
        probes: ProbesName = "structured",
        omega: float | None = None,
        random_state: Any = None,
        *,
        rounds: int = ROUNDS,
        packed: bool = False,
        fixed_probes: dict[str, Any] | None = None,
        weighting: float = 0.0,
    ) -> None:
        self.feature_map = feature_map
        self.n_features = n_features
        self.probes = probes
        self.omega = omega
        self.random_state = random_state
        self.rounds = rounds
        self.packed = packed
        self.fixed_probes = fixed_probes
        self.weighting = weighting

    @classmethod
    def from_collection(cls, collection: Collection, *, packed: bool = False) -> Self:
        """A transformer with a collection's own probes, which survive `clone` and `fit`.

        It is ready to transform, unless the collection's omega is not fixed yet.
        """
        info, arrays = collection.info(), collection.probes()
        if info.transform or info.field == "complex" or (info.series and not info.series.is_plain):
            what = "is complex" if info.field == "complex" else "has a transform, or takes series"
            raise InvalidRequestError(
                f"collection {info.name!r} {what}, so only its own `embed` gives its features"
            )
        shapes = probe_shapes(info.probes, info.dim, info.features)
        fixed = {name: arrays[name].reshape(shape) for name, shape in shapes.items()}
        settings = info.feature_map, info.features, info.probes, info.omega
        probes = {"dim": info.dim, **fixed}
        transformer = cls(*settings, packed=packed, fixed_probes=probes, weighting=info.weighting)
        undecided = info.feature_map == "periodic" and info.omega is None
        return transformer if undecided else transformer.fit([np.eye(info.dim, 1)])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = [] if self.packed else ["float32"]
        return tags

    def _check_parameters(self) -> None:
        check_choice("feature_map", self.feature_map, FeatureMapName)
        check_choice("probes", self.probes, ProbesName)
        check_count("n_features", self.n_features)
        check_count("rounds", self.rounds)
        check_positive("omega", self.omega)
        check_weighting(self.weighting, applies=True)
        if self.packed and self.feature_map != "binary":
            raise InvalidRequestError(f"only binary features can be packed, not {self.feature_map}")

    def fit(self, X: Any, y: object = None) -> Self:
        """Draw the probes for the dim of some bases."""
        self._check_parameters()
        side, count = as_side(X, "X"), int(self.n_features)
        dim = side.dim
        if self.fixed_probes is None:
            seed = int(check_random_state(self.random_state).randint(2**31))
            self.probes_ = draw_probes(self.probes, dim, count, seed, int(self.rounds))
        else:
            arrays = dict(self.fixed_probes)
            own_dim, shapes = arrays.pop("dim"), {name: each.shape for name, each in arrays.items()}
            if (own_dim, shapes) != (dim, probe_shapes(self.probes, dim, count)):
                raise InvalidRequestError(
                    f"fixed_probes, which are for dim {own_dim}, do not fit {count} {self.probes} "
                    f"features of dim {dim}"
                )
            self.probes_ = restore_probes(self.probes, arrays)
        self.n_features_in_, self.omega_ = dim, self.omega or default_omega(side)
        width = 2 * count if self.feature_map == "periodic" else count
        self._n_features_out = math.ceil(count / 8) if self.packed else width
        return self

    def transform(self, X: Any) -> NDArray[Any]:
        """One row of features for each basis."""
        check_is_fitted(self)
        side = as_side(X, "X", self.weighting or None)
        self._check_dim(side.dim)
        bases = side.bases
        if side.scales:  # at the size of plain ones, as in a collection
            pairs = zip(bases, side.scales, strict=True)
            bases = [basis * scales[:, None] * len(basis) ** 0.25 for basis, scales in pairs]
        features = feature_map(self.feature_map, self.probes_, self.omega_)
        rows = np.empty((len(bases), self._n_features_out), np.uint8 if self.packed else np.float32)
        scale = self.probes_.features**-0.5

        def fill(part: slice) -> None:
            stack = Stack.of(bases[part])
            rows[part] = (
                self.probes_.signs(stack) if self.packed else scale * features.features(stack)
            )

        spread(fill, len(bases), _BASES_PER_TASK)
        return rows
