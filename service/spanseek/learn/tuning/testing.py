"""From a task to the outcome of every candidate and baseline on held-out queries."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from spanseek.features.series import fitted_lift, samples_of, with_lift
from spanseek.geometry.lapack import Doubles
from spanseek.learn.tuning import baselines
from spanseek.learn.tuning.folds import Fold, Split, sizes_to_try, split, split_series
from spanseek.learn.tuning.grid import grid
from spanseek.learn.tuning.lifted import cross_validate_lifted
from spanseek.learn.tuning.pool import Pool, numbered
from spanseek.learn.tuning.sampling import USUAL_WORK, Demand, Sample, sample
from spanseek.learn.tuning.scoring import DEFAULT_STEP
from spanseek.learn.tuning.sharing import shared_marks, stretch_keys
from spanseek.learn.tuning.task import Task
from spanseek.learn.tuning.trial import Trial, cross_validate, fitter_for
from spanseek.model.meter import Meter
from spanseek.model.rows import Integers, Mask
from spanseek.readers.signals import signal_rank, usual_lags
from spanseek.regression.solving import MOST_LABELS
from spanseek_client.protocol.series import MOST_LIFTED_CHANNELS, Series

STEPS = Series(form="runs")

_LONGEST_RUN = 256  # in values
_LIFTED_UNASKED = (
    64  # channels. The lift sees too few of more, and without labels nothing shows it.
)
_BASELINES_SHARE = 0.1  # of the progress


def _forms(task: Task) -> list[Series | None]:
    """The plainest comes first."""
    if not task.ordered:
        return [None]
    channels, length = task.sets[0].shape[1], int(np.median([len(each) for each in task.sets]))
    if task.labels is None:
        return [
            with_lift(fitted_lift(task.sets), channels) if channels <= _LIFTED_UNASKED else STEPS
        ]
    usual = min(usual_lags(length), _LONGEST_RUN // channels)
    forms = [
        Series(form="runs", lags=lags)
        for lags in sorted({1, usual // 4, usual})
        if 0 < lags <= length
    ]
    if channels <= MOST_LIFTED_CHANNELS:
        forms += (with_lift(fitted_lift(task.sets, outline=way), channels) for way in (False, True))
    return [*forms]


@dataclass(frozen=True)
class Layout:
    """The sets that are used, and how they are split."""

    task: Task
    taken: Sample
    labels: Integers
    """The numbers of the labels of all the task's sets."""

    @property
    def groups(self) -> Integers | None:
        return None if self.task.groups is None else numbered(self.task.groups)[self.taken.chosen]

    @property
    def is_whole_series(self) -> bool:
        return self.task.ordered and self.task.labels is not None

    def pool(self, form: Series | None) -> Pool:
        task, chosen = self.task, self.taken.chosen
        sets = [task.sets[at] for at in chosen]
        sets = [self.taken.rows(samples_of(form, each) if form else each) for each in sets]
        may_share = task.labels is not None and not task.ordered
        return Pool.of(
            sets, self.labels[chosen], task.center, self.label_counts, may_share=may_share
        )

    @functools.cached_property
    def first_pool(self) -> Pool:
        return self.pool(self.taken.demand.forms[0])

    @functools.cached_property
    def split(self) -> Split:
        """For whole series, the one row of a set is its number among those that are used."""
        portion, chosen = self.taken.portion, self.taken.chosen
        if not self.is_whole_series:
            sizes = self.taken.demand.query_sizes
            return split(self.first_pool, self.groups, sizes, portion.folds, portion.queries)
        marks = shared_marks(
            [stretch_keys(self.task.sets[at]) for at in chosen], self.labels[chosen]
        )
        return split_series(self.labels[chosen], marks, self.groups, portion.folds, portion.queries)

    def in_form(self, form: Series | None) -> tuple[Pool, list[Fold]]:
        """The samples that a form gives, and the folds as rows of those."""
        pool = self.first_pool if form == self.taken.demand.forms[0] else self.pool(form)
        if not self.is_whole_series:
            return pool, self.split.folds
        return pool, [
            replace(
                fold,
                stored=[pool.sets[at] for (at,) in fold.stored],
                queries=[query._replace(rows=pool.sets[query.rows[0]]) for query in fold.queries],
            )
            for fold in self.split.folds
        ]

    @property
    def label_counts(self) -> Doubles:
        """Of samples."""
        return np.asarray(np.bincount(self.labels, self.task.full_sizes or self.taken.demand.sizes))

    @property
    def label_shares(self) -> Doubles:
        """Each label's share of the queries to expect."""
        counts = self.label_counts if self.task.has_one_set_each else np.bincount(self.labels)
        return np.asarray(counts / counts.sum())


