"""What to tune for."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True)
class Task:
    sets: Sequence[NDArray[Any]]
    """They have been checked."""
    labels: Sequence[Any] | None
    """Without them, each set is its own label, and its parts must find each other."""
    groups: Sequence[Any] | None = None
    query_size: int | None = None
    unknown: float | None = None
    center: bool = False
    """Whether each set will be stored less its own mean."""
    ordered: bool = False
    """Whether the rows of a set are steps in time."""
    are_signals: bool = False
    """Whether the sets are windows of signals, which have defaults of their own."""
    are_pixels: bool = False
    """Whether the samples are pictures as they are, which an encoder might serve better."""
    first_settings_only: bool = False
    """Whether to give only the settings that the first releases know."""
    every_label: Sequence[Any] = ()
    """The collection's labels, where it has more than the sets show."""
    full_sizes: Sequence[int] = ()
    """Each set's number of samples, where some have been left out of `sets`."""
    drawn_from: int = 0
    """The number of sets of which these are a sample, if they are one."""
    notes: Sequence[str] = ()

    @property
    def has_one_set_each(self) -> bool:
        """Whether most labels are one set, as in a table of labelled rows."""
        counts = Counter(self.labels or ())
        return not self.ordered and 2 * list(counts.values()).count(1) > len(counts)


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
