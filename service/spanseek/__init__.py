"""Spanseek: nearest-subspace search and classification. `__all__` is its public surface.

Importing the package is quick; numba and FAISS load when an engine is opened.
"""

import os

from spanseek_client import Client, Limits, __version__

__all__ = ["__version__", "open"]


def open(data: str | os.PathLike[str], *, limits: Limits | None = None) -> Client:
    """Open a data folder in this process, creating it if need be, with no server.

    The result is a `Client` like any other, and the folder is one that `spanseek serve` can serve.
    One process at a time may hold a folder: close the client, or use it in a `with` block.
    `limits` default to those of a server.
    """
    from spanseek.engine.catalog import LocalCatalog
    from spanseek.engine.engine import Engine

    return Client._over(Engine(LocalCatalog(data), limits))
