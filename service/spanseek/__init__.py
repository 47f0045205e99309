"""Spanseek: nearest-subspace search and classification. `__all__` is its public surface.

Importing the package is quick. NumPy, numba and FAISS load when they are first needed.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spanseek.opening import open, read
    from spanseek.readers.sets import VectorSet
    from spanseek_client import __version__

__all__ = ["VectorSet", "__version__", "open", "read"]

_HOMES = {
    **dict.fromkeys(("open", "read", "VectorSet"), "spanseek.opening"),
    **dict.fromkeys(("Client", "Collection", "Limits", "__version__"), "spanseek_client"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spanseek' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
