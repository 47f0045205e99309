"""Tables in Markdown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from benchmarks.measure import RECALL, Point


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def figure(value: float) -> str:
    """Three significant digits, and never an exponent for a large value."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def print_points(title: str, points: Mapping[str, Point]) -> None:
    header = "Method", "Setting", "Queries", "Recall@10", "Mean", "99th", "Compared", "Proven"
    rows = [
        (
            name,
            point.setting,
            point.count,
            f"{point.recall:.4f}",
            f"{figure(1000 * point.mean)} ms",
            f"{figure(1000 * point.p99)} ms",
            "" if point.compared is None else f"{point.compared:,.0f}",
            "" if point.proven is None else f"{point.proven:.0%}",
        )
        for name, point in points.items()
    ]
    print_table(title, header, rows)


@dataclass
class Report:
    """Collects the figures that are shown beside their targets at the end of a run."""

    rows: list[tuple[str, str, str, str]] = field(default_factory=list)

    def faster(self, measure: str, ours: Point, other: Point, target: float | None) -> None:
        """A ratio of mean times, which meets its target only at a recall of RECALL."""
        ratio = other.mean / ours.mean
        shown = f"{figure(ratio)}× at recall {ours.recall:.4f}"
        if target is None:
            self.rows.append((measure, shown, "", ""))
        else:
            self._add(measure, shown, f"≥ {target:g}×", ratio >= target and ours.recall >= RECALL)

    def enough_recall(self, measure: str, recall: float) -> None:
        self._add(measure, f"{recall:.4f}", f"≥ {RECALL}", recall >= RECALL)

    def at_least(self, measure: str, value: float, target: float, unit: str = "×") -> None:
        self._add(measure, figure(value) + unit, f"≥ {target:g}{unit}", value >= target)

    def at_most(self, measure: str, value: float, target: float, unit: str = "×") -> None:
        self._add(measure, figure(value) + unit, f"≤ {target:g}{unit}", value <= target)

    def _add(self, measure: str, shown: str, target: str, met: bool) -> None:
        self.rows.append((measure, shown, target, "yes" if met else "**no**"))

    def finish(self) -> None:
        if self.rows:
            print_table("Targets", ("Measure", "Measured", "Target", "Met"), self.rows)
