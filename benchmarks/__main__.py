"""`python -m benchmarks [SECTION ...]`"""

import subprocess
import sys

from benchmarks.analysis import clusters, duplicates, grouped, tables
from benchmarks.changing import in_place, rebuild
from benchmarks.classifying import ridge, series
from benchmarks.encoding import encoding
from benchmarks.ingest import ingest
from benchmarks.milvus import milvus
from benchmarks.reading import reading
from benchmarks.recall import recall
from benchmarks.report import Report
from benchmarks.scale import scale
from benchmarks.sections import run_sections
from benchmarks.served import first_queries, served
from benchmarks.speed import avx2, gaussian, objects, patches, speech
from benchmarks.starting import starting
from benchmarks.weighted import weighted
from benchmarks.workers import workers

if __name__ == "__main__":
    # No section should time the compiler.
    subprocess.run([sys.executable, "-m", "spanseek.native.compiling"], check=True)
    report = Report()
    sections = (
        objects,
        patches,
        speech,
        avx2,
        gaussian,
        served,
        first_queries,
        starting,
        workers,
        ingest,
        rebuild,
        in_place,
        ridge,
        series,
        reading,
        recall,
        scale,
        encoding,
        milvus,
    )
    questions = weighted, tables, duplicates, clusters, grouped
    run_sections("python -m benchmarks", (*sections, *questions), report)
    report.finish()
