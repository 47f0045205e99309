"""A table as the readers of every format give it: columns, a few rows at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

from spanseek.readers.tables.spelling import Decimal
from spanseek_client.protocol.wording import quoted

Column = Sequence[Any] | NDArray[Any]
"""Cells of any type. An array with two axes is a column of vectors."""

_CHUNK_ROWS = 1 << 12


class Chunk(NamedTuple):
    lines: Sequence[int]
    """The number by which the user finds each row."""
    columns: Sequence[Column]
    numbers: NDArray[Any] | None = None
    """Those of a `Need`, if they were read in bulk. Then only its `texts` have cells."""


class Need(NamedTuple):
    """The columns that a pass over a table uses."""

    numbers: Sequence[int]
    texts: Sequence[int]
    decimal: Decimal | None
    """None takes only whole numbers in bulk."""


@dataclass
class Table:
    names: list[str]
    """Empty if the table has no header."""
    width: int
    chunks: Callable[[bool], Iterator[Chunk]]
    """Reads from the start. Its argument is true on the last pass, which counts and reports."""
    unused: dict[int, str] = field(default_factory=dict)
    """Columns that the format itself marks as no data, with the reason."""
    typed: bool = True
    """Whether the names are certain, so that a name such as "3" comes before the third column."""
    delimiter: str | None = None
    rate: float | None = None
    """Rows a second."""
    check_texts: Callable[[Iterable[str]], None] | None = None
    """Sees the labels, in order to question an encoding that was only assumed."""
    in_bulk: Callable[[bool, Need], Iterator[Chunk]] | None = None
    """As `chunks`, but quicker where the rows are plain."""
    label: int | None = None
    """The column that the format takes for the class."""

    def read(self, last_pass: bool, need: Need) -> Iterator[Chunk]:
        return self.in_bulk(last_pass, need) if self.in_bulk else self.chunks(last_pass)

    def name(self, column: int) -> str:
        return self.names[column] if column < len(self.names) else ""

    def title(self, column: int) -> str:
        """What a message calls a column."""
        return quoted(self.name(column)) if self.name(column) else f"column {column + 1}"

    def place(self, line: int, column: int) -> str:
        name = self.name(column)
        return f"row {line}, column {column + 1}" + (f" ({quoted(name)})" if name else "")


def table_of(names: list[str], columns: Sequence[Column], unused: dict[int, str]) -> Table:
    """A table whose columns are in memory."""
    count = max(map(len, columns), default=0)

    def chunks(_: bool) -> Iterator[Chunk]:
        for start in range(0, count, _CHUNK_ROWS):
            end = min(count, start + _CHUNK_ROWS)
            yield Chunk(range(start + 1, end + 1), [column[start:end] for column in columns])

    return Table(names, len(columns), chunks, unused)
