"""Splits into stored sets and queries that have no sample in common.

A *unit* is a group, or without groups a family of sets that share samples. A label that has several
units is tested on whole units. Without groups, a label that has only one is split by sample.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spanseek.learn.tuning.pool import Pool, too_little
from spanseek.learn.tuning.sharing import families
from spanseek.model.rows import Integers
from spanseek.regression.samples import taking_turns

FOLDS, FEWEST_QUERIES = 5, 10
MINOR_QUERIES = 600
"""The most of each size but the first."""

_FEW = 3
_LARGEST_SHARE = 3  # of a label's samples, a single query takes at most one in this many


class Query(NamedTuple):
    rows: Integers
    label: int
    unit: int
    """Queries of one unit may succeed or fail together."""
    kind: int = 0
    """The place of its size among those that are tried."""


def sizes_to_try(query_size: int | None, one_set_each: bool, center: bool) -> list[int | None]:
    """The one that matters most comes first. None stands for all that is held out of a set."""
    sizes = [1, _FEW, None] if one_set_each else [None, _FEW, 1]
    sizes = [size for size in sizes if not (center and size == 1)]
    return list(dict.fromkeys([query_size or sizes[0], *sizes]))


@dataclass(frozen=True)
class Fold:
    stored: list[Integers]
    labels: Integers
    queries: list[Query]


@dataclass(frozen=True)
class Split:
    folds: list[Fold]
    by_sample: int
    """The number of labels that were split by sample."""
    untested: int
    """The number of labels that gave no query."""

    @property
    def queries(self) -> list[Query]:
        return [query for fold in self.folds for query in fold.queries]


def _deal(units: Integers, labels: Integers, count: int, random: np.random.Generator) -> Integers:
    """Each set's fold. A unit goes to the fold that has the fewest sets of its labels."""
    folds, taken = np.empty(len(units), np.int64), np.zeros((count, labels.max() + 1))
    members = list(_members(units).values())
    for at in sorted(random.permutation(len(members)), key=lambda at: -len(members[at])):
        own = labels[members[at]]
        fold = np.lexsort((taken.sum(axis=1), taken[:, own].sum(axis=1)))[0]
        folds[members[at]] = fold
        np.add.at(taken[fold], own, 1)
    return folds


def _once_each(rows: Integers) -> Integers:
    return rows[np.sort(np.unique(rows, return_index=True)[1])]


