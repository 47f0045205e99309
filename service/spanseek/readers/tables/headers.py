"""Where a table's data starts, and which of the lines above it names the columns."""

import itertools
import re
from collections import Counter

import numpy as np

from spanseek.readers.sets import Context, ambiguous, unreadable
from spanseek.readers.tables.dialects import Row
from spanseek.readers.tables.spelling import AMOUNT, MISSING, TIME, is_data, is_number, plain_number
from spanseek.readers.values import EMBED_FIRST
from spanseek_client.protocol.inputs.sets import name_key

_UNIT = re.compile(
    r"[\[(].*[\])]|.*[/%°²^].*|[mkcµμunh]?(?:m|s|g|V|A|T|W|Pa|Hz)|sec(?:onds)?|deg(?:rees)?|rad|dB"
    r"|px|a\.u\.|units?|(?:float|int)\d*|double|number|numeric|str(?:ing)?|text|continuous|-"
)


def _is_preamble(cells: list[str], width: int) -> bool:
    """A title or a header. A row of data with a fault in it must not pass for one."""
    filled = [cell for cell in cells if cell]
    if filled[0][0] in "#%" and filled[0].lower() not in MISSING:
        return len(filled) != width or not any(map(is_data, filled))
    if is_data(filled[0]) or all(cell.lower() in MISSING for cell in filled[1:] or filled):
        return False
    if any(map(AMOUNT.fullmatch, filled)) or (len(filled) > 1 and TIME.fullmatch(filled[0])):
        return 2 * len(filled) < width
    return not any(map(is_data, filled)) or 2 * len(filled) < width


def _shape(cells: list[str]) -> tuple[int, ...]:
    return tuple(at for at, cell in enumerate(cells) if is_data(cell))


def _is_names(cells: list[str], width: int) -> bool:
    named = [cell for cell in cells if cell.lower() not in MISSING]
    return (
        len(named) >= max(1, width - 1)
        and len(cells) >= width
        and _is_preamble(cells, width)
        and not _shape(cells)
    )


def _first_data(rows: list[Row], width: int) -> int:
    """Lines such as "Rate,250" look like data, but not if a header comes between them and it."""
    start = next((at for at, row in enumerate(rows) if not _is_preamble(row[1], width)), len(rows))
    if start == len(rows):
        text = "".join(cell for _, cells in rows for cell in cells)
        if sum(map(str.isalpha, text)) > 2 * sum(map(str.isdigit, text)) and len(rows) > 1:
            raise unreadable(f"it holds only text, and no column of numbers; {EMBED_FIRST}")
        raise unreadable(
            "it holds no rows of numbers; if its delimiter is unusual, give --delimiter"
        )
    if 0 < start < len(rows) - 1 and all(_UNIT.fullmatch(cell or "-") for cell in rows[start][1]):
        start += not _shape(rows[start][1])  # units, some of which are a dash
    shapes = [_shape(cells) for _, cells in rows]
    usual = Counter(filter(None, shapes[len(rows) // 2 :])).most_common(1)
    first_usual = shapes.index(usual[0][0]) if usual else 0
    headers = [at for at in range(start, first_usual) if _is_names(rows[at][1], width)]
    if headers and not any(_is_names(cells, width) and width > 2 for _, cells in rows[:start]):
        later = (
            at for at in range(headers[0], first_usual) if not _is_preamble(rows[at][1], width)
        )
        return next(later, first_usual)
    return start


def _as_names(cells: list[str], width: int) -> list[str]:
    cells = cells[1:] if cells[0] in ("#", "%") and len(cells) > width else cells
    names = [cells[0].lstrip("#% ") or cells[0], *cells[1:]]
    return [""] * (width - len(names)) + names  # R leaves its row names' column unnamed


def _best_names(headers: list[list[str]], context: Context) -> list[str]:
    """Of several header rows, such as names and their units, the most telling one."""
    options = context.options
    asked = [options.group_column, options.label_column, *(options.columns or "").split(",")]
    wanted = {name_key(name) for name in [*asked, *(options.column_names or [])] if name}

    def merit(names: list[str]) -> tuple[int, float, int]:
        keys = set(map(name_key, names)) - {""}
        units = sum(bool(_UNIT.fullmatch(name)) for name in set(names))
        return len(keys & wanted), len(keys) - units / 2, -sum(name.count(" ") for name in names)

    best = max(reversed(headers), key=merit)
    repeated = Counter(best)
    if len(headers) > 1 and max(repeated.values()) > 1:  # such as "nose, nose" above "x, y"
        levels = itertools.zip_longest(*headers, fillvalue="")
        joined = [" ".join(filter(None, column)) for column in levels]
        return [name if repeated[name] == 1 else joined[at] for at, name in enumerate(best)]
    return best


def _is_even(cells: list[str]) -> bool:
    """Whether the numbers in a row rise by equal steps, as wavelengths that name columns do."""
    found = [float(plain) for cell in cells if (plain := plain_number(cell, "point"))]
    steps = np.diff(found)
    return len(found) > 3 and steps[0] > 0 and bool(np.allclose(steps, steps[0], rtol=0.02))


def _numbered_header(rows: list[Row], context: Context) -> bool:
    """Whether a first row with numbers in it is a header all the same."""
    (line, first), below = rows[0], [cells for _, cells in rows[1:]]
    asked = [context.options.group_column, context.options.label_column]
    if any(name in first and not is_number(name) for name in asked if name):
        return True
    found = [cell for cell in first if is_number(cell)]
    counts = any(found == [str(at + start) for at in range(len(found))] for start in (0, 1))
    words = [
        at for at, cell in enumerate(first) if not is_data(cell) and cell.lower() not in MISSING
    ]
    over_numbers = any(all(is_number(row[at]) for row in below if at < len(row)) for at in words)
    if counts and len(found) > 1 and below and (found[0] == "0" and (over_numbers or not first[0])):
        return True  # as pandas names them
    if len(found) > 2 and counts and found[0] == "0":
        question = f"row {line} counts 0, 1, 2 and so on"
    elif words and below and _is_even(first) and not any(map(_is_even, below[:3])):
        question = f"the numbers in row {line} rise by equal steps"
    else:
        return False
    choices = {"--header": "it names the columns", "--no-header": "it is data"}
    raise ambiguous(f"{question}; choose one:", choices)


def find_header(rows: list[Row], width: int, context: Context) -> tuple[int, list[str]]:
    """The position of the first row of data among a table's first rows, and the columns' names."""
    options, start = context.options, _first_data(rows, width)
    if options.header and options.skip_lines:
        return 1, _as_names(rows[0][1], width)
    above = [cells for _, cells in rows[:start]]
    headers: list[list[str]] = []
    for cells in reversed(above):
        if len(cells) >= width and not (headers and (_shape(cells) or cells[0][:1] in ("#", "%"))):
            headers.insert(0, _as_names(cells, width))
        elif headers:
            break
        elif len(cells) == width - 1 > 1 and not any(len(each) >= width for each in above[-3:]):
            headers.append(_as_names(cells, width))
            break
        elif len(above) > 1 and not any(_is_names(each, width) for each in above[-3:]):
            break
    if options.header is False:
        headers = []
    context.settle(skip_lines=start - bool(headers))
    if titles := start - bool(headers):
        context.note(
            f"passed over {titles} line{'s' * (titles > 1)} of titles or units above the data"
        )
    if headers:
        return start, _best_names(headers, context)
    if options.header or (options.header is None and _numbered_header(rows[start:], context)):
        return start + 1, rows[start][1]
    return start, []
