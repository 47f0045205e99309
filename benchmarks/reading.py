"""Reading large tables: the time and the memory that `spanseek add` takes."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.measure import RUNS, data_folder
from benchmarks.report import Report, figure, print_table

_DIM, _SET_ROWS, _STEP_ROWS = 64, 500, 20_000
_ROWS = 140_000, 1_400_000  # as CSV, 0.1 and 1 GB

# A child's peak starts at its parent's, so a small process stands between it and this one.
_MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def _write(path: Path, count: int) -> None:
    """Random rows with a group and a time. Forty groups at a time take turns, row by row."""
    import pyarrow
    import pyarrow.csv
    import pyarrow.parquet

    random, writer = np.random.default_rng(0), None
    opener: Callable[..., pyarrow.csv.CSVWriter] = (
        pyarrow.csv.CSVWriter if path.suffix == ".csv" else pyarrow.parquet.ParquetWriter
    )
    for done in range(0, count, _STEP_ROWS):
        rows, sets = np.arange(done, done + _STEP_ROWS), _STEP_ROWS // _SET_ROWS
        numbers = random.standard_normal((_DIM, _STEP_ROWS), np.float32)
        columns = {"id": done // _SET_ROWS + rows % sets, "time": 1_700_000_000 + rows}
        table = pyarrow.table(columns | {f"x{at}": each for at, each in enumerate(numbers)})
        writer = writer or opener(path, table.schema)
        writer.write_table(table)
    if writer:
        writer.close()


def measured_add(path: Path, *options: str) -> tuple[float, float]:
    """The seconds of CPU, and the peak of resident memory in bytes."""
    with data_folder() as data:
        add = ["add", str(path), *options, "--data", str(data)]
        command = [sys.executable, "-c", _MEASURED, sys.executable, "-m", "spanseek", *add]
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak


def _in_turns(count: int) -> dict[str, tuple[float, float, int]]:
    """For each format, the median run's seconds and peak, and the file's size."""
    with data_folder() as folder:
        paths = {name: Path(folder, f"table.{name.lower()}") for name in ("CSV", "Parquet")}
        for path in paths.values():
            _write(path, count)
        options = "--group-column", "id", "--rank", "5"
        runs = [
            {name: measured_add(path, *options) for name, path in paths.items()}
            for _ in range(RUNS)
        ]
        return {
            name: (*sorted(run[name] for run in runs)[RUNS // 2], path.stat().st_size)
            for name, path in paths.items()
        }


def reading(report: Report) -> None:
    """`spanseek add` on the same tables as CSV and as Parquet."""
    small, large = map(_in_turns, _ROWS)
    for name, (seconds, peak, _) in large.items():
        growth = seconds / small[name][0] * _ROWS[0] / _ROWS[1]
        report.at_most(f"{name}, the larger table: peak memory", peak / 1e6, 1000, " MB")
        report.at_most(f"{name}: time a row, larger against smaller", growth, 1.1)
    report.at_most("1 GB of CSV against Parquet", large["CSV"][0] / large["Parquet"][0], 2)
    rows = [
        (name, f"{size / 1e6:,.0f} MB", f"{figure(seconds)} s", f"{peak / 1e6:,.0f} MB")
        for name, (seconds, peak, size) in (*small.items(), *large.items())
    ]
    print_table("Reading tables", ("Format", "File", "CPU time", "Peak memory"), rows)
