"""Results as files: CSV that a spreadsheet reads rightly, and NumPy arrays."""

import io
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.cli.tables import print_notes
from spanseek.model.spreadsheets import as_cell, csv_line
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.files import receiving


def require_suffix(path: Path | None, option: str, *suffixes: str) -> None:
    """Before the work, so that none is lost to a mistyped name."""
    if path and path.suffix.lower() not in suffixes:
        raise InvalidRequestError(f"{option} takes a name that ends in {' or '.join(suffixes)}")
    if path and not path.parent.is_dir():
        raise InvalidRequestError(f"{option}: there is no folder {path.parent}")


def require_apart(output: Path | None, paths: Iterable[Path]) -> None:
    for path in paths:
        if output and output.exists() and path.exists() and output.samefile(path):
            raise InvalidRequestError(f"--output would overwrite {path}, which is to be read")


def as_cells(ids: Sequence[str], kind: str = "ids") -> list[str]:
    """As `as_cell` gives them, with a note if that changes any."""
    cells = list(map(as_cell, ids))
    if marked := {cell for cell, id in zip(cells, ids, strict=True) if cell != id}:
        what = f"{len(marked):,} of the {kind}, such as {min(marked)}"
        print_notes([f"an apostrophe goes before {what}, so that a spreadsheet keeps them as text"])
    return cells


def rows_as_cells(rows: Sequence[Sequence[Any]], kind: str = "ids") -> list[list[Any]]:
    """`as_cells` for the text in some rows."""
    texts = list({cell for row in rows for cell in row if isinstance(cell, str)})
    cells = dict(zip(texts, as_cells(texts, kind), strict=True))
    return [[cells.get(cell, cell) for cell in row] for row in rows]


def write_csv(path: Path | None, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """To a file, or to standard output. Without a byte-order mark, Excel misreads all but ASCII."""
    if path is None:
        sys.stdout.writelines(csv_line(row).removesuffix("\r\n") + "\n" for row in [header, *rows])
        return
    lines = [csv_line(header), *map(csv_line, rows)]
    with receiving(path) as write:
        write(b"" if all(map(str.isascii, lines)) else "\ufeff".encode())
        for line in lines:
            write(line.encode())


def write_array(path: Path, array: NDArray[Any]) -> None:
    content = io.BytesIO()
    np.save(content, array)
    with receiving(path) as write:
        write(content.getvalue())
