"""How long commands take from the start of their process, beside the libraries' own imports."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.measure import RUNS, data_folder, seconds
from benchmarks.report import Report, figure, print_table

_IMPORTS = "`import numpy, numba, faiss`"


def _run(folder: Path) -> dict[str, float]:
    """Each command once, in order, with a cache of kernels that starts empty."""
    random, table = np.random.default_rng(0), folder / "table.csv"
    rows = (",".join([*map(str, random.normal(at % 3, 1, 8)), "abc"[at % 3]]) for at in range(150))
    table.write_text("\n".join([",".join([*"stuvwxyz", "kind"]), *rows]))
    cache = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(folder.resolve() / "cache"))
    files = [str(table), "--label-column", "kind", "--data", str(folder / "data")]
    commands = {
        _IMPORTS: ["-c", _IMPORTS.strip("`")],
        "A first `add`": ["-m", "spanseek", "add", *files],
        "A first `classify`": ["-m", "spanseek", "classify", *files],
        "A later `classify`": ["-m", "spanseek", "classify", *files],
        "`--help`": ["-m", "spanseek", "--help"],
    }
    run = partial(subprocess.run, env=os.environ | cache, check=True, capture_output=True)
    return {name: seconds(partial(run, [sys.executable, *rest])) for name, rest in commands.items()}


def starting(report: Report) -> None:
    """Commands on a small table, the first with no kernel compiled."""
    runs = []
    for _ in range(RUNS):
        with data_folder() as folder:
            runs.append(_run(folder))
    took = {name: median(run[name] for run in runs) for name in runs[0]}
    rows = [(name, f"{figure(each)} s") for name, each in took.items()]
    print_table("Starting", ("Command", "Time"), rows)
    for name, target in (("A first `add`", 20), ("A later `classify`", 2.8), ("`--help`", 0.7)):
        report.at_most(f"{name} against the imports", took[name] / took[_IMPORTS], target)
