"""Reading as many of a collection's kept samples as fit in memory."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from spanseek.model.backend import Reader, by_size
from spanseek.model.kept import count_of, unpack
from spanseek.model.moments import even_choice
from spanseek.model.records import Record
from spanseek.model.rows import Integers
from spanseek.regression.samples import taking_turns
from spanseek.search.searcher import RECORDS_AT_ONCE
from spanseek_client.protocol.requests import Subspace

_FEWEST_SETS = 20  # that the memory is shared among


class Listed(NamedTuple):
    """An item, without what it keeps."""

    row: int
    size: int
    """Of what it keeps."""
    label: Any
    group: Any
    turn: int
    """Decides which items of a label are used, where not all fit."""
    samples: int = 0
    """How many it was given. `gathered` fills this in."""


def listed(
    reader: Reader,
    rows: Integers,
    report: Callable[[int, int], None],
    group_of: Callable[[Record], Any] = lambda _: None,
) -> list[Listed]:
    """`report` is told how many are done, and of how many."""
    items = []
    for start in range(0, len(rows), RECORDS_AT_ONCE):
        report(start, len(rows))
        some = rows[start : start + RECORDS_AT_ONCE]
        sizes = reader.kept_sizes(some).tolist()
        for row, record, size in zip(some.tolist(), reader.records(some), sizes, strict=True):
            group, turn = group_of(record) if size else None, zlib.crc32(record.id.encode())
            items.append(Listed(row, size, record.label, group, turn))
    return items


def gathered(
    reader: Reader,
    items: Sequence[Listed],
    most_bytes: int,
    checkpoint: Callable[[], None],
    *,
    whole: bool = False,
) -> Iterator[tuple[Listed, Subspace]]:
    """Those that keep samples, in order. The labels take turns, so a rare one keeps all its items.

    Large sets are thinned, unless they are wanted `whole`. The reader must be one `with_samples`.
    """
    items, settings = [each for each in items if each.size], reader.manifest.settings
    numbers: dict[Any, int] = {}
    labels = np.array([numbers.setdefault(each.label, len(numbers)) for each in items], np.int64)
    sizes = np.array([each.size for each in items], np.int64)
    most_each = most_bytes // max(_FEWEST_SETS, 2 * len(numbers) if numbers.keys() != {None} else 0)
    if whole:
        most_each = most_bytes
    order = taking_turns(labels, np.array([each.turn for each in items], np.int64))
    chosen = np.sort(order[sizes[order].clip(max=most_each).cumsum() <= most_bytes])
    for places in by_size(chosen, sizes[chosen]):
        checkpoint()
        some = [items[at] for at in places.tolist()]
        pieces = reader.kept(np.array([each.row for each in some], np.int64))
        for each, piece in zip(some, pieces, strict=True):
            given = unpack(piece, settings.dim)
            if given and (samples := given.samples) is not None:
                count = count_of(given)
                given.samples = samples[
                    even_choice(len(samples), max(1, most_each // samples[0].nbytes))
                ]
                yield each._replace(samples=count), given
