"""Splits into stored sets and queries that have no sample in common.

A *unit* is a group, or without groups a family of sets that share samples. A label that has several
units is tested on whole units. Without groups, a label that has only one is split by sample.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spanseek.learn.tuning.pool import Pool, too_little
from spanseek.model.rows import Integers

FEWEST_QUERIES = 10
_LARGEST_SHARE = 3  # of a label's samples, a single query takes at most one in this many


class Query(NamedTuple):
    rows: Integers
    label: int
    unit: int
    """Queries of one unit may succeed or fail together."""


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
    order = np.argsort(units, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(units[order])) + 1)
    for at in sorted(random.permutation(len(members)), key=lambda at: -len(members[at])):
        own = labels[members[at]]
        fold = np.lexsort((taken.sum(axis=1), taken[:, own].sum(axis=1)))[0]
        folds[members[at]] = fold
        np.add.at(taken[fold], own, 1)
    return folds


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


def _fold(pool: Pool, held: list[tuple[int, Query]], lone: set[int], size: int | None) -> Fold:
    """Store what the queries leave. A set that gave one is left out, unless it is `lone`."""
    free = np.ones(len(pool.samples), bool)
    for _, query in held:
        free[query.rows] = False
    gone = {at for at, _ in held} - lone
    rest = {at: rows[free[rows]] for at, rows in enumerate(pool.sets) if at not in gone}
    kept = [at for at, rows in rest.items() if len(rows)]
    known = set(pool.labels[kept].tolist())
    queries = []
    for _, query in held:
        if query.label in known and len(known) > 1:
            step = min(size or len(query.rows), len(query.rows))
            starts = range(0, len(query.rows) - step + 1, step)
            queries += [query._replace(rows=query.rows[at : at + step]) for at in starts]
    return Fold([rest[at] for at in kept], pool.labels[kept], queries)


def _thinned(folds: list[Fold], most: int, random: np.random.Generator) -> list[Fold]:
    share = min(1.0, most / max(1, sum(len(fold.queries) for fold in folds)))
    thinned = []
    for fold in folds:
        chosen = random.permutation(len(fold.queries))[: round(share * len(fold.queries))]
        if len(chosen):
            thinned.append(replace(fold, queries=[fold.queries[at] for at in np.sort(chosen)]))
    return thinned


def split(
    pool: Pool, groups: Integers | None, query_size: int | None, count: int, most_queries: int
) -> Split:
    """Up to `count` folds, the same each time. Too few queries are refused, with the reason."""
    random, labels = np.random.default_rng(0), pool.labels
    units = pool.families() if groups is None else groups
    members = {label: np.flatnonzero(labels == label) for label in np.unique(labels).tolist()}
    single = {label: own for label, own in members.items() if np.ptp(units[own]) == 0}
    whole = np.flatnonzero(~np.isin(labels, list(single)))
    if groups is None:
        dealt = _deal(units[whole], labels[whole], count, random) if len(whole) else whole
    else:  # a group's other sets leave with it, even where they cannot be asked
        whole, dealt = np.arange(len(labels)), _deal(units, labels, count, random)
    inside = single if groups is None else {}
    lone = {int(own[0]) for own in inside.values() if len(own) == 1}
    asked, folds, next_unit = np.zeros(len(pool.samples), np.int64), [], int(units.max()) + 1
    for fold in range(count):
        held = [
            (at, Query(pool.sets[at], int(labels[at]), int(units[at])))
            for at in whole[dealt == fold].tolist()
        ]
        for label, own in inside.items():
            if len(own) > 1:
                parts = list(_some_sets(pool, own, fold, count, asked))
            else:
                rows = pool.sets[own[0]]
                parts = [(own[0], _stretch(rows, fold, count, query_size))] * (len(rows) > 1)
            held += [(at, Query(rows, label, next_unit)) for at, rows in parts if len(rows)]
            next_unit += 1
        folds.append(_fold(pool, held, lone, query_size))
    tested = {query.label for fold in folds for query in fold.queries}
    found = Split(
        _thinned(folds, most_queries, random), len(tested & set(inside)), len(members) - len(tested)
    )
    if len(tested) < 2:
        raise too_little(
            "two labels must each have two different samples, one to store and one to ask"
            if groups is None
            else "two labels must each occur in two groups, as a group is held out whole. "
            "Without groups, a label is split by set or by sample"
        )
    if len(found.queries) < FEWEST_QUERIES:
        raise too_little(
            f"only {len(found.queries)} queries can be held out, and {FEWEST_QUERIES} are needed; "
            "give more sets, or a query_size that cuts them into several"
        )
    return found