def _has_zero_query(task: Task, size: int | None) -> bool:
    return not all(each.any(axis=1).all() if size == 1 else each.any() for each in task.sets)


def lay_out(task: Task, meter: Meter) -> Layout:
    """Take as much of the sets as the limit on work allows, and charge for trying it."""
    labels = np.arange(len(task.sets)) if task.labels is None else numbered(task.labels)
    sizes = (
        [None]
        if task.ordered
        else sizes_to_try(task.query_size, task.has_one_set_each, task.center)
    )
    demand = Demand(
        np.array([len(each) for each in task.sets]),
        labels,
        task.sets[0].shape[1],
        _forms(task),
        sizes,
        task.center,
        with_ridges=task.labels is not None
        and not task.first_settings_only
        and labels.max() < MOST_LABELS,
        has_zeros=_has_zero_query(task, sizes[0]),
        most_work=min(USUAL_WORK, meter.work_left),
    )
    taken = sample(demand)
    meter.charge(taken.work)
    return Layout(task, taken, labels)


def _trials(layout: Layout, advance: Callable[[float], None]) -> Iterator[Trial]:
    taken, done = layout.taken, 0.0
    for form in taken.demand.forms:
        share = taken.form_work(form) / taken.work

        def within(part: float, start: float = done, share: float = share) -> None:
            advance(start + share * part)

        done += share
        if form and form.form == "lift" and layout.is_whole_series:
            shape, every = taken.shape(form), [layout.task.sets[at] for at in taken.chosen]
            yield cross_validate_lifted(every, layout.split.folds, grid(shape)[0], shape, within)
            continue
        pool, folds = layout.in_form(form)
        if entries := grid(shape := taken.shape(form, len(pool.samples))):
            yield cross_validate(pool, folds, entries, shape, within)


def _first_size(fold: Fold) -> Fold:
    return replace(fold, queries=[query for query in fold.queries if not query.kind])


def _baselines_in(layout: Layout, checkpoint: Callable[[], None]) -> Iterator[dict[str, Mask]]:
    """For each fold. Series give their steps to the regression, and long runs to MaxSim."""
    task, forms = layout.task, layout.taken.demand.forms
    longest = next((form for form in reversed(forms) if form and form.form == "runs"), forms[0])
    (pool, folds), (runs, folds_of_runs) = layout.in_form(forms[0]), layout.in_form(longest)
    for both in zip(folds, folds_of_runs, strict=True):
        fold, of_runs = map(_first_size, both)
        if not fold.queries:
            continue
        plain, asked = (runs, of_runs) if task.are_signals else (pool, fold)
        dim = plain.samples.shape[1]
        rank = signal_rank(dim) if task.are_signals else dim
        found = {
            "default": baselines.default_vote(plain, asked, rank, checkpoint),
            "mean_vector": baselines.nearest_mean(plain.samples, asked),
            "nearest_samples": baselines.nearest_samples(runs.samples, of_runs),
        }
        if task.labels is None or layout.taken.portion.labels > baselines.MOST_REGRESSED_LABELS:
            yield found
        elif layout.is_whole_series:
            yield found | {"logistic_regression": baselines.logistic_on_series(pool.samples, fold)}
        else:
            fitter = fitter_for(pool, fold.stored, fold.labels)
            right = baselines.logistic_on_samples(pool, fitter, fold)
            yield found | {"logistic_regression": right}


def _baselines(layout: Layout, advance: Callable[[float], None]) -> dict[str, Mask]:
    """They are asked only the queries of the size that matters most."""
    parts: list[dict[str, Mask]] = []
    for part in _baselines_in(layout, lambda: advance(len(parts) / len(layout.split.folds))):
        parts.append(part)
    is_first = np.array([not query.kind for query in layout.split.queries])
    found = {name: np.zeros_like(is_first) for name in parts[0]}
    for name, right in found.items():
        right[is_first] = np.concatenate([part[name] for part in parts])
    return found


def try_all(layout: Layout, advance: Callable[[float], None]) -> tuple[Trial, dict[str, Mask]]:
    """The candidates' outcomes, and by name which queries each baseline gets right."""
    share = 1 - _BASELINES_SHARE
    trial = Trial.joined(list(_trials(layout, lambda done: advance(share * done))))
    found = _baselines(layout, lambda done: advance(share + (1 - share) * done))
    if layout.task.ordered and layout.taken.demand.dim == 1 and not layout.task.are_signals:
        lifted = next(
            at
            for at, each in enumerate(trial.candidates)
            if each.series and each.series.form == "lift"
        )
        found["default"] = trial.outcomes.right[:, lifted, DEFAULT_STEP]
    return trial, found
