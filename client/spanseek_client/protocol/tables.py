"""Results as tables: a pandas DataFrame, HTML for a notebook, and text for a terminal."""

import html
import importlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_CELL = 20, 12, 40
_FLOAT_COLUMNS = ("distance", "estimate", "score")


def import_pandas() -> Any:
    try:
        return importlib.import_module("pandas")
    except ImportError as error:
        message = "to_pandas() needs pandas, which Spanseek does not install: pip install pandas"
        raise ImportError(message, name="pandas") from error


def fields_of(result: BaseModel) -> dict[str, Any]:
    """A result's fields that hold a single value, but for those that its reply leaves out."""
    single = {name for name, value in result if not isinstance(value, list)}
    return result.model_dump(include=single)


def _cell(value: Any) -> str:
    """A short line. Control characters are spelt out, so that users' text cannot move a cursor."""
    text = "" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
    if isinstance(value, float) and abs(value) >= 1e4:
        text = f"{value:.12g}"
    if isinstance(value, list):
        text = f"[{', '.join(map(_cell, value[:_LONGEST_CELL]))}]"
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[: _LONGEST_CELL + 1])
    return text if len(text) <= _LONGEST_CELL else f"{text[: _LONGEST_CELL - 3]}..."


def _dtype(name: str, values: list[Any]) -> str | None:
    """pandas would make floats of integers among which one is missing, and round large ones."""
    if name in _FLOAT_COLUMNS:
        return "float64"
    kinds = set(map(type, values))
    if int in kinds and len(kinds) > 1:
        largest = max(abs(value) for value in values if type(value) is int)
        if kinds == {int, type(None)} and largest < 2**63:
            return "Int64"
        if largest > 2**53:
            return "object"
    return None


@dataclass(frozen=True)
class Table:
    noun: str
    """What one row is."""
    columns: Sequence[str]
    """The columns that come first, and are there even if no row has them."""
    rows: list[dict[str, Any]]
    facts: dict[str, Any] = field(default_factory=dict)
    """What holds for the whole result."""

    def _names(self, rows: list[dict[str, Any]]) -> list[str]:
        return list(dict.fromkeys([*self.columns, *(name for row in rows for name in row)]))

    def frame(self) -> Any:
        pandas = import_pandas()
        columns = {name: [row.get(name) for row in self.rows] for name in self._names(self.rows)}
        series = {
            name: pandas.Series(values, dtype=_dtype(name, values))
            for name, values in columns.items()
        }
        return pandas.DataFrame(series)

    def _shown(self) -> tuple[str, list[list[str]]]:
        """A heading, and the cells of the first rows under a row of names."""
        rows, count = self.rows[:_MOST_ROWS], len(self.rows)
        names = [name for name in self._names(rows) if any(r.get(name) is not None for r in rows)]
        heading = f"{count:,} {self.noun}{'' if count == 1 else 's'}"
        if facts := [f"{name}={_cell(v)}" for name, v in self.facts.items() if v is not None]:
            heading += f" ({', '.join(facts)})"
        if count > len(rows):
            heading += f"; the first {len(rows)} are shown"
        if len(names) > _MOST_COLUMNS:
            heading += f"; {_MOST_COLUMNS} of {len(names)} columns are shown"
            names = names[:_MOST_COLUMNS]
        lines: list[list[Any]] = [names, *([row.get(name) for name in names] for row in rows)]
        return heading, [list(map(_cell, line)) for line in lines]

    def text(self) -> str:
        heading, lines = self._shown()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        padded = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([heading, *padded]).rstrip()

    def html(self) -> str:
        heading, (names, *lines) = self._shown()

        def row(cells: list[str], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        # The classes keep a notebook from typesetting what lies between two dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(heading)}</p>'
            f"<table><thead>{row(names, 'th')}</thead>"
            f"<tbody>{''.join(row(line, 'td') for line in lines)}</tbody></table></div>"
        )


class Tabular:
    """Gives a result that has rows its table, in each form. `repr` stays complete."""

    def _table(self) -> Table:
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """The result as a pandas DataFrame. Each key of the metadata is a column `metadata.key`."""
        return self._table().frame()

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
