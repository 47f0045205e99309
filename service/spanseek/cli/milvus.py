"""The options that say how to reach Milvus, shared by `serve` and `copy`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from spanseek.backends.milvus.address import Address
from spanseek.cli.settings import setting
from spanseek_client import InvalidRequestError, UnavailableError

if TYPE_CHECKING:
    from spanseek.model.backend import Catalog

PANEL = "Milvus"


def _option(name: str, text: str, **more: Any) -> Any:
    return setting(f"milvus_{name}", text, PANEL, **more)


_FILE = {"exists": True, "dir_okay": False}

Token = Annotated[str | None, _option("token", "A token, or user:password. Prefer the variable.")]
Database = Annotated[str | None, _option("database", "An existing database.")]
CaFile = Annotated[Path | None, _option("ca_file", "Who signed Milvus's certificate.", **_FILE)]
Certfile = Annotated[Path | None, _option("certfile", "Our certificate, for mutual TLS.", **_FILE)]
Keyfile = Annotated[Path | None, _option("keyfile", "Its key.", **_FILE)]
Nprobe = Annotated[
    int | None,
    _option(
        "nprobe",
        "Give new collections an inverted file, and search this many of its 1024 lists.",
        min=1,
        max=1024,
    ),
]
Shards = Annotated[int, _option("shards", "Write channels of a new collection.", min=1, max=16)]


def open_milvus(address: Address, nprobe: int | None, shards: int) -> "Catalog":
    """A server may come up later, but a Milvus Lite file that does not open now never will."""
    from spanseek.backends.milvus.catalog import MilvusCatalog

    catalog = MilvusCatalog(address, nprobe, shards)
    if address.is_file:
        try:
            catalog.check_ready()
        except UnavailableError as error:
            catalog.close()
            raise InvalidRequestError(
                f"{error}. A Milvus Lite file needs an existing folder, and one process at a time"
            ) from None
    return catalog
