"""A collection's warnings, each with the command that mends it."""

import shlex
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from spanseek.cli.tables import print_notes
from spanseek.readers.sets import flag
from spanseek_client import Client
from spanseek_client.protocol.replies import Caution
from spanseek_client.protocol.values import DEFAULT_COLLECTION


def where(collection: str, url: str | None, data: object) -> list[str]:
    """The options that reach the same collection, but for a URL with a password."""
    words = [] if collection == DEFAULT_COLLECTION else ["--collection", collection]
    if data:
        return [*words, "--data", str(data)]
    return [*words, "--url", url] if url and "@" not in url else words


def as_text(caution: Caution, place: list[str]) -> str:
    if caution.remedy is None:
        return caution.message
    options = [
        word for name, value in caution.arguments.items() for word in (flag(name), str(value))
    ]
    command = shlex.join(["spanseek", caution.remedy, *options, *place])
    return f"{caution.message} To mend this, run: {command}"


def print_cautions(cautions: Iterable[Caution], place: list[str]) -> None:
    print_notes([], [as_text(each, place) for each in cautions])


def heard_by(db: Client, collection: str) -> list[Caution]:
    """Those that were in the replies so far."""
    return list(db._cautions.heard.get(collection, {}).values())


@contextmanager
def printing_notes() -> Iterator[None]:
    """The SDK gives the notes of a copy or of a change as Python's warnings."""
    with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as notes:
        yield
    print_notes(str(note.message) for note in notes)
