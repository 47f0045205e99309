"""Finding columns by what the user calls them."""

import re

from spanseek.readers.sets import unreadable
from spanseek.readers.tables.source import Table
from spanseek.readers.tables.spelling import is_number
from spanseek_client.protocol.inputs.sets import name_key
from spanseek_client.protocol.wording import quoted


def by_name(wanted: str, table: Table) -> int | None:
    """A column by its very name, or else in any case."""
    if is_number(wanted) and not table.typed:
        return None
    for names, key in ((table.names, wanted), (list(map(name_key, table.names)), name_key(wanted))):
        if names.count(key) > 1:
            raise unreadable(f"several columns are called {quoted(wanted)}; give a number")
        if key in names:
            return names.index(key)
    return None


def position(wanted: str, table: Table) -> int | None:
    """A column by name, by number from 1, or from the end by -1 or "last"."""
    if (found := by_name(wanted, table)) is not None:
        return found
    number = {"first": "1", "last": "-1"}.get(wanted, wanted)
    if re.fullmatch(r"-?[1-9]\d{0,8}", number) and abs(int(number)) <= table.width:
        return int(number) - 1 if int(number) > 0 else table.width + int(number)
    return None


def required(wanted: str, table: Table) -> int:
    if (found := position(wanted, table)) is None:
        known = f", or one of {quoted(table.names)}" if table.names else ""
        raise unreadable(f"there is no column {quoted(wanted)}; expected 1 to {table.width}{known}")
    return found


def listed(wanted: str, table: Table) -> list[int]:
    """The columns in a list such as "x,y" or "2-65"."""
    columns: list[int] = []
    for part in map(str.strip, wanted.split(",")):
        span = by_name(part, table) is None and re.fullmatch(r"(\d+)-(\d+)", part)
        first, last = (required(end, table) for end in (span.groups() if span else [part] * 2))
        columns += range(first, last + 1)
    return columns
