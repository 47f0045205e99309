"""`python -m benchmarks [SECTION ...]`"""

import argparse
import platform
import sys

from threadpoolctl import threadpool_info

from benchmarks.datasets import MissingDataError
from benchmarks.encoding import encoding
from benchmarks.measure import data_folder
from benchmarks.recall import recall
from benchmarks.report import Report
from benchmarks.scale import scale
from benchmarks.server import Server
from benchmarks.speed import objects, speech
from benchmarks.workloads import CACHE
from spanseek.native.pool import cores

SECTIONS = {section.__name__: section for section in (encoding, objects, speech, scale, recall)}


def main() -> None:
    listing = " ".join(f"{name}: {section.__doc__}" for name, section in SECTIONS.items())
    parser = argparse.ArgumentParser(prog="python -m benchmarks", epilog=listing)
    parser.add_argument("sections", nargs="*", help="default: all")
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    print(f"Python {platform.python_version()} on {platform.machine()}, {cores()} cores")
    for library in threadpool_info():
        if "numpy" in library["filepath"]:
            print(f"NumPy's BLAS: {library['internal_api']}, {library.get('architecture')}")
    with data_folder() as folder, Server(folder):
        pass  # so that no measured server has to compile
    report = Report()
    try:
        for name in chosen:
            SECTIONS[name](report)
    except MissingDataError as error:
        sys.exit(f"error: {error}")
    report.finish(CACHE / "recall.png")


if __name__ == "__main__":
    main()