def _stretch(rows: Integers, fold: int, count: int, query_size: int | None) -> Integers:
    """A fold's part of a label's only set. It is unbroken, as neighbours in a series are alike."""
    start, end = len(rows) * fold // count, len(rows) * (fold + 1) // count
    size = max(end - start, min(query_size or 0, len(rows) // 2)) if end > start else 0
    return rows[min(start, len(rows) - size) :][:size]


def _some_sets(
    pool: Pool, members: Integers, fold: int, count: int, asked: Integers
) -> Iterator[tuple[int, Integers]]:
    """A fold's part of a label whose sets share samples: consecutive sets, or part of one.

    `asked` counts how often each sample was in a query, so that the folds take different ones.
    """
    distinct = len(np.unique(np.concatenate([pool.sets[at] for at in members])))
    start, end = len(members) * fold // count, len(members) * (fold + 1) // count
    held = np.empty(0, np.int64)
    for at in members[start : max(end, start + 1)][: len(members) - 1].tolist():
        rows = pool.sets[at]
        if not len(held):
            most = max(1, distinct // _LARGEST_SHARE)
            rows = rows[np.sort(np.argsort(asked[rows], kind="stable")[:most])]
        elif len(np.union1d(held, rows)) > distinct / count:
            return
        held = np.union1d(held, rows)
        asked[rows] += 1
        yield at, rows


def _cut(query: Query, size: int | None, kind: int) -> list[Query]:
    step = min(size or len(query.rows), len(query.rows))
    starts = range(0, len(query.rows) - step + 1, step)
    return [query._replace(rows=query.rows[at : at + step], kind=kind) for at in starts]


def _answerable(stored: list[Integers], labels: Integers, queries: list[Query]) -> Fold:
    known = set(labels.tolist())
    return Fold(
        stored, labels, [each for each in queries if each.label in known and len(known) > 1]
    )


def _fold(pool: Pool, held: list[tuple[int, Query]], lone: set[int]) -> Fold:
    """Store what the queries leave. A set that gave one is left out, unless it is `lone`."""
    free = np.ones(len(pool.samples), bool)
    for _, query in held:
        free[query.rows] = False
    gone = {at for at, _ in held} - lone
    rest = {at: rows[free[rows]] for at, rows in enumerate(pool.sets) if at not in gone}
    kept = [at for at, rows in rest.items() if len(rows)]
    return _answerable([rest[at] for at in kept], pool.labels[kept], [query for _, query in held])


def of_each_size(folds: list[Fold], sizes: Sequence[int | None], most: int) -> list[Fold]:
    """The queries cut to each size that gives other ones. A rare label keeps all of its own."""
    random, longest = (
        np.random.default_rng(0),
        max((len(q.rows) for f in folds for q in f.queries), default=0),
    )
    kept: list[list[Query]] = [[] for _ in folds]
    for kind, size in enumerate(dict.fromkeys(min(size or longest, longest) for size in sizes)):
        cut = [
            (at, part)
            for at, fold in enumerate(folds)
            for q in fold.queries
            for part in _cut(q, size, kind)
        ]
        labels = np.array([query.label for _, query in cut], np.int64)
        order = taking_turns(labels, random.random(len(cut)))
        for place in np.sort(order[: min(most, MINOR_QUERIES) if kind else most]).tolist():
            kept[cut[place][0]].append(cut[place][1])
    return [replace(fold, queries=some) for fold, some in zip(folds, kept, strict=True) if some]


def _checked(found: Split, lack: str, advice: str) -> Split:
    first = [query for query in found.queries if not query.kind]
    if len({query.label for query in first}) < 2:
        raise too_little(lack)
    if len(first) < FEWEST_QUERIES:
        raise too_little(
            f"only {len(first)} queries can be held out, and {FEWEST_QUERIES} are needed; {advice}"
        )
    return found


_GROUPS_LACKING = (
    "two labels must each occur in two groups, as a group is held out whole. Without groups, a "
    "label is split by set or by sample"
)


def _members(labels: Integers) -> dict[int, Integers]:
    order = np.argsort(labels, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return {int(labels[run[0]]): run for run in runs}


def _dealt(
    labels: Integers, units: Integers, grouped: bool
) -> tuple[Integers, dict[int, Integers]]:
    """Each set's fold, or -1 where its label has one unit; and the sets of each such label."""
    inside = {label: own for label, own in _members(labels).items() if not np.ptp(units[own])}
    if grouped:  # a group's other sets leave with it, even where they cannot be asked
        inside = {}
    whole, folds = np.flatnonzero(~np.isin(labels, list(inside))), np.full(len(labels), -1)
    if len(whole):
        folds[whole] = _deal(units[whole], labels[whole], FOLDS, np.random.default_rng(0))
    return folds, inside


def held_out(
    pool: Pool, groups: Integers | None, least_size: int | None, count: int = FOLDS
) -> tuple[list[Fold], set[int]]:
    """The first `count` folds with uncut queries, and the labels that are split by sample.

    A label's only set gives `least_size` samples, if it has twice as many.
    """
    labels, units = pool.labels, families(pool.sets) if groups is None else groups
    dealt, inside = _dealt(labels, units, groups is not None)
    lone = {int(own[0]) for own in inside.values() if len(own) == 1}
    asked, folds, next_unit = np.zeros(len(pool.samples), np.int64), [], int(units.max()) + 1
    for fold in range(count):
        held = [
            (at, Query(pool.sets[at], int(labels[at]), int(units[at])))
            for at in np.flatnonzero(dealt == fold).tolist()
        ]
        for label, own in inside.items():
            parts: list[tuple[int, Integers]] = []
            if len(own) > 1:
                parts += _some_sets(pool, own, fold, FOLDS, asked)
            elif len(rows := _once_each(pool.sets[own[0]])) > 1:
                parts.append((own[0], _stretch(rows, fold, FOLDS, least_size)))
            held += [(at, Query(rows, label, next_unit)) for at, rows in parts if len(rows)]
            next_unit += 1
        folds.append(_fold(pool, held, lone))
    return folds, set(inside)


def split(
    pool: Pool, groups: Integers | None, sizes: Sequence[int | None], count: int, most_queries: int
) -> Split:
    """Up to `count` of the folds, the same each time. Too few queries are refused."""
    folds, inside = held_out(pool, groups, sizes[0], count)
    tested = {query.label for fold in folds for query in fold.queries}
    untested = len(np.unique(pool.labels)) - len(tested)
    found = Split(of_each_size(folds, sizes, most_queries), len(tested & inside), untested)
    lack = "two labels must each have two different samples, one to store and one to ask"
    advice = "give more sets, or a query_size that cuts them into several"
    return _checked(found, lack if groups is None else _GROUPS_LACKING, advice)


def split_series(
    labels: Integers,
    marks: Sequence[Integers],
    groups: Integers | None,
    count: int,
    most_queries: int,
) -> Split:
    """The same for series, which are stored and asked whole. `marks` show where they overlap.

    Where all of a label's series overlap, a fold asks consecutive ones, and stores those that share
    nothing with them. The one row of each set in the folds is the number of its series.
    """
    units = families(marks) if groups is None else groups
    (dealt, inside), units, folds = _dealt(labels, units, groups is not None), units.copy(), []
    for own in inside.values():
        if len(own) > 1:
            dealt[own] = np.arange(len(own)) * FOLDS // len(own)
            units[own] = units.max() + 1 + dealt[own]
    for fold in range(count):
        asked = np.flatnonzero(dealt == fold).tolist()
        taken = np.zeros(max(each.max() for each in marks) + 1, bool)
        for at in asked:
            taken[marks[at]] = True
        kept = [at for at in np.flatnonzero(dealt != fold).tolist() if not taken[marks[at]].any()]
        queries = [Query(np.array([at]), int(labels[at]), int(units[at])) for at in asked]
        folds.append(_answerable([np.array([at]) for at in kept], labels[kept], queries))
    untested = len(np.unique(labels)) - len({q.label for fold in folds for q in fold.queries})
    found = Split(of_each_size(folds, [None], most_queries), 0, untested)
    lack = "two labels must each have two series that do not overlap, one to store and one to ask"
    advice = "give more series, or cut long ones into windows"
    return _checked(found, lack if groups is None else _GROUPS_LACKING, advice)
