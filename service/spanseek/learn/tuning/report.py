"""The result in words."""

import textwrap
from collections.abc import Iterator
from typing import Any

from spanseek.encoders.encoder import FOR_PICTURES
from spanseek.learn.tuning.findings import Findings
from spanseek.learn.tuning.testing import Layout
from spanseek.learn.tuning.trial import Candidate
from spanseek_client.protocol.tuning import Accuracy, SizeAccuracy
from spanseek_client.protocol.wording import quoted

_WIDTH, _NAME_WIDTH, _LONGEST_LABEL = 88, 32, 40
_POOR = 0.9  # an accuracy
_ENOUGH_REJECTED = 5  # held-out queries beyond the threshold, for it to mean something

_BASELINES = {
    "default": ("Default settings", ""),
    "mean_vector": ("Mean vector, cosine", "the mean vector"),
    "transformed_mean": ("Mean vector, whitened", "the whitened mean"),
    "lifted_mean": ("Mean of the lifted windows", "the mean of the lifted windows"),
    "nearest_samples": ("Nearest samples (MaxSim)", "MaxSim"),
    "logistic_regression": ("Logistic regression", "logistic regression"),
}
"""Each one's name in the table, and in a sentence."""


def _size(each: SizeAccuracy, unit: str) -> str:
    span = f"{each.fewest:,} to {each.most:,}" if each.fewest < each.most else f"{each.most:,}"
    return f"{span} {unit}" if each.most == 1 else f"{span} {unit}s"


def _table(title: str, rows: dict[str, Accuracy]) -> str:
    lines = [f"{title:{_NAME_WIDTH}}  Accuracy  95% interval"]
    for name, each in rows.items():
        interval = f"{each.low:.1%} to {each.high:.1%}"
        lines.append(f"{name:{_NAME_WIDTH}}  {each.expected:8.1%}  {interval}")
    return "\n".join(lines)


def _tables(layout: Layout, found: Findings) -> Iterator[str]:
    (first, *others), unit = found.by_size, "step" if layout.is_whole_series else "sample"
    rows = {
        row: found.baselines[name]
        for name, (row, _) in _BASELINES.items()
        if name in found.baselines
    }
    yield _table(f"Queries of {_size(first, unit)}", {"Tuned settings": first, **rows})
    if others:
        yield _table("Tuned, with queries of", {_size(each, unit): each for each in others})


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _rivals(found: Findings, lead: int, outcome: str) -> Iterator[str]:
    """A sentence on the baselines over which the tuned settings have this lead."""
    names = [
        words for name, (_, words) in _BASELINES.items() if words and found.leads.get(name) == lead
    ]
    if names:
        text = f"{_listed(names)} {'do' if names[1:] else 'does'} {outcome}."
        yield text[0].upper() + text[1:]


def _verdicts(layout: Layout, found: Findings) -> Iterator[str]:
    if layout.task.labels is None:
        yield (
            "The sets have no labels, so each was taken as its own. These figures say how often a "
            "part of a set finds the rest of it, and not how well any labels would be told apart."
        )
    if found.chance is not None:
        yield f"This may be no better than chance: one label for all would get {found.chance:.1%}."
    sentences = list(_rivals(found, -1, "better than the tuned settings here"))
    if found.chance is None:
        sentences += _rivals(found, 0, "as well as the tuned settings here, within the uncertainty")
        sentences += ["So a plain vector database may serve."] * (found.leads["mean_vector"] < 1)
    if sentences:
        yield " ".join(sentences)
    if layout.task.are_pixels and found.by_size[0].expected < _POOR:
        yield (
            "Pixels suit only subjects that fill each picture alike. A pretrained model may do far "
            f"better: --encoder {FOR_PICTURES}"
        )
    if weak := [
        f"{quoted(each.label)[:_LONGEST_LABEL]} ({each.expected:.0%} of {each.queries:,} queries)"
        for each in found.weakest
    ]:
        yield f"The weakest {'labels are' if weak[1:] else 'label is'} {_listed(weak)}."


