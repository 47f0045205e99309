"""An item's id, rank, label and metadata."""

from typing import Any, NamedTuple


class Record(NamedTuple):
    """What is known of an item beside its basis and its code."""

    id: str
    rank: int
    label: str | int | None
    metadata: dict[str, Any]
    appends: str = ""
    """Fingerprints of the latest samples that were appended, by which a retry is known."""
