"""Durable ingest, beside any other checkout that has run it with the same cache.

To measure another checkout, put its `service` and `client` on PYTHONPATH.
"""

import json
from dataclasses import replace
from pathlib import Path

import spanseek
from benchmarks import workloads
from benchmarks.measure import data_folder, load
from benchmarks.report import Report, print_table
from benchmarks.workloads import CACHE, Workload


def _seconds(workload: Workload) -> float:
    with data_folder() as folder, spanseek.open(folder) as db:
        return load(db, workload)[1]


def ingest(report: Report) -> None:
    """Each workload in process, from the first write until indexing ends."""
    small = workloads.speech()
    _seconds(replace(small, items=small.items[::2]))  # so that all code is loaded
    ours, rows = {}, []
    for make in (workloads.speech, workloads.patches, workloads.objects):
        workload = make()
        took = ours[workload.name] = _seconds(workload)
        rows.append((workload.name, f"{took:.1f} s", f"{len(workload.items) / took:,.0f}"))
    print_table("Ingest", ("Workload", "Time", "Items a second"), rows)

    path, here = CACHE / "ingest.json", str(Path(spanseek.__file__).parents[2])
    recorded = json.loads(path.read_text()) if path.exists() else {}
    path.write_text(json.dumps(recorded | {here: ours}))
    for checkout in sorted(recorded.keys() - {here}):
        for name, took in ours.items():
            ratio = took / recorded[checkout][name]
            report.at_most(f"{name}: ingest time against {checkout}", ratio, 1.2)
