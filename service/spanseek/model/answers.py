"""Many sets' classifications, as the command line and the console both present them."""

from collections.abc import Iterable, Sequence
from typing import Any

from spanseek_client import Classification

Answers = Sequence[tuple[tuple[str, Any], Classification]]
"""Each set's id and own label, with its classification."""


def notes_on_voting(answers: Iterable[Classification]) -> list[str]:
    """An answer names its classifier only where the collection's is the ridge."""
    if not any(each.classifier == "vote" and each.hits for each in answers):
        return []
    return [
        "the collection's ridge does not apply under a filter, another metric or to a ready basis, "
        "so the nearest items voted, which may be far less accurate"
    ]


def answer_table(answers: Answers) -> tuple[list[str], list[list[Any]]]:
    """A header and its rows. The label is empty for "none of these"."""
    header = ["id", "label", "score", "distance", "nearest", "own_label"]
    rows: list[list[Any]] = [
        [
            id,
            answer.label,
            None if answer.label is None else round(answer.scores[0].score, 6),
            None if answer.distance is None else round(answer.distance, 6),
            answer.hits[0].id if answer.hits else None,
            own,
        ]
        for (id, own), answer in answers
    ]
    width = len(header) if any(own is not None for (_, own), _ in answers) else -1
    return header[:width], [row[:width] for row in rows]
