"""Spanseek: nearest-subspace search and classification. `__all__` is its public surface.

Importing the package is quick; numba and FAISS load when an engine is opened.
"""

import os
import warnings
from typing import Any

from spanseek.native.system import require_unix
from spanseek.readers.sets import VectorSet
from spanseek_client import Client, Collection, Limits, __version__

__all__ = ["VectorSet", "__version__", "open", "read"]


def open(data: str | os.PathLike[str], *, limits: Limits | None = None) -> Client:
    """Open a data folder in this process, creating it if need be, with no server.

    The result is a `Client` like any other, and the folder is one that `spanseek serve` can serve.
    One process at a time may hold a folder, and only its threads can use the client. The folder is
    free again once the client is closed, or nothing refers to it or its collections.
    `limits` default to those of a server.
    """
    require_unix()
    from spanseek.backends.local.catalog import LocalCatalog
    from spanseek.engine.engine import Engine

    catalog = LocalCatalog(data)
    engine = Engine(catalog, limits)
    catalog.close_when_dropped(engine)
    return Client._over(engine)


def read(
    *paths: str | os.PathLike[str], like: Collection | None = None, **options: Any
) -> list[VectorSet]:
    """Read files and folders as the command line does.

    Args:
        paths: Image folders, MATLAB and NumPy files, tables or WAV files.
        like: A collection whose dim and remembered preparation apply.
        options: The command line's, with `kind` for `--as`: `var="X"`, `size=32` or `(64, 48)`,
            `colour=True`, `group_column="last"`, `window=400` and so on.

    Whatever is skipped, such as stray files, is counted in a warning.
    """
    from spanseek.readers.feeding import context_for
    from spanseek.readers.reading import read_sets

    given = {name: value for name, value in options.items() if value is not None}
    if "size" in given:
        size = given["size"]
        given["size"] = list(size) if isinstance(size, tuple | list) else [size, size]
    given |= {name: str(given[name]) for name in ("group_column", "label_column") if name in given}
    context = context_for(like.info() if like else None, given)
    sets = list(read_sets(paths, context))
    if context.options.center:
        sets = [each.centred() for each in sets]
    for warning in context.warnings():
        warnings.warn(warning, stacklevel=2)
    return sets
