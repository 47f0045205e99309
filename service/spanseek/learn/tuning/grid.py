"""The settings that are tried."""

from typing import NamedTuple

from spanseek.learn.tuning.scoring import Comparison
from spanseek.learn.tuning.transforms import CENTRED_RECIPES, Recipe, recipes

_RANKS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_WEIGHTINGS = (0.25, 0.5, 1.0, 2.0)
_MIN_ANGLE_RANKS = (2, 4, 6)
_MOST_COSINES = 256  # between the directions of a query and those of one item


class Shape(NamedTuple):
    """What the grid depends on."""

    dim: int
    labels: int
    set_size: int
    """Of the largest set."""
    query_size: int
    """Of the largest query."""
    center: bool = False


def _comparisons(width: int, shape: Shape) -> list[Comparison]:
    found = []
    for rank in _RANKS:
        rank = min(rank, width)
        if rank * min(rank, shape.query_size) > _MOST_COSINES:
            break
        if rank < width:  # or every set would span everything
            if rank <= shape.query_size:
                found.append(Comparison(rank, "projection"))
            if rank > 1:
                found.append(Comparison(rank, "containment"))
        if rank > 1:
            found += [Comparison(rank, "weighted", weighting) for weighting in _WEIGHTINGS]
        if rank in _MIN_ANGLE_RANKS and shape.query_size > 1 and 4 * rank <= width:
            found.append(Comparison(rank, "min_angle"))
        if rank >= min(width, shape.set_size):
            break
    return found


def grid(shape: Shape, default_rank: int | None) -> list[tuple[Recipe, list[Comparison]]]:
    """Each transform with its comparisons. The first entry is the default settings alone."""
    default = Comparison(default_rank or min(shape.dim, shape.set_size), "projection")
    transforms = CENTRED_RECIPES if shape.center else recipes(shape.dim, shape.labels)
    tried = [(each, _comparisons(each.width(shape.dim), shape)) for each in transforms]
    return [(Recipe(), [default]), *(entry for entry in tried if entry[1])]
