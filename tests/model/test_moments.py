"""Moments and the choice of samples, against the samples themselves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanseek.model import moments
from spanseek.model.moments import even_choice, joined_moments, moments_of, streamed_moments
from tests import oracle


def check(found, samples):
    centred = samples - samples.mean(axis=0)
    scales = np.linalg.norm(centred, axis=0).clip(1e-30)
    error = found.root.conj().T @ found.root - centred.conj().T @ centred
    assert np.abs(error / scales / scales[:, None]).max() < 1e-6
    assert (found.count, len(found.root) <= samples.shape[1]) == (len(samples), True)
    assert found.mean == pytest.approx(samples.mean(axis=0))


@given(
    seed=st.integers(0, 999),
    sizes=st.lists(st.integers(2, 20), min_size=2, max_size=4),
    field=st.sampled_from(["real", "complex"]),
)
def test_moments_are_the_same_whole_joined_or_streamed(seed, sizes, field):
    random = np.random.default_rng(seed)
    units = 10.0 ** random.integers(-6, 6, 6)
    parts = [(oracle.draw(random, field, size, 6) + 1e4) * units for size in sizes]
    whole, joined = np.vstack(parts), moments_of(parts[0])
    for part in parts[1:]:
        joined = joined_moments(joined, moments_of(part))
    for found in (moments_of(whole), joined, streamed_moments(parts, 6)):
        check(found, whole)


def test_a_root_that_is_too_large_keeps_its_leading_directions(random, monkeypatch):
    monkeypatch.setattr(moments, "LONGEST_WHOLE", 8)
    samples = random.normal(size=(10, 16))
    found = moments_of(samples)
    assert (found.root.shape, moments.is_whole(found)) == ((4, 16), False)
    assert oracle.same_span(oracle.leading(found.root, 4), oracle.leading(samples - found.mean, 4))


@pytest.mark.parametrize("count", [4097, 8192, 12288, 100_000])
def test_a_choice_is_even_in_every_stretch_and_in_every_period(count):
    chosen = even_choice(count, 4096)
    assert len(np.unique(chosen)) == 4096
    assert np.bincount(chosen * 16 // count) == pytest.approx([256] * 16, abs=4)
    for period in (2, 3, 4, 10):
        assert np.bincount(chosen % period) == pytest.approx([4096 / period] * period, rel=0.05)
