"""The settings that are tried."""

from typing import NamedTuple

from spanseek.features.series import LIFTED_RANK, LIFTED_WEIGHTING
from spanseek.learn.tuning.scoring import Comparison
from spanseek.learn.tuning.transforms import (
    CENTRED,
    CENTRED_RECIPES,
    PLAIN,
    STANDARD,
    WITHIN,
    Recipe,
    for_mixed_units,
    recipes,
    working_dim,
)
from spanseek.regression.overlaps import gram_work
from spanseek.regression.samples import fitting_work
from spanseek.regression.solving import MOST_EXACT
from spanseek_client.protocol.series import Series

_LIFTED = Comparison(LIFTED_RANK, "weighted", LIFTED_WEIGHTING)
_RANKS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_WEIGHTINGS = (0.25, 0.5, 1.0, 2.0)
_MIN_ANGLE_RANKS = (2, 4, 6)
_BANDWIDTHS = ((0.7, 1.4), (4.0, 0.35))  # those to try first, and those to try if there is time


class Shape(NamedTuple):
    """What the grid depends on."""

    dim: int
    labels: int
    sets: int
    samples: int
    set_size: int
    """Of the largest set."""
    query_size: int
    """Of the largest query of the size that matters most."""
    center: bool
    has_zeros: bool
    """Whether a query may be all zeros, which spans nothing unless a transform moves it."""
    series: Series | None
    most_cosines: int
    """Between the directions of a query and those of one item."""
    ridge_work: float
    """For each kind of ridge, in one fold."""

    @property
    def landmarks(self) -> int:
        """Of a ridge on samples. A collection has more, so it will do no worse."""
        return min(MOST_EXACT, max(768, 16 * self.labels))


class Entry(NamedTuple):
    """A transform, and all that is tried with it."""

    recipe: Recipe
    votes: list[Comparison]
    ridges: list[Comparison]
    """For a ridge on items. Each is among the votes too."""
    bandwidths: list[float]
    """For a ridge on samples."""

    @property
    def rank(self) -> int:
        return max(each.rank for each in self.votes)


def _comparisons(width: int, shape: Shape) -> list[Comparison]:
    found = []
    for rank in _RANKS:
        rank = min(rank, width)
        if rank * min(rank, shape.query_size) > shape.most_cosines:
            break
        if rank < max(2, width):  # or every set would span everything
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


def _recipes(shape: Shape) -> list[Recipe]:
    """Series have several forms, so each gets only the transforms that serve most often."""
    if shape.center:
        return CENTRED_RECIPES
    if shape.series is None:
        found = recipes(shape.dim, shape.labels)
    else:
        found = [PLAIN, WITHIN[1], for_mixed_units(shape.dim)] if shape.dim > 1 else []
    return [each for each in found if each.centred or not shape.has_zeros]


def item_ridge_work(shape: Shape, recipe: Recipe, rank: int) -> float:
    vectors = shape.sets * min(rank, shape.set_size)
    return min(gram_work(shape.sets, vectors, recipe.width(shape.dim))) + 8 * shape.sets**3


def sample_ridge_work(shape: Shape, recipe: Recipe) -> float:
    return fitting_work(shape.samples, recipe.width(shape.dim), shape.labels, shape.landmarks)


def _add_ridges(entries: dict[Recipe, Entry], shape: Shape) -> None:
    """As many as the work allows, the likeliest first. One on samples is always tried."""
    left, mixed = shape.ridge_work, for_mixed_units(shape.dim)
    on_items = (
        [WITHIN[0], PLAIN, mixed, WITHIN[1], CENTRED] if shape.sets >= 2 * shape.labels else []
    )
    for weighting in (0.5, 1.0):
        for entry in (entries[recipe] for recipe in on_items if recipe in entries):
            comparison, work = (
                Comparison(entry.rank, "weighted", weighting),
                item_ridge_work(shape, entry.recipe, entry.rank),
            )
            if comparison in entry.votes and work <= left:
                entry.ridges.append(comparison)
                left -= work
    if shape.center or shape.series:
        return
    left = max(shape.ridge_work, len(_BANDWIDTHS[0]) * sample_ridge_work(shape, CENTRED))
    standard = STANDARD._replace(shifted=True)
    on_samples = [CENTRED, standard, WITHIN[0], mixed]
    if working_dim(shape.dim) > 64:  # so many coordinates are seldom in units of their own
        on_samples = [CENTRED, WITHIN[0], standard, mixed]
    for bandwidths in _BANDWIDTHS:
        for entry in (entries[recipe] for recipe in on_samples if recipe in entries):
            if (work := len(bandwidths) * sample_ridge_work(shape, entry.recipe)) <= left:
                entry.bandwidths.extend(bandwidths)
                left -= work


def grid(shape: Shape) -> list[Entry]:
    """Each transform with what is tried under it."""
    if shape.series and shape.series.form == "lift":
        votes = [_LIFTED, _LIFTED._replace(rank=48)] if shape.set_size > 48 else [_LIFTED]
        return [Entry(PLAIN, votes, votes if shape.ridge_work else [], [])]
    entries = {
        recipe: Entry(recipe, votes, [], [])
        for recipe in _recipes(shape)
        if (votes := _comparisons(recipe.width(shape.dim), shape))
    }
    if shape.ridge_work:
        _add_ridges(entries, shape)
    return list(entries.values())
