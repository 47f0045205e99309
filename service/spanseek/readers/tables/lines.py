"""A table from rows of text, less the lines among them that are not data."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

from spanseek.readers.sets import Context, unreadable
from spanseek.readers.tables.bulk import BulkParser
from spanseek.readers.tables.dialects import SAMPLE_ROWS, Row, usual_width
from spanseek.readers.tables.headers import find_header
from spanseek.readers.tables.source import Chunk, Need, Table
from spanseek.readers.tables.spelling import MISSING, TIME, is_data
from spanseek_client.protocol.wording import quoted

_CHUNK_CELLS, _FEWEST_CHUNK_ROWS = 1 << 13, 32
_LONGEST_TAIL = 12

_SUM = "totals?|totale|totaal|totalt|totaux|sum|summe|somme|suma|gesamt(?:summe)?"
_SUM += "|итого|合計|合计|总计|Σ"
_TOTAL = re.compile(
    rf"(?:(?:grand|sub)[- ]?)?(?:{_SUM})(?: \(.*\))?:?|.+ (?:sub)?total", re.IGNORECASE
)
_STATISTIC = re.compile(
    r"(?:mean|average|avg|median|min(?:imum)?|max(?:imum)?|std|sd|std?\.? ?dev|count|mittelwert"
    r"|moyenne|overall|all)[.:]?",
    re.IGNORECASE,
)


class Text(Protocol):
    """A table's file, where it is one of text."""

    delimiter: str

    def rows_and_chunks(
        self, parser: BulkParser, head: int, last_pass: bool
    ) -> Iterator[Row | Chunk]:
        """Its rows, or after the line `head` whole blocks of them, where the parser takes those."""


def _may_be_word(cell: str) -> bool:
    return cell[0] not in "-.0123456789" or cell[-1].isalpha()


class _Sieve:
    """Tells totals, comments, footers and repeated headers from data.

    "Total" may also be somebody's label. Among labels it marks a total only where its row is one of
    the last, or has fewer cells than the row above, and only if the word has not passed as data.
    """

    def __init__(
        self, head: list[Row], data: list[Row], width: int, context: Context | None
    ) -> None:
        self._width, self._context = width, context
        self._head = {tuple(cells) for _, cells in head}
        counts = Counter(
            at
            for _, cells in data
            for at, cell in enumerate(cells)
            if is_data(cell) or TIME.fullmatch(cell)
        )
        self._wordless = {at for at, count in counts.items() if 2 * count > len(data)}
        self._seen = set[str]()

    def _skip(self, what: str) -> None:
        if self._context:
            self._context.skipped[what] += 1

    def _aside(self, cells: list[str], at: int) -> str | None:
        """What a row that starts with a word is, if it can be no data."""
        word = cells[at]
        if tuple(cells) in self._head:
            return "repeated header rows"
        if (
            word[0] == "#"
            and word.lower() not in MISSING
            and (at in self._wordless or len(cells) < self._width)
        ):
            return "comments among the rows"
        if at in self._wordless and (_TOTAL.fullmatch(word) or _STATISTIC.fullmatch(word)):
            return "rows of totals"
        return None

    def _is_footer(self, cells: list[str]) -> bool:
        filled = [cell for cell in cells if cell]
        return (
            not any(map(is_data, filled))
            and 2 * len(filled) <= max(2, self._width)
            and filled[0].lower() not in MISSING
        )

    def _tail(self, held: list[Row]) -> Iterator[Row]:
        """The last rows, which each start with a word such as "Total" or hold only text."""
        words = Counter(next(filter(None, cells)) for _, cells in held)
        has_total = any(map(_TOTAL.fullmatch, words))
        for line, cells in held:
            word = next(filter(None, cells))
            if self._is_footer(cells):
                self._skip("lines of text below the table")
            elif words[word] == 1 and (has_total or len(words) > 1):
                self._skip("rows of totals")
            else:
                yield line, cells

    def _release(self, held: list[Row]) -> Iterator[Row]:
        """They were data, as more follows."""
        self._seen.update(next(filter(None, cells)) for _, cells in held)
        yield from held
        held.clear()

    def are_data(self, words: Iterable[str]) -> bool:
        """Whether rows that are full of numbers are data beyond doubt, if they start with these."""
        names = {next(filter(None, cells)) for cells in self._head}
        return not any(
            not word
            or word[0] == "#"
            or word in names
            or _TOTAL.fullmatch(word)
            or _STATISTIC.fullmatch(word)
            for word in words
            if not word or _may_be_word(word)
        )

    def data(self, rows: Iterable[Row | Chunk]) -> Iterator[Row | Chunk]:
        held, previous = list[Row](), list[str]()
        for row in rows:
            if isinstance(row, Chunk):
                yield from self._release(held)
                previous = ["0"] * self._width
                yield row
                continue
            cells = row[1]
            at = 0 if cells[0] else next(at for at, cell in enumerate(cells) if cell)
            word = cells[at]
            if _may_be_word(word) or len(cells) == 1:
                if what := self._aside(cells, at):
                    self._skip(what)
                    continue
                is_total = word not in self._seen and bool(_TOTAL.fullmatch(word))
                if is_total and sum(map(bool, cells)) < sum(map(bool, previous)):
                    self._skip("rows of totals")
                    continue
                is_summary = is_total or (word not in self._seen and _STATISTIC.fullmatch(word))
                if (
                    previous
                    and len(held) < _LONGEST_TAIL
                    and (is_summary or self._is_footer(cells))
                ):
                    held.append(row)
                    continue
            if held:
                yield from self._release(held)
            elif not previous:
                self._seen.add(word)
            previous = cells
            yield row
        yield from self._tail(held)


