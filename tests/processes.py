"""Waiting for processes that are not the tests' own children."""

import time

import psutil


def _has_ended(process):
    """It shows as a zombie once its first thread ends, while the others still hold its files."""
    try:
        return process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1
    except psutil.NoSuchProcess:
        return True


def await_end(processes):
    deadline = time.monotonic() + 60
    while not all(map(_has_ended, processes)):
        assert time.monotonic() < deadline, f"some of {processes} are still running"
        time.sleep(0.01)
