"""The transforms that are tried, and how each is fitted to labelled samples."""

import functools
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import lu, qr

from spanseek.geometry.lapack import Doubles
from spanseek.model.rows import Integers

MOST_FITTED = 20_000  # samples
_KEPT_WHOLE, _REDUCED = 512, 256  # longer vectors are first cut to their principal directions
_MOST_ENTRIES = 1 << 22  # of a matrix, so that it fits a request
_ONLY_SCALES = 1000.0  # a shrinkage that leaves nothing of the correlations
_SHIFT = 3.0  # times the samples' radius


class Recipe(NamedTuple):
    """How to make a transform."""

    centred: bool = False
    scatter: Literal["total", "within"] | None = None
    """What is whitened: all the scatter, or that within labels."""
    shrinkage: float = 0.0
    """The share of the mean eigenvalue that is added to each before whitening."""
    by_axis: bool = False
    """Add that share of each coordinate's own variance instead, which suits mixed units."""
    columns: int | None = None
    """Keep only this many directions: those along which the labels' means differ most."""
    shifted: bool = False
    """Put the origin far from the samples, along the direction that matters least.

    A subspace cannot tell x from -x or 2x. Seen from afar, it does show where its samples lie.
    """

    def width(self, dim: int) -> int:
        """The length of the vectors that it gives."""
        if not (self.scatter or self.shifted):
            return dim
        return self.columns + self.shifted if self.columns else working_dim(dim)

    def keeps_distances_of(self, other: "Recipe", dim: int) -> bool:
        """Whether the two differ only by a turn and a shift."""
        ours, theirs = (each._replace(centred=True, shifted=False) for each in (self, other))
        return ours == theirs and self.width(dim) == other.width(dim)

    def __str__(self) -> str:
        steps = []
        if self.centred:
            moved = "shifted, so that the size and sign of a sample count"
            steps.append(moved if self.shifted else "the mean removed")
        if self.scatter and self.shrinkage == _ONLY_SCALES:
            steps.append("each coordinate brought to one scale")
        elif self.scatter:
            steps.append("whitened within labels" if self.scatter == "within" else "whitened")
        if self.columns:
            steps.append(f"cut to the {self.columns} directions that best separate the labels")
        return ", ".join(steps) or "none"


PLAIN, CENTRED = Recipe(), Recipe(True)
WITHIN = [Recipe(True, "within", shrinkage) for shrinkage in (3, 0.3, 0.03)]
STANDARD = Recipe(True, "total", _ONLY_SCALES, by_axis=True)
CENTRED_RECIPES = [PLAIN, *WITHIN]
"""For sets that lose their own means, which undoes any offset."""


def for_mixed_units(dim: int) -> Recipe:
    """Whitened within labels whatever the coordinates' scales, and shifted."""
    return Recipe(True, "within", 0.1, by_axis=working_dim(dim) == dim, shifted=True)


