"""Kernels are compiled when they are needed, and slow ones in another process."""

import os
import pty
import subprocess
import sys

import pytest

from tests.native.test_cache import SOURCE

WAITS = """
import pathlib, sys, time, tiny
from spanseek.native.compiling import are_ready
sys.path.append(pathlib.Path("elsewhere"))
print("at once" if are_ready(tiny.scaled) else "later")
while not are_ready(tiny.scaled):
    time.sleep(0.05)
assert tiny.scaled(7) == 21
print("cache" if tiny.scaled.stats.cache_hits else "compiler")
"""
SEARCHES = """
import sys, numpy as np, spanseek
from spanseek.native.jit import KERNELS
bases = np.linalg.qr(np.random.default_rng(0).standard_normal((901, 16, 2)))[0]
with spanseek.open(sys.argv[1]) as db:
    collection = db.create_collection("c", 16)
    collection.add(bases=bases[:900], ids=range(900))
    result = collection.query(basis=bases[900])
nearest = ((bases[900].T @ bases[:900]) ** 2).sum(axis=(1, 2)).argmax()
assert (result.hits[0].id, result.candidates) == (str(nearest), 900), result
print(*(each.__name__ for each in KERNELS if each.stats.cache_misses))
"""


def cold(root):
    return {**os.environ, "NUMBA_CACHE_DIR": str(root), "XDG_CACHE_HOME": str(root)}


@pytest.mark.parametrize(("when", "origin"), [("later", "cache"), ("at once", "compiler")])
@pytest.mark.slow
def test_another_process_compiles_unless_there_is_no_cache_to_fill(tmp_path, when, origin):
    (tmp_path / "tiny.py").write_text(SOURCE)
    if origin == "compiler":
        (tmp_path / "cache").touch()
    command, environment = [sys.executable, "-c", WAITS], cold(tmp_path / "cache")
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, timeout=120)
    assert done.stdout.decode().splitlines() == [when, origin], done.stderr


@pytest.mark.slow
def test_a_first_search_is_a_scan_and_a_terminal_is_told_why_it_waits(tmp_path):
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as terminal, open(theirs, "wb") as errors:
        command = [sys.executable, "-c", SEARCHES, tmp_path / "data"]
        done = subprocess.run(command, env=cold(tmp_path), stdout=subprocess.PIPE, stderr=errors)
        os.set_blocking(ours, False)
        said = (terminal.read() or b"").decode()
    assert (done.returncode, said.count("note: compiling")) == (0, 1), said
    compiled = set(done.stdout.decode().split())
    assert "_scan" in compiled
    assert not compiled & {"project", "walk_in_rounds", "coarse_bounds", "search_lists"}
