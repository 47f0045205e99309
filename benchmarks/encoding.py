"""Encoding on one thread, beside (d): Gaussian probes by BLAS, and the transforms of fht-cpu."""

import statistics
from collections.abc import Callable

import numpy as np
from fht_cpu import fht
from threadpoolctl import threadpool_limits

from benchmarks import workloads
from benchmarks.measure import seconds
from benchmarks.peers import DoItYourself
from benchmarks.report import Report, print_table
from spanseek.features.hadamard import ROUNDS
from spanseek.features.maps import BinaryMap
from spanseek.features.probes import Stack, draw_probes

_FEATURES, _BATCH, _REPEATS = 8192, 64, 41


def encoding(report: Report) -> None:
    """dim 1024, rank 9, 8192 binary features, from one float32 array of orthonormal bases."""
    bases = workloads.objects().queries[:_BATCH]
    _, rank, dim = bases.shape
    ours = BinaryMap(draw_probes("structured", dim, _FEATURES, seed=0))
    gaussian = DoItYourself(bases, _FEATURES)
    # One basis's worth, in place and in the cache. Zeros cannot overflow, and take as long.
    rows = np.zeros((2 * rank * _FEATURES // dim, dim), np.float32)

    def transforms() -> None:
        for _ in range(_BATCH * ROUNDS):
            fht(rows, axis=-1)

    methods: dict[str, Callable[[], object]] = {
        "Spanseek": lambda: ours.codes(Stack(bases.reshape(-1, dim), rank * np.arange(_BATCH + 1))),
        "Gaussian probes by BLAS": lambda: gaussian.encode(bases),
        "fht-cpu, transforms alone": transforms,
        "Spanseek, copying the bases first": lambda: ours.codes(Stack.of(list(bases))),
    }
    with threadpool_limits(1):
        turns = [[seconds(method) for method in methods.values()] for _ in range(_REPEATS)]
    times = [statistics.median(column) / _BATCH for column in zip(*turns, strict=True)]
    table = [(name, f"{1e6 * each:,.0f} µs") for name, each in zip(methods, times, strict=True)]
    print_table(f"Encoding, in batches of {_BATCH}", ("Method", "A basis"), table)
    report.at_least("Encoding against Gaussian BLAS", times[1] / times[0], 30)
    report.at_least("Encoding against fht-cpu's transforms", times[2] / times[0], 1)