def working_dim(dim: int) -> int:
    """The length of the vectors to which a matrix is fitted."""
    return dim if dim <= _KEPT_WHOLE else max(2, min(_REDUCED, _MOST_ENTRIES // dim))


def recipes(dim: int, labels: int) -> list[Recipe]:
    """Those worth trying, the plainest first."""
    width = working_dim(dim)
    found = [PLAIN, CENTRED]
    found += [Recipe(True, "total", shrinkage) for shrinkage in (3, 0.1)]
    found += WITHIN
    between = min(labels - 1, width - 1)
    counts = {round(between * 0.6**step) for step in range(4)}
    for columns in sorted(counts, reverse=True):
        if columns >= (2 if columns == between else 12):
            found += [Recipe(True, "within", shrinkage, columns=columns) for shrinkage in (3, 0.3)]
    if width > 1:
        found.append(Recipe(True, shifted=True))
        found += [for_mixed_units(dim), for_mixed_units(dim)._replace(columns=between)]
        if width == dim:
            found.append(STANDARD._replace(shifted=True))
    return found


def _principal_directions(centred: Doubles, count: int) -> Doubles:
    """(dim, count): about the leading ones, by subspace iteration. Spare columns are zero."""
    rows = (centred / (np.abs(centred).max() or 1.0)).astype(np.float32)
    mixed = np.random.default_rng(0).standard_normal((len(rows), min(count, len(rows))), np.float32)
    for _ in range(2):
        mixed = lu(rows @ lu(rows.T @ mixed, permute_l=True)[0], permute_l=True)[0]
    found = qr(rows.T @ mixed, mode="economic")[0]
    return np.pad(found.astype(np.float64), ((0, 0), (0, count - found.shape[1])))


class Fitted(NamedTuple):
    """A transform as x -> ((x - mean) @ reduction) @ matrix + shift, in a `Fitter`'s terms."""

    matrix: Doubles
    shift: Doubles


class Fitter:
    """What the recipes have in common, from one fold's stored samples."""

    def __init__(self, samples: Doubles, rows: Integers, labels: Integers) -> None:
        """Fit to `rows` of the samples, which have these labels."""
        step = -(-len(rows) // MOST_FITTED)
        rows, labels = rows[::step], np.unique(labels[::step], return_inverse=True)[1]
        self._samples, self._mean = samples, samples[rows].mean(axis=0)
        self._centred = self._reduced = samples - self._mean
        self._reduction = None
        if (width := working_dim(samples.shape[1])) < samples.shape[1]:
            self._reduction = _principal_directions(self._centred[rows], width)
            self._reduced = self._centred @ self._reduction
        own, sizes = self._reduced[rows], np.bincount(labels)
        means = np.zeros((len(sizes), width))
        np.add.at(means, labels, own)
        means /= sizes[:, None]
        total = own.T @ own / len(own)
        own -= means[labels]
        self._scatters = {"total": total, "within": own.T @ own / len(own)}
        # A trace of the other scatter orders the directions along which the labels do not differ.
        self._between = means.T @ means / len(means) + 1e-4 * self._scatters["within"]
        self._floor = 1e-12 * np.trace(total) / width or 1.0  # a scatter may be zero
        self._axes = functools.cache(lambda name: np.linalg.eigh(self._scatters[name]))
        self._separating: dict[Recipe, Doubles] = {}

    def _whitening(self, recipe: Recipe) -> Doubles:
        name = recipe.scatter or "total"
        if recipe.by_axis:
            scatter, total = self._scatters[name], np.diag(self._scatters["total"])
            # A coordinate that hardly ever varies must not be blown up when it does.
            scales = np.sqrt(np.maximum(total, 0.01 * np.median(total)) + self._floor)
            values, axes = np.linalg.eigh(scatter / scales / scales[:, None])
            axes, floor = axes / scales[:, None], 1e-12
        else:
            (values, axes), floor = self._axes(name), self._floor
        return np.asarray(axes / np.sqrt(values.clip(0) + recipe.shrinkage * values.mean() + floor))

    def _matrix(self, recipe: Recipe) -> Doubles:
        """Where it is cut or shifted, its columns are in order of how much they matter."""
        if not recipe.scatter:
            return np.asarray(self._axes("total")[1][:, ::-1])
        if not (recipe.columns or recipe.shifted):
            return self._whitening(recipe)
        key = recipe._replace(columns=None, shifted=False)
        if key not in self._separating:
            whitening = self._whitening(recipe)
            turn = np.linalg.eigh(whitening.T @ self._between @ whitening)[1]
            self._separating[key] = whitening @ turn[:, ::-1]
        return self._separating[key][:, : recipe.width(self._samples.shape[1])]

    def _fit(self, recipe: Recipe) -> Fitted:
        matrix = self._matrix(recipe)
        shift = np.zeros(matrix.shape[1])
        if recipe.shifted:
            side = np.sign(matrix[np.abs(matrix[:, -1]).argmax(), -1])  # an axis has no sign
            shift[-1] = side * _SHIFT * np.sqrt(np.sum(matrix * (self._scatters["total"] @ matrix)))
        return Fitted(matrix, shift)

    def apply(self, recipe: Recipe) -> Doubles:
        """All the samples, transformed."""
        if not (recipe.scatter or recipe.shifted):
            return self._centred if recipe.centred else self._samples
        matrix, shift = self._fit(recipe)
        return np.asarray(self._reduced @ matrix + shift)

    def transform(self, recipe: Recipe) -> dict[str, Doubles]:
        """The same map, as a collection's setting. The recipe must do something."""
        if not (recipe.scatter or recipe.shifted):
            return {"offset": self._mean}
        matrix, shift = self._fit(recipe)
        if self._reduction is not None:
            matrix = self._reduction @ matrix
        moved = np.linalg.lstsq(matrix.T, shift)[0] if recipe.shifted else 0.0
        return {"offset": self._mean - moved, "matrix": matrix}
