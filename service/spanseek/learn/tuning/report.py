"""The result in words."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from spanseek.learn.tuning.choice import Choice
from spanseek.learn.tuning.trial import Trial

_WIDTH = 88


def _table(choice: Choice) -> str:
    rows = {
        "Tuned settings": choice.accuracy,
        "Default settings": choice.default,
        "Mean vector, cosine": choice.mean_vector,
    }
    lines = [f"{'':19}  Accuracy  95% interval"]
    for name, each in rows.items():
        lines.append(f"{name:19}  {each.expected:8.1%}  {each.low:.1%} to {each.high:.1%}")
    return "\n".join(lines)


def _verdicts(choice: Choice, trial: Trial) -> Iterator[str]:
    labels = Counter(query.label for query in trial.split.queries)
    if choice.accuracy.low <= (chance := max(labels.values()) / labels.total()):
        yield f"This may be no better than chance: one label for all would get {chance:.1%}."
    if not choice.candidate:
        yield "No other rank, metric or transform was clearly better, so the defaults are kept."
    if choice.mean_does_as_well:
        yield (
            "The mean vector does as well as subspaces here, within the uncertainty, so a plain "
            "vector database may serve."
        )


def _method(trial: Trial, tried: int, grouped: bool) -> str:
    split, labels = trial.split, len(set(trial.pool.labels.tolist()))
    sizes = [len(query.rows) for query in split.queries]
    size = f"{min(sizes)} to {max(sizes)}" if min(sizes) < max(sizes) else f"{sizes[0]}"
    text = (
        f"Tried {tried:,} settings on {len(trial.pool.sets):,} sets with {labels:,} labels, by "
        f"{len(split.folds)} folds and {len(sizes):,} held-out queries of {size} "
        f"sample{'s' * (max(sizes) > 1)}. The estimate allows for having picked the best."
    )
    if grouped:
        text += " Each group was held out whole."
    if split.by_sample:
        text += (
            f" {split.by_sample:,} of the labels had one set, or sets that share samples, and were "
            "split by sample."
        )
    if split.untested:
        lack = "occur in only one group" if grouped else "have too few samples"
        text += f" {split.untested:,} of the labels {lack}, and were stored but not tested."
    return text


def write_report(
    choice: Choice,
    trials: list[Trial],
    settings: dict[str, Any],
    form_names: Sequence[str],
    grouped: bool,
    notes: list[str],
) -> str:
    trial = trials[choice.trial]
    listed = ", ".join(
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
        for name, value in settings.items()
        if name != "transform" and value is not None
    )
    if form_names:
        listed += f", {form_names[choice.trial]}"
    recipe = trial.candidates[choice.candidate][0]
    transform = "whitened within sets" if trial.pool.center and recipe.scatter else recipe
    paragraphs = [
        *_verdicts(choice, trial),
        f"Settings: {listed}. Transform: {transform}.",
        _method(trial, sum(len(each.candidates) for each in trials), grouped),
        *notes,
    ]
    return "\n\n".join([_table(choice), *(textwrap.fill(each, _WIDTH) for each in paragraphs)])
