"""The command line of a set of benchmarks."""

import argparse
import platform
import sys
from collections.abc import Callable, Sequence
from typing import Any

from threadpoolctl import threadpool_info

from benchmarks.datasets import MissingDataError
from benchmarks.measure import CORES


def run_sections(program: str, sections: Sequence[Callable[..., None]], *arguments: Any) -> None:
    """Run the sections that the command line names, or all of them."""
    known = {section.__name__: section for section in sections}
    listing = " ".join(f"{name}: {section.__doc__}" for name, section in known.items())
    parser = argparse.ArgumentParser(prog=program, epilog=listing)
    parser.add_argument("sections", nargs="*", help="default: all")
    chosen = parser.parse_args().sections or list(known)
    if unknown := set(chosen) - set(known):
        parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(known)}")
    print(f"Python {platform.python_version()} on {platform.machine()}, {CORES} cores")
    for library in threadpool_info():
        if "numpy" in library["filepath"]:
            print(f"NumPy's BLAS: {library['internal_api']}, {library.get('architecture')}")
    for name in chosen:
        try:
            known[name](*arguments)
        except MissingDataError as error:
            print(f"skipped {name}: {error}", file=sys.stderr)
