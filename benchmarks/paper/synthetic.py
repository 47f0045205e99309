"""The experiments that need no data set."""

import time
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from benchmarks.measure import seconds
from benchmarks.paper.figures import figure
from benchmarks.report import print_table
from spanseek.features.probes import StructuredProbes
from spanseek.geometry import pairwise_kernel
from spanseek.learn import SubspaceFeatures

KERNEL_OF: dict[Any, Any] = {"linear": "projection", "binary": "binary", "periodic": "periodic"}
_COUNTS = (125, 250, 500, 1000, 2000, 4000, 8000)


def _pairs(random: np.random.Generator) -> tuple[NDArray[Any], NDArray[Any]]:
    """100 pairs in G(5, 100) with chosen angles, as (200, 100, 5), and those angles."""
    angles = random.uniform(0, np.pi / 2, (100, 1, 5))
    first, away = np.split(np.linalg.qr(random.standard_normal((100, 100, 10)))[0], 2, axis=2)
    return np.vstack([first, first * np.cos(angles) + away * np.sin(angles)]), angles[:, 0]


def _errors(rows: NDArray[Any], exact: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(np.abs(np.vecdot(*np.split(rows, 2)) - exact))


def _features_axis(panel: Any, counts: tuple[int, ...]) -> None:
    panel.set(xlabel="Features", xticks=counts, xticklabels=counts)
    panel.set_xticks([], minor=True)


def _dense_features(bases: NDArray[Any], count: int, seed: int) -> NDArray[Any]:
    """⟨Aᵢ, UUᵀ⟩ / √m for full Gaussian matrices Aᵢ. The product has no such map."""
    matrices = np.random.default_rng(seed).standard_normal((100 * 100, count), np.float32)
    projectors = (bases @ bases.mT).reshape(len(bases), -1).astype(np.float32)
    return np.asarray(projectors @ matrices / count**0.5)


def _rank_one_features(bases: NDArray[Any], count: int, seed: int) -> NDArray[Any]:
    return np.asarray(
        SubspaceFeatures("linear", count, "gaussian", None, seed).fit_transform(bases)
    )


def dense() -> None:
    """Dense against rank-one projections, on G(5, 100)."""
    bases, angles = _pairs(np.random.default_rng(0))
    exact, counts, rows = (np.cos(angles) ** 2).sum(axis=1), _COUNTS[:5], []
    methods = {"Dense": (_dense_features, 100 * 100), "Rank-one": (_rank_one_features, 2 * 100)}
    with figure("dense", 1, 1, width=5.5) as panel:
        for colour, (name, (features, floats)) in enumerate(methods.items()):
            errors = np.array(
                [[_errors(features(bases, m, seed), exact) for seed in range(5)] for m in counts]
            )
            mean, worst = errors.mean(axis=(1, 2)), errors.max(axis=2).mean(axis=1)
            panel.loglog(counts, mean, f"C{colour}o-", label=f"{name}, mean")
            panel.loglog(counts, worst, f"C{colour}o--", label=f"{name}, worst")
            took = min(seconds(partial(features, bases, 2000, 0)) for _ in range(3))
            figures = f"{mean[-1]:.3f}", f"{worst[-1]:.3f}", f"{1000 * took:.0f} ms"
            rows.append((name, *figures, f"{4 * 2000 * floats / 1e6:.1f} MB"))
        panel.set(ylabel="Error in the projection kernel")
        _features_axis(panel, counts)
        panel.legend()
        header = ("At m = 2000", "Mean error", "Worst error", "Drawing and encoding", "Probes")
        print_table("Dense and rank-one projections", header, rows)


def convergence() -> None:
    """The error of each map against the number of features."""
    bases, rows = _pairs(np.random.default_rng(0))[0], []
    with figure("convergence", 1, 3) as panels:
        for panel, (name, kernel) in zip(panels, KERNEL_OF.items(), strict=True):
            exact = pairwise_kernel(bases[:100], bases[100:], kernel=kernel).diagonal()
            for probes in ("gaussian", "structured"):
                make = partial(SubspaceFeatures, name, probes=probes)
                runs = [[make(m, random_state=seed) for seed in range(5)] for m in _COUNTS]
                errors = [
                    np.mean([_errors(f.fit_transform(bases), exact) for f in run]) for run in runs
                ]
                slope = np.polyfit(np.log(_COUNTS), np.log(errors), 1)[0]
                rows.append((name, probes, f"{errors[4]:.4f}", f"{slope:.2f}"))
                panel.loglog(_COUNTS, errors, "o-", label=probes)
            panel.set(title=name, ylabel="Mean error")
            _features_axis(panel, _COUNTS[::2])
        panels[0].legend()
        print_table("Convergence", ("Map", "Probes", "Mean error at 2000", "Exponent of m"), rows)


def kernels() -> None:
    """Heat maps of the kernels between planes, over their two principal angles."""
    first, second = np.meshgrid(*[np.linspace(0, np.pi / 2, 200)] * 2)
    angles = np.stack([first.ravel(), second.ravel()], axis=1)[:, None]
    planes = np.eye(4, 2) * np.cos(angles) + np.eye(4, 2, -2) * np.sin(angles)
    settings: dict[str, dict[str, Any]] = {
        **{f"periodic, ω = {each}": {"kernel": "periodic", "omega": each} for each in (0.5, 1, 2)},
        **{name: {"kernel": name} for name in ("projection", "binet_cauchy", "binary")},
    }
    with figure("kernels", 2, 3) as panels:
        for panel, (title, options) in zip(panels.flat, settings.items(), strict=True):
            values = pairwise_kernel([np.eye(4, 2)], planes, **options).reshape(first.shape)
            grid = np.degrees(first), np.degrees(second), values / values.max()
            mesh = panel.pcolormesh(*grid, vmin=0, vmax=1)
            panel.contour(*grid, colors="white", linewidths=0.6)
            panel.set(title=title, xlabel="θ₁", ylabel="θ₂", aspect="equal")
        panel.figure.colorbar(mesh, ax=panels, shrink=0.7)


def _probe_entries(rounds: int, plain: bool) -> NDArray[Any]:
    """The first coordinate of many probes of dim 1024. `plain` ones have the paper's pure signs."""
    from scipy.linalg import hadamard

    probes = StructuredProbes.draw(1024, 16 * 1024, np.random.default_rng(0), rounds)
    rows, matrix = np.eye(1, 1024), hadamard(1024, float)
    for turn, diagonal in enumerate(probes.diagonals[:, 0].swapaxes(0, 1)):
        rows = (rows * (np.sign(diagonal) / (32 if turn else 1) if plain else diagonal)) @ matrix
    return np.asarray(rows.ravel())


def rounds() -> None:
    """How near to Gaussian a structured probe's entries are, after each round."""
    table, levels = [], np.linspace(0.001, 0.999, 200)
    with figure("rounds", 2, 4, width=2.9) as panels:
        for count, (above, below) in enumerate(panels.T, 1):
            plain, ours = _probe_entries(count, True), _probe_entries(count, False)
            table.append(
                (count, *(f"{stats.kstest(each, 'norm').statistic:.3f}" for each in (plain, ours)))
            )
            above.hist(plain, np.arange(-32.5, 33) / 8 - 1e-3, density=True)
            above.plot(stats.norm.ppf(levels), stats.norm.pdf(stats.norm.ppf(levels)))
            above.set(title=f"{count} round{'s' * (count > 1)}")
            below.plot(stats.norm.ppf(levels), np.quantile(plain, levels), ".")
            below.axline((0, 0), slope=1, color="C1")
            below.set(xlabel="Gaussian quantile", ylabel="Probe quantile")
        header = ("Rounds", "Pure signs, as in the paper", "Spanseek's")
        print_table("Kolmogorov–Smirnov distance from the Gaussian", header, table)


def _loop(bases: NDArray[Any], kernel: str) -> NDArray[Any]:
    """What a user would write, using determinants and not SVDs. It does every ordered pair."""
    identity = np.eye(bases.shape[2])
    of_cross: Any = {
        "projection": lambda c: np.sum(c * c),
        "binet_cauchy": lambda c: np.linalg.det(c) ** 2,
        "periodic": lambda c: 1 / np.linalg.det(identity + (identity - c @ c.T) / len(c)),
        "rbf": lambda c: np.exp(-(len(c) - np.sum(c * c)) / len(c)),
    }[kernel]
    return np.array([[of_cross(u.T @ v) for v in bases] for u in bases])


def gram() -> None:
    """880 x 880 Gram matrices at dim 1024 and rank 9, beside a loop over pairs."""
    random, rows = np.random.default_rng(0), []
    near = random.standard_normal((1024, 9)) + 0.5 * random.standard_normal((880, 1024, 9))
    cases: list[tuple[Any, Any]] = [("projection", np.float64)]
    cases += [(name, np.float32) for name in ("projection", "binet_cauchy", "periodic", "rbf")]
    for kernel, dtype in cases:
        bases = np.linalg.qr(near)[0].astype(dtype)
        ours = min(seconds(partial(pairwise_kernel, bases, kernel=kernel)) for _ in range(3))
        start = time.perf_counter()
        expected, theirs = _loop(bases, kernel), time.perf_counter() - start
        error = np.abs(pairwise_kernel(bases, kernel=kernel) - expected).max()
        times = f"{theirs:.1f} s", f"{ours:.2f} s", f"{theirs / ours:.1f}×"
        rows.append((kernel, dtype.__name__, *times, f"{error:.0e}"))
    header = ("Kernel", "Input", "Loop", "`pairwise_kernel`", "Ratio", "Largest difference")
    print_table("Gram matrices", header, rows)
