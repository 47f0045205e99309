"""Where a table's data starts, and what each of its columns is for."""

import re
from dataclasses import dataclass

from spanseek.readers.dialects import Row, is_number, usual_width
from spanseek.readers.sets import Context, ambiguous, unreadable
from spanseek_client.protocol.wording import quoted

_MISSING = {"na", "n/a", "#n/a", "nan", "inf", "-inf", "null", "none", "-", "?"}


@dataclass(frozen=True)
class Layout:
    first_line: int
    width: int
    names: list[str]
    values: list[int]
    group: int | None
    label: int | None

    def place(self, line: int, column: int) -> str:
        name = self.names[column] if column < len(self.names) else ""
        return f"row {line}, column {column + 1}" + (f" ({quoted(name)})" if name else "")


def _is_preamble(cells: list[str], width: int) -> bool:
    """A title or a header. A row of data with a fault in it must not pass for one."""
    filled = [cell for cell in cells if cell]
    if filled[0].startswith("#") and filled[0].lower() not in _MISSING:
        return len(filled) != width or not any(map(is_number, filled))
    if is_number(filled[0]) or all(cell.lower() in _MISSING for cell in filled[1:] or filled):
        return False
    return not any(map(is_number, filled)) or 2 * len(filled) < width


def _find_header(rows: list[Row], width: int, context: Context) -> tuple[int, list[str]]:
    """The position of the first row of data, and the columns' names."""
    options = context.options
    start = next((at for at, row in enumerate(rows) if not _is_preamble(row[1], width)), len(rows))
    if start == len(rows):
        raise unreadable("it holds no rows of numbers")
    above = rows[start - 1][1] if start else []
    titled = start - (len(above) >= width)
    if titled:
        context.note(f"took {titled} line{'s' * (titled > 1)} above the table as a title")
    if options.header is False:
        return start, []
    if len(above) >= width or (len(above) == width - 1 and width > 2):
        above = above[1:] if above[0] == "#" and len(above) > width else above
        names = [above[0].lstrip("# "), *above[1:]]
        return start, [""] * (width - len(names)) + names  # R leaves its row names' column unnamed
    first = rows[start][1]
    asked = [options.group_column, options.label_column]
    if options.header or any(name in first and not is_number(name) for name in asked if name):
        return start + 1, first
    numbers = [cell for cell in first if is_number(cell)]
    if len(numbers) > 2 and numbers == [str(at) for at in range(len(numbers))]:
        choices = {"--header": "it numbers the columns", "--no-header": "it is data"}
        raise ambiguous(f"row {rows[start][0]} counts 0, 1, 2 and so on; choose one:", choices)
    return start, []


def _position(wanted: str, names: list[str], width: int) -> int | None:
    """A column by name, by number from 1, or from the end by -1 or "last"."""
    for spelled in (names, [name.casefold() for name in names]):
        key = wanted if spelled is names else wanted.casefold()
        if key in spelled and not is_number(wanted):
            if spelled.count(key) > 1:
                raise unreadable(f"several columns are called {quoted(wanted)}; give a number")
            return spelled.index(key)
    number = {"first": "1", "last": "-1"}.get(wanted, wanted)
    if re.fullmatch(r"-?[1-9]\d*", number) and abs(int(number)) <= width:
        return int(number) - 1 if int(number) > 0 else width + int(number)
    return None


def _required(wanted: str, names: list[str], width: int) -> int:
    position = _position(wanted, names, width)
    if position is None or position >= width:
        known = f", or one of {quoted(names)}" if names else ""
        raise unreadable(f"there is no column {quoted(wanted)}; expected 1 to {width}{known}")
    return position


def _listed(wanted: str, names: list[str], width: int) -> list[int]:
    columns: list[int] = []
    for part in map(str.strip, wanted.split(",")):
        span = re.fullmatch(r"(\d+)-(\d+)", part)
        first, last = (
            _required(end, names, width) for end in (span.groups() if span else [part] * 2)
        )
        columns += range(first, last + 1)
    return columns


def find_layout(rows: list[Row], context: Context) -> Layout:
    """Read the layout from a table's first rows."""
    options = context.options
    start, names = _find_header(rows, usual_width(rows), context)
    data = [cells for _, cells in rows[start:]]
    if not data:
        raise unreadable("it holds no rows below its header")
    width = max(usual_width(rows[start:]), len(names))
    unused = set[int]()
    for at in range(width):
        cells, name = [row[at] if at < len(row) else "" for row in data], names[at : at + 1]
        if len(data) > 1 and not any((*cells, *name)) and at == len(unused):
            unused.add(at)  # an empty margin
        elif name == [""] and at == 0 and all(map(str.isdecimal, cells)):
            unused.add(at)
            context.note("took the first column, which has no name, as row numbers")

    def role(field: str) -> int | None:
        wanted = getattr(options, field)
        if wanted is None:
            return None
        if field in context.remembered:  # a query's file need not have the column
            plain = not options.window and width - len(unused) == options.dim
            return None if plain else _position(wanted, names, width)
        return _required(wanted, names, width)

    group, label = role("group_column"), role("label_column")
    values = [at for at in range(width) if at not in (group, label, *unused)]
    if options.columns and not ("columns" in context.remembered and len(values) == options.dim):
        values = [at for at in _listed(options.columns, names, width) if at not in (group, label)]
    if not values:
        raise unreadable("no column is left for the numbers")
    return Layout(rows[start][0], width, names, values, group, label)
