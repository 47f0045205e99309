"""Simple classifiers in plain NumPy and scikit-learn, which share no code with Spanseek."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, normalize
from sklearn.svm import SVC

from benchmarks.accuracy.tasks import Sets, Task

Rival = Callable[[Sets], NDArray[Any]]
"""Gives each query's label."""

_MOST_SAMPLES, _MOST_FOR_SVM = 30_000, 16_000


def _samples(task: Task) -> tuple[NDArray[Any], NDArray[Any]]:
    """The stored samples, each once and not too many, and their labels."""
    every = np.concatenate(task.sets, dtype=np.float64)
    kept = np.sort(np.unique(every, axis=0, return_index=True)[1])
    kept = kept[:: -(-len(kept) // _MOST_SAMPLES)]
    return every[kept], task.labels.repeat(list(map(len, task.sets)))[kept]


def _starts(sets: Sets) -> NDArray[Any]:
    return np.cumsum([0, *map(len, sets[:-1])])


def _nearest_mean(task: Task, prepare: Callable[[NDArray[Any]], NDArray[Any]]) -> Rival:
    def means(sets: Sets) -> Any:
        return normalize(prepare(np.array([each.mean(axis=0) for each in sets])))

    stored = means(task.sets)
    return lambda sets: task.labels[(means(sets) @ stored.T).argmax(axis=1)]


def _whitened_mean(task: Task) -> Rival:
    samples, labels = _samples(task)
    names, numbers = np.unique(labels, return_inverse=True)
    means = np.array([samples[labels == name].mean(axis=0) for name in names])
    values, axes = np.linalg.eigh(np.atleast_2d(np.cov((samples - means[numbers]).T)))
    centre, whitening = samples.mean(axis=0), axes / np.sqrt(values + 0.3 * values.mean())
    return _nearest_mean(task, lambda rows: (rows - centre) @ whitening)


def _nearest_samples(task: Task) -> Rival:
    stored, starts = normalize(np.concatenate(task.sets, dtype=np.float32)), _starts(task.sets)

    def nearest(query: NDArray[Any]) -> int:
        cosines = normalize(np.float32(query)) @ stored.T
        return int(np.maximum.reduceat(cosines, starts, axis=1).sum(axis=0).argmax())

    return lambda sets: task.labels[list(map(nearest, sets))]


def _on_samples(model: Any, samples: NDArray[Any], labels: NDArray[Any]) -> Rival:
    """The samples are standardised, and those of a query add their evidence."""
    with warnings.catch_warnings(action="ignore"):
        fitted = make_pipeline(StandardScaler(), model).fit(samples, labels)

    def labelled(sets: Sets) -> Any:
        if isinstance(model, SVC):
            return fitted.predict(np.concatenate(sets))
        evidence = np.log(fitted.predict_proba(np.concatenate(sets)).clip(1e-12))
        return model.classes_[np.add.reduceat(evidence, _starts(sets)).argmax(axis=1)]

    return labelled


def _on_series(model: Any, task: Task) -> Rival:
    """A series is one long row, after it is stretched to the length of the longest stored."""
    moments = np.linspace(0, 1, max(map(len, task.sets)))

    def row(steps: NDArray[Any]) -> NDArray[Any]:
        own = np.linspace(0, 1, len(steps))
        return np.concatenate([np.interp(moments, own, channel) for channel in steps.T])[None]

    rival = _on_samples(model, np.concatenate(list(map(row, task.sets))), task.labels)
    return lambda sets: rival(list(map(row, sets)))


def rivals(task: Task) -> dict[str, Rival]:
    """By name. Those that need labels get none where Spanseek gets none."""
    found = {"mean vector": _nearest_mean(task, lambda rows: rows)}
    logistic = LogisticRegression(max_iter=300)
    if task.are_series:
        return found | {"logistic": _on_series(logistic, task), "SVM": _on_series(SVC(), task)}
    found["MaxSim"] = _nearest_samples(task)
    if task.hides_labels:
        return found
    samples, labels = _samples(task)
    found |= {"whitened mean": _whitened_mean(task)}
    found |= {"logistic": _on_samples(logistic, samples, labels)}
    asked = (each for queries in task.queries.values() for each in queries.sets)
    if len(samples) <= _MOST_FOR_SVM and all(len(each) == 1 for each in asked):
        found["SVM"] = _on_samples(SVC(), samples, labels)
    return found
