"""From labelled sets to settings: sample, split, try, choose, and fit the choice."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.learn.tuning.choice import Choice, choose
from spanseek.learn.tuning.folds import split
from spanseek.learn.tuning.pool import Pool, numbered, too_little
from spanseek.learn.tuning.report import write_report
from spanseek.learn.tuning.sampling import USUAL_WORK, Sample, sample
from spanseek.learn.tuning.scoring import NEIGHBORS
from spanseek.learn.tuning.trial import Trial, cross_validate, fitter_for
from spanseek.model.meter import Meter
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.requests import CreateCollection
from spanseek_client.protocol.tuning import Tuning

_DEFAULT_STEP = NEIGHBORS.tolist().index(CreateCollection.model_fields["neighbors"].default)
_ENOUGH_REJECTED = 5  # held-out queries beyond the threshold, for it to mean something


@dataclass(frozen=True)
class Task:
    """What to tune for."""

    forms: Sequence[Sequence[NDArray[Any]]]
    """The same checked sets in one or more forms, such as with other lags. The first is usual."""
    labels: Sequence[Any]
    groups: Sequence[Any] | None = None
    query_size: int | None = None
    unknown: float | None = None
    default_rank: int | None = None
    """The rank that the collection would have without tuning."""
    center: bool = False
    """Whether each set will be stored less its own mean."""
    form_names: Sequence[str] = ()
    drawn_from: int = 0
    """The number of sets of which these are a sample, if they are one."""
    notes: Sequence[str] = ()


def held_out_recordings(
    labels: Sequence[Any], recordings: list[Any]
) -> tuple[list[Any] | None, str]:
    """The groups for windows, and a note.

    Those of one recording are alike, so they stay together wherever that leaves a test.
    """
    pairs = set(zip(labels, recordings, strict=True))
    if min(Counter(label for label, _ in pairs).values()) > 1:
        return recordings, "The groups are the recordings."
    return None, (
        "Some labels have only one recording, so windows of one recording were both stored and "
        "asked. Expect less on new recordings."
    )


def lasting_settings(task: Task, labels: Sequence[Any] = ()) -> dict[str, Any]:
    """Those that let a collection notice new labels, and be tuned again where it is."""
    aim = {"query_size": task.query_size, "unknown": task.unknown}
    tuned_for: dict[str, Any] = {"labels": list(dict.fromkeys(labels or task.labels))}
    tuned_for |= {name: value for name, value in aim.items() if value is not None}
    return {"keep_samples": True, "tuned_for": tuned_for}


def _settings(task: Task, trial: Trial, choice: Choice) -> dict[str, Any]:
    (recipe, comparison), pool = trial.candidates[choice.candidate], trial.pool
    settings: dict[str, Any] = {
        "rank": int(comparison.rank) if choice.candidate else task.default_rank,
        "metric": comparison.metric,
        "weighting": comparison.weighting,
        "neighbors": int(NEIGHBORS[choice.neighbors_step]),
    }
    if recipe.centred:
        transform = fitter_for(pool, pool.sets, pool.labels).transform(recipe)
        settings["transform"] = {"matrix": transform["matrix"]} if pool.center else transform
    if (unknown := task.unknown) is not None:
        nearest = trial.outcomes[:, choice.candidate, :2].min(axis=1)
        # A new distance passes the k-th largest of n with the chance k/(n + 1).
        settings["reject_distance"] = float(np.quantile(nearest, 1 - unknown, method="weibull"))
    return settings


def _notes(task: Task, taken: Sample, trial: Trial) -> list[str]:
    notes, labels = [*task.notes], len(set(task.labels))
    count = task.drawn_from or len(task.labels)
    cut = bool(taken.largest > taken.portion.samples)
    if cut or len(taken.chosen) < count:
        note = f"To bound the work, it used {len(taken.chosen):,} of the {count:,} sets"
        note += f", and at most {taken.portion.samples:,} samples of each" * cut
        if taken.portion.labels < labels:
            notes.append(f"{note}. With all {labels:,} labels, expect a lower accuracy.")
        else:
            notes.append(f"{note}. With all the data, the accuracy is usually higher.")
    if task.unknown is not None:
        rough = task.unknown * len(trial.outcomes) < _ENOUGH_REJECTED
        notes.append(
            f"reject_distance turns away about {100 * task.unknown:g}% of the queries that have a "
            "known label; the accuracies leave that out."
            + " It rests on few queries, so it is rough."
            * rough
        )
    return notes


def run(task: Task, meter: Meter, progress: Callable[[float], None]) -> tuple[Tuning, int]:
    """The result, and the number of the best form. `progress` is told the share that is done."""
    labels, forms = numbered(task.labels), task.forms
    if len(set(task.labels)) < 2:
        raise too_little(f"it takes sets of at least two labels, and got {len(set(task.labels))}")
    if task.center and task.query_size == 1:
        raise InvalidRequestError("query_size: nothing is left of one sample once it is centred")
    most_work = min(USUAL_WORK, meter.work_left / len(forms))
    # One sample serves every form, or those that cost less would win by storing more.
    largest = np.max([[len(each) for each in form] for form in forms], axis=0)
    dim = max(form[0].shape[1] for form in forms)
    taken = sample(largest, labels, dim, task.query_size, task.default_rank, most_work)
    meter.charge(taken.work * len(forms))
    groups = None if task.groups is None else numbered(task.groups)[taken.chosen]
    trials: list[Trial] = []

    def advance(share: float) -> None:
        meter.checkpoint()
        progress((len(trials) + share) / len(forms))

    for form in forms:
        sets = [taken.rows(form[at]) for at in taken.chosen]
        pool = Pool.of(sets, labels[taken.chosen], task.center)
        folds = split(pool, groups, task.query_size, taken.portion.folds, taken.portion.queries)
        trials.append(cross_validate(pool, folds, task.default_rank, advance))
    choice = choose(trials, _DEFAULT_STEP)
    best = trials[choice.trial]
    settings, notes = _settings(task, best, choice), _notes(task, taken, best)
    progress(1.0)
    tuning = Tuning(
        settings=settings,
        accuracy=choice.accuracy,
        default_accuracy=choice.default,
        mean_vector_accuracy=choice.mean_vector,
        mean_does_as_well=choice.mean_does_as_well,
        report=write_report(choice, trials, settings, task.form_names, groups is not None, notes),
    )
    return tuning, choice.trial
