"""Choosing a collection's settings by cross-validation."""

from collections.abc import Callable, Iterable
from typing import Any

from spanseek.model.meter import Meter, unlimited
from spanseek_client.protocol.tuning import Tune, Tuning


def answer(request: Tune, meter: Meter, progress: Callable[[float], None] | None = None) -> Tuning:
    """Carry out a request within a meter's limits."""
    # Not at import, so that users of the estimators need not wait for the kernels to compile.
    from spanseek.learn.tuning.pool import as_sets
    from spanseek.learn.tuning.procedure import run
    from spanseek.learn.tuning.task import Task

    names = [f"sets[{at}]" for at in range(len(request.sets))]
    sets = as_sets(request.sets, names, bool(request.ordered))
    meter.check("max_dim", sets[0].shape[1] if sets else 0, "dim")
    task = Task(
        sets,
        request.labels,
        request.groups,
        request.query_size,
        request.unknown,
        request.center,
        bool(request.ordered),
        first_settings_only=request.is_in_first_form,
    )
    tuning = run(task, meter, progress or (lambda _: None))
    if request.keep_samples is not None:
        tuning.settings["keep_samples"] = request.keep_samples
    return tuning


def tune(
    sets: Iterable[Any],
    labels: Iterable[Any] | None = None,
    groups: Iterable[Any] | None = None,
    query_size: int | None = None,
    unknown: float | None = None,
    *,
    center: bool = False,
    ordered: bool | None = None,
    progress: Callable[[float], None] | None = None,
) -> Tuning:
    """Choose a collection's settings from the sets that it will hold.

    The result has `settings`, for `create_collection(name, dim, **settings)`, and a `report` to
    print. The same input gives the same result. A large one is sampled.

    Args:
        sets: Each is s x dim, with one sample in each row, as it will be stored. What
            `spanseek.read` gives also serves, and brings its labels.
        labels: One for each set. Without them, it chooses the settings under which the parts of a
            set find each other.
        groups: One for each set, such as its recording or person. A group is held out as a whole,
            so the estimate is for new groups.
        query_size: How many samples most queries will have. Default: as many as a set, or one where
            each label is one set.
        unknown: Sets `reject_distance` so that about this share of known queries is turned away.
        center: Whether sets and queries will be given with `center=True`.
        ordered: Whether the rows of a set are steps in time. Default: only for the series and
            windows that `spanseek.read` gives.
        progress: Called now and then with the share of the work that is done.
    """
    request = Tune.of(
        sets, labels, groups, query_size=query_size, unknown=unknown, center=center, ordered=ordered
    )
    return answer(request, unlimited(), progress)