def _settings(chosen: Candidate, settings: dict[str, Any], center: bool) -> str:
    names = (
        "rank",
        "metric",
        "weighting",
        "neighbors",
        "classifier",
        "bandwidth",
        "reject_distance",
    )
    listed = ", ".join(
        f"{name} {value:.4g}" if isinstance(value, float) else f"{name} {value}"
        for name in names
        if (value := settings.get(name)) is not None
    )
    transform = "whitened within sets" if center and chosen.recipe.scatter else chosen.recipe
    series = f" Series: {chosen.series}." if chosen.series else ""
    return f"Settings: {listed}.{series} Transform: {transform}."


def _method(layout: Layout, queries: int, tried: int) -> Iterator[str]:
    split, task, taken = layout.split, layout.task, layout.taken
    sets = f"{len(taken.chosen):,} {'series' if task.ordered else 'sets'}"
    if task.labels is not None:
        sets += f" with {taken.portion.labels:,} labels"
    folds = "one fold" if len(split.folds) == 1 else f"{len(split.folds)} folds"
    settings = f"{tried:,} settings" if tried > 1 else "one setting"
    yield f"Tried {settings} on {sets}, by {folds} and {queries:,} held-out queries."
    if tried > 1:
        yield "The estimate allows for having picked the best."
    if task.groups is not None:
        yield "Each group was held out whole."
    if split.by_sample and task.labels is not None:
        yield (
            f"{split.by_sample:,} of the labels had one set, or sets that share samples, and were "
            "split by sample."
        )
    if split.untested and task.labels is not None:
        lack = "have too little data" if task.groups is None else "occur in only one group"
        yield f"{split.untested:,} of the labels {lack}, and were stored but not tested."


def _notes(layout: Layout, queries: int, settings: dict[str, Any]) -> Iterator[str]:
    task, taken = layout.task, layout.taken
    yield from task.notes
    if task.sets[0].shape[1] == 1 and not task.ordered:
        yield "Single numbers span nothing to compare. If they are steps in time, tune as ordered."
    count, labels = task.drawn_from or len(task.sets), int(layout.labels.max()) + 1
    is_cut = not layout.is_whole_series and taken.demand.sizes.max() > taken.portion.samples
    if is_cut or len(taken.chosen) < count:
        note = f"To bound the work, it used {len(taken.chosen):,} of the {count:,} sets"
        if is_cut:
            note += f", and at most {taken.portion.samples:,} samples of each"
        if taken.portion.labels < labels:
            yield f"{note}. Among all {labels:,}, expect a lower accuracy."
        else:
            yield f"{note}. With all the data, the accuracy is usually higher."
    if settings.get("reject_distance") == 0:
        yield (
            "The queries' subspaces coincide with stored ones, so reject_distance is 0, and may "
            "turn none away."
        )
    elif task.unknown is not None:
        note = (
            f"reject_distance turns away about {100 * task.unknown:g}% of the queries that have a "
            "known label; the accuracies leave that out."
        )
        if task.first_settings_only and not task.query_size:
            note += " It is for queries as large as the sets, and turns away more of smaller ones."
        is_rough = task.unknown * queries < _ENOUGH_REJECTED
        yield f"{note} It rests on few queries, so it is rough." if is_rough else note


def write_report(
    layout: Layout, found: Findings, chosen: Candidate, settings: dict[str, Any], tried: int
) -> str:
    queries = found.by_size[0].queries
    paragraphs = [
        *_verdicts(layout, found),
        _settings(chosen, settings, layout.task.center),
        " ".join(_method(layout, queries, tried)),
        *_notes(layout, queries, settings),
    ]
    filled = (textwrap.fill(each, _WIDTH, break_on_hyphens=False) for each in paragraphs)
    return "\n\n".join([*_tables(layout, found), *filled])
