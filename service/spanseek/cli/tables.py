"""What the commands print. Users' text is never markup, and never a terminal's control code."""

import json
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from spanseek.encoders import progress

_PATIENCE = 1.5  # seconds


def printable(value: object) -> str:
    """A value as text on one line."""
    text = "" if value is None else str(value)
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """The first `left` columns are aligned left, and the others right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for at, name in enumerate(header):
        table.add_column(
            Text(printable(name)), justify="left" if at < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 10_000, highlight=False).print(table)


def print_json(document: Any) -> None:
    print(json.dumps(document))


def print_notes(notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
    """On standard error, which leaves the output itself fit for a pipe."""
    for kind, lines in (("note", notes), ("warning", warnings)):
        for line in lines:
            print(f"{kind}: {printable(line)}", file=sys.stderr)


@contextmanager
def doing(what: str) -> Iterator[None]:
    """For a step that cannot tell how far it has come. A terminal is told of it if it is slow."""
    timer = threading.Timer(_PATIENCE, print_notes, [[f"{what} ..."]])
    timer.daemon = True
    if sys.stderr.isatty():
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


@contextmanager
def progress_bar(verb: str, unit: str = "") -> Iterator[Callable[..., None]]:
    """Gives a function to call with what is done and the total. Shows only in a terminal.

    The bar also counts items: one for each call, unless the call gives their number so far. An
    encoder's work gets a bar of its own, or outside a terminal a line now and then.
    """
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TextColumn("{task.fields[count]:,}{task.fields[unit]}"),
        TimeRemainingColumn(),
    )
    hidden, count = not sys.stderr.isatty(), 0
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=hidden) as bar:
        task = bar.add_task(verb, total=None, count=0, unit=unit)

        def advance(done: int, total: int, items: int | None = None) -> None:
            nonlocal count
            count = count + 1 if items is None else items
            bar.update(task, completed=done, total=total if total > 1 else None, count=count)

        def show(embedding: progress.Count) -> None:
            row = rows[0] if rows else bar.add_task("Embedding", count=0, unit="")
            rows[:] = [row]
            unit = f" of {embedding.total:,}" if embedding.total else ""
            bar.update(row, completed=embedding.done, total=embedding.total, count=embedding.done)
            bar.update(row, unit=f"{unit} {embedding.medium}")

        rows: list[TaskID] = []
        token = progress.WATCHER.set(progress.in_lines if hidden else show)
        try:
            yield advance
        finally:
            progress.WATCHER.reset(token)
