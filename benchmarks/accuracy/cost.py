"""What tuning costs, beside the Gram matrix that trying one setting by hand would take."""

import resource
import sys
import time
from functools import partial

import numpy as np

from benchmarks.accuracy.tasks import TASKS
from spanseek.geometry import pairwise_distances
from spanseek.learn import tune


def cost() -> str:
    """On ETH-80 objects in grey. It must run first, as the peak of memory is the process's."""
    task = TASKS["objects"][2](0)
    bases = np.linalg.svd(np.array(task.sets), full_matrices=False).Vh[:, :9].mT
    seconds = []
    table = partial(pairwise_distances, bases)
    for step in (table, table, partial(tune, task.sets, task.labels)):
        start = time.perf_counter()
        step()
        seconds.append(time.perf_counter() - start)
    _, gram, tuning = seconds
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        f"Tuning ETH-80 objects in grey took {tuning:.1f} s, as long as {tuning / gram:.0f} of its "
        f"{len(bases)} × {len(bases)} Gram matrices, with a peak of "
        f"{peak * (1 if sys.platform == 'darwin' else 1024) / 1e9:.2f} GB."
    )