def _chunks(rows: Iterator[Row | Chunk], width: int) -> Iterator[Chunk]:
    for is_ready, group in itertools.groupby(rows, lambda row: isinstance(row, Chunk)):
        run: Iterator[Any] = group
        yield from run if is_ready else joined_rows(run, width)


def joined_rows(rows: Iterator[Row], width: int) -> Iterator[Chunk]:
    while some := list(itertools.islice(rows, max(_FEWEST_CHUNK_ROWS, _CHUNK_CELLS // width))):
        for line, cells in some:
            if len(cells) > width:
                raise unreadable(
                    f"row {line} has {len(cells)} columns, but the table has {width}; the last is "
                    f"{quoted(cells[-1])}"
                )
            if len(cells) < width:
                cells += [""] * (width - len(cells))
        yield Chunk([line for line, _ in some], list(zip(*(row[1] for row in some), strict=True)))


def table_from_rows(
    rows: Callable[[bool], Iterator[Row]], context: Context, text: Text | None = None
) -> Table:
    """`rows` reads from the start, and its argument is true on the last pass."""
    first = list(itertools.islice(rows(False), 2 * SAMPLE_ROWS))
    start, names = find_header(first, usual_width(first), context)
    if not (data := first[start:]):
        raise unreadable("it holds no rows below its header")
    width = max(usual_width(data), len(names), 1)
    unused = dict[int, str]()
    for at in range(width):
        cells, name = [row[at] if at < len(row) else "" for _, row in data], names[at : at + 1]
        if len(data) > 1 and not any((*cells, *name)) and at == len(unused):
            unused[at] = "an empty margin"
        elif (
            name == [""] and at == 0 and all(map(str.isdecimal, filter(None, cells[:-1] or cells)))
        ):
            unused[at] = "row numbers with no name"
        else:
            break

    def chunks(last_pass: bool, need: Need | None = None) -> Iterator[Chunk]:
        sieve = _Sieve(first[:start], data, width, context if last_pass else None)
        every: Iterator[Row | Chunk] = rows(last_pass)
        if need and text:
            lead = min(width - 1, list(unused.values()).count("an empty margin"))
            parser = BulkParser(need, width, lead, text.delimiter, sieve.are_data)
            every = text.rows_and_chunks(parser, first[-1][0], last_pass)
        return _chunks(sieve.data(itertools.islice(every, start, None)), width)

    return Table(names, width, chunks, unused, typed=False, in_bulk=chunks)
