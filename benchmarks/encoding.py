"""Encoding on one thread, beside Gaussian probes by BLAS and the transforms of fht-cpu."""

from collections.abc import Callable
from functools import partial

import numpy as np
from fht_cpu import fht
from threadpoolctl import threadpool_limits

from benchmarks import workloads
from benchmarks.measure import seconds
from benchmarks.peers import GaussianBits
from benchmarks.report import Report, print_table
from benchmarks.workloads import Floats
from spanseek.features.hadamard import ROUNDS
from spanseek.features.maps import BinaryMap
from spanseek.features.probes import Stack, draw_probes

_FEATURES, _BATCH = 8192, 64


def encoding(report: Report) -> None:
    """dim 1024, rank 9, 8192 binary features, from one float32 array of orthonormal bases."""
    queries = workloads.objects().queries
    count, rank, dim = queries.shape
    warm_up, *batches = np.split(queries[: count - count % _BATCH], count // _BATCH)
    offsets = rank * np.arange(_BATCH + 1)
    ours = BinaryMap(draw_probes("structured", dim, _FEATURES, seed=0))
    gaussian = GaussianBits(dim, _FEATURES)
    # One basis's worth, in place and in the cache. Zeros cannot overflow, and take as long.
    rows = np.zeros((2 * rank * _FEATURES // dim, dim), np.float32)

    def transforms(bases: Floats) -> None:
        for _ in range(len(bases) * ROUNDS):
            fht(rows, axis=-1)

    methods: dict[str, Callable[[Floats], object]] = {
        "Spanseek": lambda bases: ours.codes(Stack(bases.reshape(-1, dim), offsets)),
        "Gaussian probes by BLAS": gaussian,
        "fht-cpu, transforms alone": transforms,
        "Spanseek, copying the bases first": lambda bases: ours.codes(Stack.of(list(bases))),
    }

    def turn(method: Callable[[Floats], object], bases: Floats) -> float:
        method(warm_up)
        return seconds(partial(method, bases)) / _BATCH

    with threadpool_limits(1):
        turns = [[turn(method, bases) for method in methods.values()] for bases in batches]
    times, slowest = np.mean(turns, axis=0), np.percentile(turns, 99, axis=0)
    table = [
        (name, *(f"{1e6 * each:,.0f} µs" for each in own))
        for name, *own in zip(methods, times, slowest, strict=True)
    ]
    print_table(f"Encoding one basis, in batches of {_BATCH}", ("Method", "Mean", "99th"), table)
    report.at_least("Encoding against Gaussian BLAS", times[1] / times[0], 30)
    report.at_least("Encoding against fht-cpu's transforms", times[2] / times[0], 1)
