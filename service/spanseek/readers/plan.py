"""The plan: what some files were read as, for the user to check."""

from collections import Counter
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from spanseek.readers.sets import PREVIEW, ColumnUse, Context, VectorSet
from spanseek.readers.values import doubles

_LISTED, _PICTURED = 1000, 60


class FilePlan(BaseModel):
    source: str
    format: str


class TablePlan(BaseModel):
    """Tables whose columns had the same uses."""

    sources: list[str]
    columns: list[ColumnUse]


class SetPlan(BaseModel):
    id: str
    label: str | int | None
    kind: Literal["samples", "basis"]
    vectors: int
    rank: int
    preview: str | None = Field(default=None, exclude_if=lambda value: value is None)


class LabelCount(BaseModel):
    label: str | int | None
    sets: int


class RankCount(BaseModel):
    rank: int
    sets: int


class Plan(BaseModel):
    """The lists of files and of sets stop at a thousand. The counts are of all."""

    dim: int
    formats: dict[str, int]
    """The number of files of each."""
    files: list[FilePlan]
    tables: list[TablePlan]
    set_count: int
    sets: list[SetPlan]
    labels: list[LabelCount]
    ranks: list[RankCount]
    preparation: dict[str, Any]
    notes: list[str]
    """The choices that were made."""
    warnings: list[str]
    """What was left out or assumed."""
    skipped: dict[str, int]


class Tally:
    """Counts sets as they pass, and keeps none of their numbers."""

    def __init__(self) -> None:
        self._sets: list[SetPlan] = []
        self._labels, self._ranks, self._bases = Counter[Any](), Counter[int](), 0

    @property
    def count(self) -> int:
        return self._ranks.total()

    def add(self, each: VectorSet, rank: int, id: str | None = None) -> None:
        self._labels[each.label] += 1
        self._ranks[rank] += 1
        self._bases += each.basis is not None
        if len(self._sets) < _LISTED:
            kind: Any = "samples" if each.basis is None else "basis"
            preview = each.metadata.get(PREVIEW) if len(self._sets) < _PICTURED else None
            self._sets.append(
                SetPlan(
                    id=id or each.id,
                    label=each.label,
                    kind=kind,
                    vectors=each.moments.count if each.moments else len(each.vectors),
                    rank=rank,
                    preview=preview if isinstance(preview, str) else None,
                )
            )

    def foresee(self, context: Context, cap: int | None, dim: int) -> None:
        """Say what storing the sets would bring. `cap` is the most that a set keeps."""
        if not self._bases and not cap and 2 * min(self._ranks) > dim:
            context.note(
                f"every set spans over half of the {dim} dimensions, so they are hard to tell "
                "apart; --tune or --rank keeps only their leading directions"
            )
        if empty := self._ranks[0]:
            context.doubt(f"{empty:,} of the sets span nothing, and would be refused")

    def plan(self, context: Context) -> Plan:
        files = list(context.files.items())[:_LISTED]
        return Plan(
            dim=context.options.dim or 0,
            formats=Counter(context.files.values()),
            files=[FilePlan(source=source, format=format) for source, format in files],
            tables=[
                TablePlan(sources=sources[:_LISTED], columns=list(columns))
                for columns, sources in context.tables.items()
            ],
            set_count=self.count,
            sets=self._sets,
            labels=[LabelCount(label=label, sets=count) for label, count in self._labels.items()],
            ranks=[RankCount(rank=rank, sets=count) for rank, count in sorted(self._ranks.items())],
            preparation=context.options.preparation(),
            notes=context.remarks(),
            warnings=context.warnings(),
            skipped={what: count for what, count in context.skipped.items() if count},
        )


def true_rank(each: VectorSet, center: bool, tolerance: float) -> int:
    """How many singular values a collection would not take for zeros."""
    vectors = doubles(each.vectors).copy()
    if each.basis is not None:  # whose vectors count alike, whatever their lengths
        vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    elif moments := each.moments:
        mean = np.sqrt(moments.count) * moments.mean
        vectors = moments.root if center else np.vstack([moments.root, mean])
    elif center:
        vectors -= vectors[0].copy()
        vectors -= vectors.mean(axis=0)
    values = np.linalg.svd(vectors, compute_uv=False)
    return int(np.count_nonzero(values > tolerance * values[0]))
