"""From sets to settings: sample, split, try, choose, and fit the choice."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from spanseek.learn.tuning.choice import Choice, choose
from spanseek.learn.tuning.findings import Findings
from spanseek.learn.tuning.pool import too_little
from spanseek.learn.tuning.rejection import distances_by_size, threshold
from spanseek.learn.tuning.report import write_report
from spanseek.learn.tuning.scoring import DEFAULT_STEP, NEIGHBORS
from spanseek.learn.tuning.task import Task
from spanseek.learn.tuning.testing import Layout, lay_out, try_all
from spanseek.learn.tuning.transforms import WITHIN
from spanseek.learn.tuning.trial import Candidate, Trial, fitter_for
from spanseek.model.meter import Meter
from spanseek.model.rows import Mask
from spanseek.native.blas import one_blas_thread
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.tuning import Accuracy, Tuning

_FIRST_SETTINGS = ("rank", "metric", "weighting", "neighbors", "transform", "reject_distance")


def _check(task: Task) -> None:
    if task.labels is None:
        if len(task.sets) < 2:
            raise too_little(f"without labels it takes at least two sets, and got {len(task.sets)}")
        if not task.ordered and all(len(each) == 1 for each in task.sets):
            raise too_little(
                "without labels the parts of a set must find each other, and each set is one sample"
            )
        for name in ("unknown", "groups"):
            if getattr(task, name) is not None:
                raise InvalidRequestError(f"{name}: it applies to sets that have labels")
    elif (count := len(set(task.labels))) < 2:
        raise too_little(f"it takes sets of at least two labels, and got {count}")
    if task.center and task.query_size == 1:
        raise InvalidRequestError("query_size: nothing is left of one sample once it is centred")
    if task.ordered and task.query_size:
        raise InvalidRequestError("query_size: an ordered series is always asked whole")


def _unordered_if_need_be(task: Task) -> Task:
    """A series is asked whole, so a label that has only one leaves nothing to ask."""
    repeated = sum(count > 1 for count in Counter(task.labels or ()).values())
    if not (task.ordered and task.labels and repeated < 2 and task.sets[0].shape[1] > 1):
        return task
    note = "The labels have one series each, so their steps were taken as samples with no order."
    return replace(task, ordered=False, notes=[*task.notes, note])


def _vote_beside(trial: Trial, choice: Choice, dim: int) -> int:
    """The vote that gives the chosen candidate's hits.

    A ridge on samples sees only their distances, so it takes the best vote that keeps those.
    """
    chosen = trial.candidates[choice.candidate]
    if chosen.comparison:
        return trial.candidates.index(chosen._replace(is_ridge=False))
    return next(
        int(at)
        for at in choice.ranking
        if not trial.candidates[at].is_ridge
        and trial.candidates[at].recipe.keeps_distances_of(chosen.recipe, dim)
    )


def _settings(layout: Layout, chosen: Candidate, neighbors_step: int) -> dict[str, Any]:
    assert chosen.comparison
    settings: dict[str, Any] = chosen.comparison._asdict()
    settings["neighbors"] = int(NEIGHBORS[DEFAULT_STEP if chosen.is_ridge else neighbors_step])
    settings["classifier"] = "ridge" if chosen.is_ridge else "vote"
    if chosen.bandwidth:
        settings["bandwidth"] = chosen.bandwidth
    if chosen.series:
        settings["series"] = chosen.series.fields()
    if chosen.recipe.centred:
        pool = layout.pool(chosen.series) if chosen.series else layout.first_pool
        transform = fitter_for(pool, pool.sets, pool.labels).transform(chosen.recipe)
        settings["transform"] = {"matrix": transform["matrix"]} if pool.center else transform
    return settings


def _rejection(layout: Layout, trial: Trial, vote: int, meter: Meter) -> dict[str, Any]:
    task, demand = layout.task, layout.taken.demand
    if task.unknown is None:
        return {}
    if task.ordered:
        return {"reject_distance": threshold(trial.outcomes.nearest[:, vote], task.unknown)}
    size = task.query_size if task.first_settings_only else demand.query_sizes[0]
    size = size or int(np.median(demand.sizes))
    distances = distances_by_size(layout, trial.candidates[vote], size, meter.checkpoint)
    by_size = [{"samples": samples, "distance": each} for samples, each in distances.items()]
    return {"reject_distance": distances[size], "reject_by_size": by_size}


def _lasting_settings(layout: Layout) -> dict[str, Any]:
    """Those that let a collection notice new labels, and be tuned again where it is."""
    task = layout.task
    tuned_for: dict[str, Any] = {
        "labels": list(dict.fromkeys(task.every_label or task.labels or ()))
    }
    aim = {"query_size": task.query_size, "unknown": task.unknown}
    tuned_for |= {name: value for name, value in aim.items() if value is not None}
    if not task.ordered and all(len(q.rows) == 1 for q in layout.split.queries if not q.kind):
        tuned_for["single_samples"] = True
    return {"keep_samples": True, "tuned_for": tuned_for}


def _prepared_mean(trial: Trial, chosen: Candidate) -> dict[str, Mask]:
    """The mean after the chosen whitening, or after the usual one where none was chosen."""
    if chosen.series and chosen.series.form == "lift":
        return {"lifted_mean": trial.means[chosen.series, chosen.recipe]}
    right = trial.means.get((chosen.series, chosen.recipe if chosen.recipe.scatter else WITHIN[1]))
    return {} if right is None else {"transformed_mean": right}


@one_blas_thread()  # its matrices are too small to gain from more
def run(task: Task, meter: Meter, progress: Callable[[float], None]) -> Tuning:
    """`progress` is told the share that is done."""

    def advance(share: float) -> None:
        meter.checkpoint()
        progress(share)

    _check(task)
    task = _unordered_if_need_be(task)
    layout = lay_out(task, meter)
    trial, baselines = try_all(layout, advance)
    choice = choose(trial, layout.split.queries, layout.label_shares)
    best, vote = (
        trial.candidates[choice.candidate],
        _vote_beside(trial, choice, layout.taken.demand.dim),
    )
    chosen = trial.candidates[vote]._replace(is_ridge=best.is_ridge, bandwidth=best.bandwidth)
    settings = _settings(layout, chosen, choice.neighbors_step)
    settings |= _rejection(layout, trial, vote, meter) | _lasting_settings(layout)
    if task.first_settings_only:
        settings = {name: settings[name] for name in _FIRST_SETTINGS if name in settings}
    found = Findings.of(layout, choice, baselines | _prepared_mean(trial, chosen))
    progress(1.0)
    return Tuning(
        settings=settings,
        accuracy=Accuracy.model_validate(found.by_size[0].model_dump()),
        default_accuracy=found.baselines["default"],
        mean_vector_accuracy=found.baselines["mean_vector"],
        mean_does_as_well=found.leads["mean_vector"] < 1,
        by_size=found.by_size,
        weakest_labels=found.weakest,
        baselines={name: each for name, each in found.baselines.items() if name != "default"},
        report=write_report(layout, found, chosen, settings, len(trial.candidates)),
    )
