"""`python -m benchmarks.encoders [SECTION ...]`"""

import os

from benchmarks.encoders.accuracy import photographs, sentences, small_photographs
from benchmarks.encoders.cost import again, memory, speed
from benchmarks.report import Report
from benchmarks.sections import run_sections
from benchmarks.workloads import CACHE

if __name__ == "__main__":
    os.environ["SPANSEEK_CACHE_DIR"] = str(
        CACHE / "embeddings"
    )  # the timed sections have their own
    report, sections = Report(), (sentences, photographs, small_photographs, speed, again, memory)
    run_sections("python -m benchmarks.encoders", sections, report)
    report.finish()
