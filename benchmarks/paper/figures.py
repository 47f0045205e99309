"""Where the experiments' figures go."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.figure import Figure

from benchmarks.workloads import CACHE


@contextmanager
def figure(name: str, rows: int, columns: int, width: float = 3.6) -> Iterator[Any]:
    """A grid of panels, saved when the block ends."""
    whole = Figure((width * columns, 3.1 * rows), dpi=90, layout="constrained")
    yield whole.subplots(rows, columns)
    CACHE.mkdir(parents=True, exist_ok=True)
    whole.savefig(CACHE / f"{name}.png")
    print(f"\nThe figure is in {CACHE / name}.png")
