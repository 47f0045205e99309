"""The paper's two ETH-80 tables: an SVM on each exact kernel and each kind of features."""

import collections
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.svm import SVC

from benchmarks import datasets, workloads
from benchmarks.paper.figures import figure
from benchmarks.report import print_table
from spanseek.geometry import pairwise_kernel
from spanseek.learn import SubspaceBasis, SubspaceFeatures

RUNS = 20
_OMEGA, _PENALTY = 0.25, 10.0  # the paper gives neither
_COUNTS = {0.05: 461, 0.2: 1843}  # ρ = m / (dim x rank)
_MAPS: tuple[Any, ...] = ("linear", "binary", "periodic")
_PROBES: tuple[Any, ...] = ("gaussian", "structured")

Split = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]
"""Bases, their labels, and which are for training."""


def mean_and_error(percentages: list[float]) -> str:
    """The mean, with its standard error."""
    return (
        f"{np.mean(percentages):.1f} ± {np.std(percentages, ddof=1) / len(percentages) ** 0.5:.1f}"
    )


def _categories(seed: int) -> Split:
    bases = SubspaceBasis(9).fit_transform(datasets.eth80().reshape(80, 41, -1))
    order = np.random.default_rng(seed).permuted(np.tile(np.arange(10), (8, 1)), axis=1)
    return bases, np.arange(80) // 10, order.ravel() < 7


def _objects(seed: int) -> Split:
    training, labels, tests = workloads.eth80_split(seed)
    bases = SubspaceBasis(9).fit_transform([*training, *tests])
    return bases, np.r_[labels, :80], np.arange(880) < 800


def _grams(bases: NDArray[Any], seed: int) -> Iterator[tuple[tuple[Any, ...], NDArray[Any]]]:
    yield ("exact", "linear"), pairwise_kernel(bases)
    yield ("exact", "periodic"), pairwise_kernel(bases, kernel="periodic", omega=_OMEGA)
    for probes, name, count in itertools.product(_PROBES, _MAPS, _COUNTS.values()):
        rows = SubspaceFeatures(name, count, probes, _OMEGA, seed).fit_transform(bases)
        yield (probes, name, count), rows @ rows.T


def _accuracies(split: Callable[[int], Split]) -> dict[tuple[Any, ...], list[float]]:
    found = collections.defaultdict(list)
    for seed in range(RUNS):
        bases, labels, train = split(seed)
        for key, gram in _grams(bases, seed):
            machine = SVC(C=_PENALTY, kernel="precomputed").fit(
                gram[train][:, train], labels[train]
            )
            found[key].append(100 * machine.score(gram[~train][:, train], labels[~train]))
    return found


def tables() -> None:
    """ETH-80, 8-way and 80-way, at ρ = 0.05 and 0.20."""
    with figure("eth80", 1, 2, width=4.8) as panels:
        for panel, title, split in zip(
            panels, ("8-way", "80-way"), (_categories, _objects), strict=True
        ):
            found = _accuracies(split)
            rows = [
                (f"Exact {kernel} kernel", *[mean_and_error(found["exact", name])] * 2)
                for kernel, name in (("projection", "linear"), ("periodic", "periodic"))
            ]
            for probes, (colour, name) in itertools.product(_PROBES, enumerate(_MAPS)):
                runs = [found[probes, name, count] for count in _COUNTS.values()]
                rows.append((f"{name.title()}, {probes}", *map(mean_and_error, runs)))
                style = f"C{colour}o{'-' if probes == 'gaussian' else '--'}"
                panel.plot(list(_COUNTS), np.mean(runs, axis=1), style, label=f"{name}, {probes}")
            panel.axhline(np.mean(found["exact", "linear"]), color="0.4", label="exact projection")
            panel.set(title=title, xlabel="ρ", ylabel="Accuracy (%)", xticks=list(_COUNTS))
            print_table(f"ETH-80, {title}, {RUNS} runs", ("Method", "ρ = 0.05", "ρ = 0.20"), rows)
        panels[1].legend(fontsize=8)
