"""Which row of a table of sentences names its columns. Names are words, as the data are."""

from spanseek.readers.sets import Context, ambiguous
from spanseek.readers.tables import spelling
from spanseek.readers.tables.dialects import Row
from spanseek.readers.tables.labelling import CLASS_NAMES, TEXT_NAMES
from spanseek_client.protocol.inputs.sets import name_key

_MOST_TITLES = 10
_USUAL = {*TEXT_NAMES, *CLASS_NAMES, "id"}


def _given_names(context: Context) -> set[str]:
    options = context.options
    given = (options.text_column, options.label_column, options.group_column)
    names = {name_key(name) for name in given if name and not spelling.is_number(name)}
    return names - {"first", "last"}


def _is_value(cell: str) -> bool:
    return spelling.is_number(cell) or bool(spelling.TIME.fullmatch(cell))


def _is_sentence(cell: str) -> bool:
    return len(cell.split()) > 3 or cell[-1:] in (".", "?", "!")


def _above_columns(rows: list[Row]) -> list[tuple[str, list[str]]]:
    """Each filled cell of the first row, with the filled ones below it."""
    first, *others = (cells for _, cells in rows)
    below = [cells for cells in others if cells != first]
    return [
        (cell, [cells[at] for cells in below if cells[at : at + 1] not in ([], [""])])
        for at, cell in enumerate(first)
        if cell
    ]


def named_row(rows: list[Row], context: Context) -> int | None:
    """The first that is a header by the names in it. A label may also be "question" or "topic"."""
    given, fullest = _given_names(context), 0
    for at in range(min(len(rows), _MOST_TITLES)):
        pairs = _above_columns(rows[at:])
        names = {name_key(cell.lstrip("# ")) for cell, column in pairs if cell not in column}
        # Below a row that is as full, and so could be data, one name is not enough.
        needed = 1 if fullest < len(pairs) else 2
        is_plain = not any(_is_sentence(cell) for cell, _ in pairs)
        if len(names & _USUAL) >= needed + (not is_plain) or (
            names & given and len(pairs) >= needed
        ):
            return at
        fullest = max(fullest, len(pairs))
    return None


def _is_header(rows: list[Row]) -> bool | None:
    """Of a first row without known names. None if that cannot be told."""
    pairs = _above_columns(rows)
    if len(rows) == 1 or any(cell in column or _is_value(cell) for cell, column in pairs):
        return False
    if any(column and all(map(_is_value, column)) for _, column in pairs):
        return True
    if any(_is_sentence(cell) for cell, _ in pairs):
        # A survey's header is a question. It is suspect above a few labels, as it has none of them.
        is_odd = any(0 < 2 * len(set(column)) <= min(len(column), 60) for _, column in pairs)
        return None if is_odd or any(name_key(cell) in _USUAL for cell, _ in pairs) else False
    # One word above sentences is a name. Above single words, it could be anything.
    for cell, column in pairs:
        if " " not in cell and 2 * sum(" " in each for each in column) > len(column):
            return True
    return None


def find_header(rows: list[Row], is_plain_text: bool, context: Context) -> int:
    """The position of the first row of data. A plain text has a header only if the user says so."""
    has_header, at = context.options.header, named_row(rows, context)
    if has_header is None and is_plain_text:
        has_header = at is not None and "text_column" in context.asked
    elif has_header is None:
        has_header = at is not None or _is_header(rows)
    if has_header is None:
        choices = {"--header": "it names the columns", "--no-header": "it is data"}
        raise ambiguous(f"row {rows[0][0]} could be a header; choose one:", choices)
    if has_header and at:
        context.note(f"passed over {at} line{'s' * (at > 1)} of titles above the data")
    return (at or 0) + 1 if has_header else 0
