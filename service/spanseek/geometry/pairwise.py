"""Distances and kernels between all pairs of two lists of bases, a block at a time."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spanseek.geometry import angles
from spanseek.geometry.bases import span_of
from spanseek.geometry.binary import binary_kernel
from spanseek.geometry.lapack import Doubles
from spanseek.geometry.metrics import Measure
from spanseek.native.pool import spread
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.arrays import as_matrix
from spanseek_client.protocol.inputs.columns import as_column
from spanseek_client.protocol.values import Metric
from spanseek_client.protocol.wording import unknown

Kernel = Literal["projection", "binet_cauchy", "periodic", "rbf", "binary"]
Bases = Iterable[ArrayLike]
Stacked = NDArray[Any]
"""Bases of one rank, as (count, rank, dim)."""

_BLOCK_VECTORS, _BLOCK_FLOATS = 640, 1 << 22


def check_choice(name: str, value: object, choices: Any) -> None:
    """Refuse a value that is not one of a Literal type's."""
    if value not in get_args(choices):
        raise InvalidRequestError(unknown(name, value, get_args(choices)))


def check_positive(name: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise InvalidRequestError(f"{name} must be a positive number, got {value!r}")


def each_matrix(
    matrices: Any, convert: Callable[[NDArray[Any]], NDArray[Any]], name: str
) -> list[NDArray[Any]]:
    """Check and convert a list of matrices into arrays of row vectors of one dim."""
    matrices = as_column(name, matrices)
    if getattr(matrices, "ndim", 3) != 3 and getattr(matrices, "dtype", None) != np.dtype(object):
        raise InvalidRequestError(
            f"{name}: expected one matrix for each subspace, as a 3-D array or a list; got shape "
            f"{matrices.shape}"
        )
    converted = []
    for at, matrix in enumerate(matrices):
        try:
            converted.append(convert(as_matrix(matrix)))
        except InvalidRequestError as error:
            raise InvalidRequestError(f"{name}[{at}]: {error}", code=error.code) from None
        if (dim := converted[-1].shape[1]) != (first := converted[0].shape[1]):
            raise InvalidRequestError(f"{name}[{at}] has dim {dim}, but {name}[0] has dim {first}")
    if not converted:
        raise InvalidRequestError(f"{name} is empty: expected at least one subspace")
    return converted


def _span(columns: NDArray[Any]) -> NDArray[Any]:
    if columns.ndim == 2 and columns.shape[1] > columns.shape[0]:
        raise InvalidRequestError(
            f"got shape {columns.shape}, with more columns than rows; a basis is dim x k, so it "
            "looks transposed"
        )
    return span_of(columns).astype(np.float32 if columns.dtype == np.float32 else np.float64)


def as_bases(spanning_sets: Bases, name: str = "X") -> list[NDArray[Any]]:
    """Users' dim x k matrices as orthonormal rows. float32 stays float32."""
    return each_matrix(spanning_sets, _span, name)


def default_omega(bases: list[NDArray[Any]]) -> float:
    """1/√rank, as in a collection."""
    return 1 / math.sqrt(np.median([len(basis) for basis in bases]))


def _blocks(bases: list[NDArray[Any]]) -> Iterator[NDArray[np.intp]]:
    """Positions of bases of one rank, few enough to multiply at once."""
    ranks = np.array([len(basis) for basis in bases])
    for rank in np.unique(ranks).tolist():
        positions = np.flatnonzero(ranks == rank)
        step = max(1, min(_BLOCK_VECTORS, _BLOCK_FLOATS // bases[0].shape[1]) // rank)
        yield from np.split(positions, range(step, len(positions), step))


def _pairwise(
    first: list[NDArray[Any]],
    second: list[NDArray[Any]],
    function: Callable[[Doubles, Stacked, Stacked], Doubles],
) -> Doubles:
    """`function` gets a block's products UᵀV, pair after pair, and its two stacks of bases."""
    dim = first[0].shape[1]
    if second[0].shape[1] != dim:
        raise InvalidRequestError(f"the two sides have dim {dim} and dim {second[0].shape[1]}")
    result, symmetric = np.empty((len(first), len(second))), first is second
    pairs: Any = itertools.product(_blocks(first), _blocks(second))
    tasks = list(itertools.combinations_with_replacement(_blocks(first), 2) if symmetric else pairs)

    def fill(part: slice) -> None:
        rows, columns = tasks[part.start]
        u, v = np.array([first[at] for at in rows]), np.array([second[at] for at in columns])
        products = (u.reshape(-1, dim) @ v.reshape(-1, dim).T).reshape(*u.shape[:2], *v.shape[:2])
        cross = np.ascontiguousarray(products.swapaxes(1, 2), np.float64)
        block = function(cross.reshape(-1, *cross.shape[2:]), u, v).reshape(len(u), len(v))
        result[np.ix_(rows, columns)] = (block + block.T) / 2 if rows is columns else block
        if symmetric:
            result[np.ix_(columns, rows)] = result[np.ix_(rows, columns)].T

    spread(fill, len(tasks), 1)
    return result


def surrogate_distances(
    first: list[NDArray[Any]], second: list[NDArray[Any]], measure: Measure
) -> Doubles:
    """The matrix of surrogate distances. Those near zero are taken again from sines."""

    def of_block(cross: Doubles, u: Stacked, v: Stacked) -> Doubles:
        found, rank_difference = measure.of_cross(cross), abs(u.shape[1] - v.shape[1])
        noise = u.shape[1] * max(np.finfo(u.dtype).eps, np.finfo(v.dtype).eps)
        for at in np.flatnonzero(found**2 < 1e4 * noise * max(1, measure.omega**2)).tolist():
            ours, theirs = span_of(u[at // len(v)].T), span_of(v[at % len(v)].T)
            found[at] = measure.of_angles(
                angles.principal_angles(ours, theirs[None]), rank_difference
            )[0]
        return found

    found = _pairwise(first, second, of_block)
    if first is second:
        np.fill_diagonal(found, 0)
    return found


def _sides(bases: Bases, others: Bases | None) -> tuple[list[NDArray[Any]], list[NDArray[Any]]]:
    first = as_bases(bases, "bases")
    return first, first if others is None else as_bases(others, "others")


def principal_angles(basis: ArrayLike, other: ArrayLike) -> Doubles:
    """The min(k, k′) angles between the spans of two dim x k matrices, ascending, in radians."""
    first, second = each_matrix([basis, other], lambda matrix: span_of(_span(matrix).T), "bases")
    return np.asarray(angles.principal_angles(first, second[None])[0])


def pairwise_distances(
    bases: Bases,
    others: Bases | None = None,
    *,
    metric: Metric = "projection",
    omega: float | None = None,
) -> Doubles:
    """The (len(bases), len(others)) matrix of distances under one of the six metrics.

    Args:
        bases: Spanning sets, each dim x k; ranks may differ. A 3-D array or any iterable.
        others: The same. Default: `bases`.
        omega: For the periodic metric. Default: 1/√(the median rank of `others`).
    """
    check_choice("metric", metric, Metric)
    check_positive("omega", omega)
    first, second = _sides(bases, others)
    measure = Measure(metric, omega or default_omega(second))
    return measure.distances(surrogate_distances(first, second, measure))


def pairwise_kernel(
    bases: Bases,
    others: Bases | None = None,
    *,
    kernel: Kernel = "projection",
    omega: float | None = None,
    gamma: float | None = None,
) -> Doubles:
    """The Gram matrix of a kernel. The arguments are as for `pairwise_distances`.

    Kernels:
        projection: Σ cos²θ, which linear features estimate.
        binet_cauchy: Π cos²θ.
        periodic: Π (1 + ω² sin²θ)⁻¹ · (1 + ω²)^(−g/2), which periodic features estimate.
        rbf: exp(−γ ‖P − Q‖²). γ defaults to ω²/2, where it is the periodic kernel's limit.
        binary: 1 − (2/π) E∠(Pg, Qg), which binary features estimate. Good to about 0.003.
    """
    check_choice("kernel", kernel, Kernel)
    check_positive("omega", omega)
    check_positive("gamma", gamma)
    first, second = _sides(bases, others)
    omega = omega or default_omega(second)

    def of_block(cross: Doubles, u: Stacked, v: Stacked) -> Doubles:
        if kernel == "projection":
            return np.asarray(np.einsum("nij,nij->n", cross, cross))
        if kernel == "binary":
            return binary_kernel(angles.rough_angles(cross), abs(u.shape[1] - v.shape[1]))
        if kernel == "rbf":
            return np.exp(-2 * (gamma or omega**2 / 2) * Measure("projection").of_cross(cross) ** 2)
        return np.exp(-(Measure(kernel, omega).of_cross(cross) ** 2))

    return _pairwise(first, second, of_block)
