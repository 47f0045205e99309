"""The mean of some subspaces: the leading eigenvectors of the sum of their projectors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.analysis.items import Items
from spanseek.geometry.bases import widened
from spanseek.geometry.lapack import Doubles, singular_directions
from spanseek.geometry.realform import complex_form
from spanseek.geometry.tables import block_places
from spanseek.model.meter import Meter
from spanseek_client import InvalidRequestError

_NEGLIGIBLE = 1e-11  # of the largest eigenvalue; rounding the bases to float32 leaves less


def _rows(items: Items, meter: Meter) -> Iterator[NDArray[Any]]:
    """The vectors whose outer products add up to the sum."""
    runs = list(block_places(items))
    for number, places in enumerate(runs):
        meter.report(number, len(runs))
        some = items.at(places)
        vectors = some.block(np.arange(len(some))).vectors
        if items.measure.doubled:  # a real form shares each weight between two vectors
            vectors = complex_form(vectors) * (2**0.25 if items.measure.weighted else 1)
        yield widened(vectors.reshape(-1, vectors.shape[2]))


def mean_of(items: Items, rank: int | None, meter: Meter) -> tuple[NDArray[Any], Doubles]:
    """Its basis in rows, and their eigenvalues divided by the number of items."""
    doubling, vectors = 2 if items.measure.doubled else 1, int(items.ranks.sum())
    meter.charge_decomposition(min(vectors, items.dim), items.dim)
    if vectors <= items.dim:
        values, directions = singular_directions(np.concatenate(list(_rows(items, meter))))
        values = values**2
    else:
        meter.charge(vectors * items.dim**2 / 2)
        values, columns = np.linalg.eigh(sum(rows.T @ rows.conj() for rows in _rows(items, meter)))
        values, directions = values[::-1], columns.T[::-1]
    rank = rank or int(np.sort(items.ranks)[(len(items) - 1) // 2]) // doubling
    if rank > (spanned := np.count_nonzero(values > _NEGLIGIBLE * values[0])):
        raise InvalidRequestError(
            f"rank: the items span only {spanned} directions together, but {rank} were asked for",
            code="rank_too_high",
        )
    return directions[:rank], values[:rank] / len(items)
