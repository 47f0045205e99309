import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from spanseek.features.hadamard import project_plainly
from spanseek.features.probes import Stack, StructuredProbes, draw_probes, probe_bytes
from tests import oracle


@pytest.mark.parametrize(
    ("dim", "features", "rounds"),
    [
        *[(3, 461, 3), (64, 2048, 3), (100, 1000, 3), (200, 1280, 1)],
        *[(512, 600, 2), (1024, 2048, 3), (1025, 100, 3)],
        *[(64, 64, 3), (64, 192, 2), (128, 128, 4), (1000, 3000, 3), (1024, 1024, 2)],
    ],
)
def test_the_hadamard_kernel_matches_dense_matrices(random, dim, features, rounds):
    probes = StructuredProbes.draw(dim, features, random, rounds)
    bases = [oracle.random_basis(random, dim, rank) for rank in (1, 3, 2)]
    a, b = oracle.dense_probes(probes.diagonals, dim)
    expected = np.array([oracle.projections(a, b, basis)[:features] for basis in bases])
    stack = Stack.of([basis.T for basis in bases])

    assert np.allclose(probes.projections(stack), expected * probes.gains, atol=1e-4)
    plainly = project_plainly(stack.vectors, stack.starts, probes.diagonals)
    assert np.allclose(plainly[:, :features], expected, atol=1e-4)
    bits = np.unpackbits(probes.signs(stack), axis=1, bitorder="little")
    assert (bits[:, :features] == (expected > 0))[np.abs(expected) > 1e-5].all()
    assert not bits[:, features:].any()


@pytest.mark.parametrize(("size", "blocks"), [(2048, 2), (4096, 1), (8192, 3), (32768, 1)])
def test_long_transforms_match_a_plain_butterfly(random, size, blocks):
    probes = StructuredProbes.draw(size, blocks * size, random)
    line = random.standard_normal((1, size)) / size**0.5
    sides = np.repeat(line, 2, axis=0)
    for diagonal in probes.diagonals[-1].swapaxes(0, 1):
        sides = sides * diagonal
        for _ in range(size.bit_length() - 1):
            sides = np.hstack([sides[:, ::2] + sides[:, 1::2], sides[:, ::2] - sides[:, 1::2]])
    expected = sides[0] * sides[1] * probes.gains[-size:]
    assert np.allclose(probes.projections(Stack.of([line]))[0, -size:], expected, atol=1e-4)


def test_probes_are_rebuilt_from_the_arrays_in_a_pickle(random):
    probes, stack = StructuredProbes.draw(20, 100, random), Stack.of([np.eye(2, 20)])
    released = StructuredProbes.__new__(StructuredProbes)
    released.__setstate__({"diagonals": probes.diagonals, "gains": probes.gains, "features": 100})
    for copy in (released, pickle.loads(pickle.dumps(probes))):
        assert (copy.projections(stack) == probes.projections(stack)).all()


def test_gaussian_probes_match_the_definition(random):
    probes = draw_probes("gaussian", 20, 77, seed=1)
    bases = [oracle.random_basis(random, 20, rank) for rank in (2, 1, 4)]
    expected = [oracle.projections(*np.split(probes.pairs, 2), basis) for basis in bases]
    assert np.allclose(
        probes.projections(Stack.of([each.T for each in bases])), expected, atol=1e-4
    )


@pytest.mark.parametrize("kind", ["structured", "gaussian"])
def test_the_predicted_memory_is_what_probes_take(kind):
    arrays = draw_probes(kind, 100, 300, seed=0).arrays().values()
    assert probe_bytes(kind, 100, 300) == sum(array.nbytes for array in arrays)


@pytest.mark.slow
def test_the_kernels_are_right_on_a_processor_without_wide_vectors(tmp_path):
    """Also compiles with no writable cache folder."""
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "cache")
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": nowhere, "XDG_CACHE_HOME": nowhere}
    tests = [
        f"{__file__}::test_long_transforms_match_a_plain_butterfly",
        f"{__file__}::test_the_hadamard_kernel_matches_dense_matrices",
        "tests/geometry/test_distances.py::test_the_compiled_products_match_numpy",
    ]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests]
    done = subprocess.run(command, env={**os.environ, **generic}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
