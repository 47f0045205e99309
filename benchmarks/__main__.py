"""`python -m benchmarks [SECTION ...]`"""

import spanseek.api.server
import spanseek.backends.local.catalog  # noqa: F401
from benchmarks.encoding import encoding
from benchmarks.milvus import milvus
from benchmarks.recall import recall
from benchmarks.report import Report
from benchmarks.scale import scale
from benchmarks.sections import run_sections
from benchmarks.speed import objects, speech
from benchmarks.workloads import CACHE

if __name__ == "__main__":
    report = Report()
    sections = encoding, objects, speech, scale, recall, milvus
    run_sections("python -m benchmarks", sections, report)
    report.finish(CACHE / "recall.png")
