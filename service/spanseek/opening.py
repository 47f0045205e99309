"""The package's two functions: opening a data folder, and reading files."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from spanseek.native.system import require_unix
from spanseek.readers.sets import VectorSet
from spanseek_client import Client, Collection, Limits


def open(
    data: str | os.PathLike[str], *, read_only: bool = False, limits: Limits | None = None
) -> Client:
    """Open a data folder in this process, creating it if need be, with no server.

    The result is a `Client` like any other, and the folder is one that `spanseek serve` can serve.
    One process at a time may write to a folder, and only its threads can use the client. The folder
    is free again once the client is closed, or nothing refers to it or its collections.

    Any number of processes may open an existing folder `read_only`, beside its writer or with none.
    Such a client changes no file, sees every write that was acknowledged before its call began, and
    works in a forked child or when pickled. A call that would write raises `AccessError`.

    `limits` default to those of a server.
    """
    require_unix()
    from spanseek.backends.local.catalog import LocalCatalog
    from spanseek.backends.local.follower.catalog import ReadOnlyCatalog
    from spanseek.engine.engine import Engine

    if read_only:
        return Client._over(Engine(ReadOnlyCatalog(data), limits))
    catalog = LocalCatalog(data)
    engine = Engine(catalog, limits)
    catalog.close_when_dropped(engine)
    return Client._over(engine)


def read(
    *paths: Any,
    text: str | Iterable[str] | None = None,
    like: Collection | None = None,
    **options: Any,
) -> list[VectorSet]:
    """Read files, folders and data frames as the command line does.

    The result can be passed as it is to a collection's `add`, `query_batch` and `classify_batch`.

    Args:
        paths: Files and folders of any format that the command line reads, or DataFrames.
        text: Sentences for an encoder, each of which becomes a set.
        like: A collection whose dim and remembered preparation apply.
        options: The command line's, with `kind` for `--as`: `var="X"`, `size=32` or `(64, 48)`,
            `labels_from="folder"`, `group_column="last"`, `columns=["x", "y"]` and so on.
            `center=False` leaves the samples as they are, even for a collection that centres them.
            `encoder` is a model's name or folder, or a function from a list of Pillow's images or
            of strings to a matrix with a row for each.

    Whatever is left out or assumed, such as stray files or a column of times, gives a warning.
    """
    from spanseek.readers.feeding import as_read, context_for, labels_of
    from spanseek.readers.reading import read_sets
    from spanseek.readers.typed import Typed

    given = _as_typed(options)
    leave_as_they_are = given.get("center") is False
    if like and leave_as_they_are:
        del given["center"]
    context = context_for(like.info() if like else None, given, labels_of(like))
    sources = paths if text is None else (*paths, Typed.of(text))
    sets = as_read(list(read_sets(sources, context)), context)
    for warning in context.warnings():
        warnings.warn(warning, stacklevel=2)
    return list(map(_centred, sets)) if context.options.center and not leave_as_they_are else sets


def _centred(each: VectorSet) -> VectorSet:
    if each.samples is None:
        return each
    return replace(each.centred(), mean=each.samples.mean(axis=0))


def _as_typed(options: dict[str, Any]) -> dict[str, Any]:
    """Python's ways of giving an option, as the command line gives it."""
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if name == "size":
            given[name] = list(value) if isinstance(value, tuple | list) else [value, value]
        elif name in ("include", "exclude"):
            given[name] = [value] if isinstance(value, str) else list(value)
        elif name == "columns" and isinstance(value, Iterable) and not isinstance(value, str):
            given[name] = ",".join(map(str, value))
        elif name in ("group_column", "label_column", "text_column", "columns", "sheet"):
            given[name] = str(value)
        elif name == "encoder" and isinstance(value, os.PathLike):
            given[name] = os.path.abspath(os.path.expanduser(value))
    return given
