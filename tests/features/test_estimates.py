"""Estimates against the closed forms, to within 4.5 standard errors of independent features."""

import numpy as np
import pytest

from spanseek.features.maps import feature_map
from spanseek.features.probes import Stack, draw_probes
from tests import oracle

FEATURES = 16384

pytestmark = [
    pytest.mark.parametrize("kind", ["structured", "gaussian"]),
    pytest.mark.parametrize("dim", [3, 12, 100, 1024]),
]


def line_pairs(random, dim):
    """Generic, axis-aligned and constant lines, with their angles."""
    constant, axes = np.ones(dim) / dim**0.5, np.eye(dim)
    for angle in (0.01, 0.4, np.pi / 4, np.pi / 2):
        yield *oracle.pair_at(random, dim, np.array([angle])), angle
        yield axes[:, :1], axes[:, :1] * np.cos(angle) + axes[:, 1:2] * np.sin(angle), angle
    yield constant[:, None], axes[:, :1], np.arccos(dim**-0.5)


def subspace_pairs(random, dim):
    """Lines, and subspaces of equal and unequal ranks, with their angles."""
    for first, second, angle in line_pairs(random, dim):
        yield first, second, np.array([angle])
    angles = np.array([0.1, 0.8, 1.4][: dim // 3])
    for extra in (0, 1):
        yield *oracle.pair_at(random, dim, angles, extra), angles


def check(features, first, second, expected):
    stack = Stack.of([first.T, second.T])
    rows, codes = features.features(stack), features.codes(stack)
    terms = (rows[0] * rows[1]).reshape(-1, FEATURES).sum(axis=0)
    assert abs(terms.mean() - expected) < 4.5 * terms.std() / FEATURES**0.5
    coded = features.estimates(
        codes[[0] * len(codes[1:])], stack.ranks[0], codes[1:], stack.ranks[1:]
    )
    assert coded == pytest.approx([terms.mean()], abs=0.02 if terms.max() > 1.01 else 2e-4)


def test_binary_lines(random, kind, dim):
    features = feature_map("binary", draw_probes(kind, dim, FEATURES, 0), 1.0)
    for first, second, angle in line_pairs(random, dim):
        check(features, first, second, (1 - 2 * angle / np.pi) ** 2)


@pytest.mark.parametrize("omega", [0.4, 1.5])
def test_periodic(random, kind, dim, omega):
    features = feature_map("periodic", draw_probes(kind, dim, FEATURES, 0), omega)
    for first, second, angles in subspace_pairs(random, dim):
        gap = second.shape[1] - first.shape[1]
        kernel = np.prod(1 / (1 + omega**2 * np.sin(angles) ** 2)) * (1 + omega**2) ** (-gap / 2)
        check(features, first, second, kernel)


def test_linear(random, kind, dim):
    features = feature_map("linear", draw_probes(kind, dim, FEATURES, 0), 1.0)
    for first, second, _ in subspace_pairs(random, dim):
        check(features, first, second, np.linalg.norm(first.T @ second) ** 2)
