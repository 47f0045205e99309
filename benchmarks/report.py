"""Tables in Markdown, and the plot of recall against speed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.measure import Point

Curves = dict[str, list[Point]]


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def print_points(title: str, points: dict[str, Point]) -> None:
    rows = [
        (name, each.method.setting, f"{each.recall:.4f}", each, f"{1000 * each.mean:.3g} ms")
        for name, each in points.items()
    ]
    print_table(title, ("Method", "Setting", "Recall@10", "Median", "Mean"), rows)


@dataclass
class Report:
    """Collects what is shown at the end of a run."""

    targets: list[tuple[str, str, str, str]] = field(default_factory=list)
    curves: dict[str, Curves] = field(default_factory=dict)

    def at_least(self, measure: str, value: float, target: float, unit: str = "×") -> None:
        met = "yes" if value >= target else "**no**"
        self.targets.append((measure, f"{value:.4g}{unit}", f"≥ {target:g}{unit}", met))

    def at_most(self, measure: str, value: float, target: float, unit: str = "×") -> None:
        met = "yes" if value <= target else "**no**"
        self.targets.append((measure, f"{value:.3g}{unit}", f"≤ {target:g}{unit}", met))

    def finish(self, plot: Path) -> None:
        print_table("Targets", ("Measure", "Measured", "Target", "Met"), self.targets)
        if self.curves:
            self._draw(plot)
            print(f"\nThe plot is in {plot}")

    def _draw(self, path: Path) -> None:
        from matplotlib.figure import Figure

        figure = Figure((4 * len(self.curves), 3.8), dpi=110, layout="constrained")
        panels = figure.subplots(1, len(self.curves), squeeze=False)[0]
        colours: dict[str, str] = {}
        for panel, (workload, curves) in zip(panels, self.curves.items(), strict=True):
            for name, points in curves.items():
                recalls, rates = zip(*((p.recall, 1 / p.median) for p in points), strict=True)
                label = None if name in colours else name
                colour = colours.setdefault(name, f"C{len(colours)}")
                panel.semilogy(recalls, rates, "o-", markersize=4, color=colour, label=label)
            panel.axvline(0.99, color="0.6", linestyle=":")
            panel.set(title=workload, xlabel="Recall@10", xlim=(0.9, 1.003))
            panel.grid(alpha=0.25)
        panels[0].set_ylabel("Queries a second, one at a time")
        figure.legend(loc="outside lower center", ncols=len(colours), frameon=False)
        figure.savefig(path)
