"""What a column's cells are, and their values as numbers or as labels."""

import datetime
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from spanseek.readers import values
from spanseek.readers.tables import spelling
from spanseek.readers.tables.source import Column
from spanseek.readers.tables.spelling import Decimal
from spanseek_client.protocol.wording import quoted

Content = Literal[
    "empty", "numbers", "vectors", "times", "true or false", "text", "amounts", "complex", "lists"
]

_PLAIN = re.compile(r"[-+0-9.eE]*")
_OF_ARRAYS: dict[str, Content] = {"b": "true or false", "c": "complex", "M": "times", "m": "times"}


class CellError(Exception):
    """A cell that is not what its column needs. The caller adds its place."""

    def __init__(self, row: int, reason: str) -> None:
        self.row, self.reason = row, reason


def _of_text(cell: str) -> Content:
    if (lower := cell.lower()) in spelling.MISSING:
        return "empty"
    if spelling.is_number(cell):
        return "numbers"
    if spelling.is_vector(cell):
        return "vectors"
    if spelling.COMPLEX.fullmatch(cell):
        return "complex"
    if spelling.AMOUNT.fullmatch(cell):
        return "amounts"
    if cell.startswith("[") and "..." in cell and spelling.is_vector(cell.replace("...", "")):
        return "vectors"  # which were cut short when printed, and will be refused
    return (
        "times"
        if spelling.TIME.fullmatch(cell)
        else "true or false"
        if lower in spelling.FLAGS
        else "text"
    )


def _of_list(cell: Any) -> Content:
    if not len(cell):
        return "empty"
    parts = {content(part) if not isinstance(part, str) else "text" for part in cell[:8]}
    return (
        "complex" if "complex" in parts else "vectors" if parts <= {"numbers", "empty"} else "lists"
    )


def content(cell: Any) -> Content:
    """What one cell holds."""
    if isinstance(cell, str):
        return _of_text(cell.strip())
    if isinstance(cell, bool | np.bool_):
        return "true or false"
    if isinstance(cell, list | tuple) or np.ndim(cell) > 0:
        return _of_list(cell)
    if cell is None or type(cell).__name__ in ("NAType", "NaTType") or cell != cell:
        return "empty"
    if isinstance(
        cell, datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64
    ):
        return "times"
    if isinstance(cell, complex | np.complexfloating):
        return "complex"
    return "numbers" if isinstance(cell, numbers.Number) else "text"


def column_content(cells: Column) -> Content:
    """What most of some cells hold. If half are numbers, the others are faults."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biufcMm":
        if cells.dtype.kind in _OF_ARRAYS:
            return _OF_ARRAYS[cells.dtype.kind]
        found: Content = "numbers" if cells.ndim == 1 else "vectors" if cells.ndim == 2 else "lists"
        return found if np.isfinite(cells).any() else "empty"
    if plain_numbers(cells, len(cells), "point") is not None:
        return "numbers"
    counts = Counter(map(content, cells))
    filled = counts.total() - counts.pop("empty", 0)
    if not filled or counts["complex"]:
        return "complex" if filled else "empty"
    if counts["numbers"] and 2 * (counts["numbers"] + counts["amounts"]) >= filled:
        return "numbers"
    return counts.most_common(1)[0][0]


def plain_numbers(cells: Any, count: int, decimal: Decimal) -> NDArray[Any] | None:
    """The quick way, for cells that are all text and all plainly written."""
    try:
        joined = "".join(cells)
        if decimal == "comma" and "." not in joined:
            cells, joined = [cell.replace(",", ".") for cell in cells], joined.replace(",", "")
        elif decimal == "comma":
            return None
        return values.parsed(cells, count) if _PLAIN.fullmatch(joined) else None
    except (TypeError, ValueError):
        return None


def _number(cell: Any, row: int, decimal: Decimal) -> str:
    """A cell as Python spells it."""
    if isinstance(cell, str) and (plain := spelling.plain_number(cell.strip(), decimal)):
        return plain
    found = content(cell)
    if found == "empty":
        return "nan"
    if found == "true or false":
        return str(spelling.FLAGS[str(cell).strip().lower()])
    if found == "numbers" and not isinstance(cell, str):
        return str(cell)
    hint = {
        "numbers": f" with a decimal {decimal}, as the rest are",
        "complex": ": complex numbers are read from .npy, .npz, .mat and HDF5 files, not tables",
        "amounts": "; save the column as plain numbers, or leave it out with --columns",
    }.get(found, " (for a column of text, give --label-column, --group-column or --columns)")
    raise CellError(row, f"{quoted(cell)} is not a finite number{hint}")


def as_numbers(cells: Column, decimal: Decimal) -> NDArray[Any]:
    """One float for each cell, and NaN for a missing one."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "biufc" and cells.ndim == 1:
        return values.floats(cells, "a column")
    if (plain := plain_numbers(cells, len(cells), decimal)) is not None:
        return plain
    if set(map(type, cells)) <= {int, float}:
        return values.floats(np.array(cells, np.float64), "a column")
    return values.parsed(
        (_number(cell, row, decimal) for row, cell in enumerate(cells)), len(cells)
    )


def as_vector(cell: Any, row: int = 0) -> NDArray[Any] | None:
    """A cell's vector, or None if it is missing."""
    if (found := content(cell)) == "empty":
        return None
    if found != "vectors":
        raise CellError(row, f"{quoted(cell)} is not a vector of real numbers")
    try:
        if isinstance(cell, str):
            parts = spelling.vector_parts(cell.strip())
            return values.parsed(parts, len(parts))
        vector = np.asarray(cell)
        return values.floats(vector.astype(float) if vector.dtype == object else vector, "a vector")
    except (TypeError, ValueError):
        cut = isinstance(cell, str) and "..." in cell
        reason = "was cut short by '...' when it was saved" if cut else "is not a vector of numbers"
        raise CellError(row, f"{quoted(cell)} {reason}") from None


def as_vectors(cells: Column, length: int) -> NDArray[Any]:
    """One row for each cell, of NaN for a missing one."""
    if isinstance(cells, np.ndarray) and cells.shape[1:] == (length,):
        return values.floats(cells, "a column")
    vectors = [as_vector(cell, row) for row, cell in enumerate(cells)]
    for row, vector in enumerate(vectors):
        if vector is not None and vector.shape != (length,):
            raise CellError(row, f"the vector has {vector.size} numbers, but others have {length}")
    absent = np.full(length, np.nan, np.float32)
    return np.array([absent if vector is None else vector for vector in vectors])


def as_text(cell: Any) -> str:
    """A group or a label as a text file would spell it. Empty if it is missing."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="backslashreplace")
    if isinstance(cell, str):  # "NA" and "none" are labels like any other
        return unicodedata.normalize("NFC", cell.strip())
    if content(cell) == "empty":
        return ""
    return str(int(cell) if isinstance(cell, float | np.floating) and cell.is_integer() else cell)


def as_sentence(text: str) -> str:
    """The same from every format and system, and valid Unicode."""
    valid = text.encode(errors="replace").decode().replace("\r\n", "\n")
    return unicodedata.normalize("NFC", valid.strip())


def as_keys(cells: Column) -> Iterable[Any]:
    """A column's cells as values that can be looked up, and that `as_text` takes."""
    if isinstance(cells, np.ndarray):
        return cells.astype(str).tolist() if cells.dtype.kind in "Mm" else cells.tolist()  # type: ignore[no-any-return]
    return cells
