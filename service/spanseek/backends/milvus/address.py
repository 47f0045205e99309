"""Where Milvus is, and how to be let in."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from spanseek_client import InvalidRequestError


def _is_server(uri: str) -> bool:
    try:
        parts = urlsplit(uri)
        if parts.scheme == "unix":
            return bool(parts.path)
        located = bool(parts.hostname) and parts.port != 0 and "@" not in parts.path
    except ValueError:
        return False
    return located and parts.scheme in ("http", "https", "tcp")


@dataclass(frozen=True)
class Address:
    """The URI is one that pymilvus takes: a server's, a Unix socket's, or a Milvus Lite file's."""

    uri: str = field(repr=False)
    token: str | None = field(default=None, repr=False)
    database: str | None = None
    ca_file: Path | None = None
    certfile: Path | None = None
    keyfile: Path | None = None

    def __post_init__(self) -> None:
        if self.is_file:
            if not re.fullmatch(r"[A-Za-z0-9_.-]{1,36}", Path(self.uri).name):
                raise InvalidRequestError(
                    "a Milvus Lite file's name is at most 36 ASCII letters, digits, '_', '-' and "
                    f"'.'; got {self}"
                )
            if self.database:
                raise InvalidRequestError("a Milvus Lite file has no databases to choose from")
        elif self.uri.endswith(".db") or not _is_server(self.uri):
            raise InvalidRequestError(
                "expected a Milvus URI like http://127.0.0.1:19530, https://host or unix:/path, or "
                f"a Milvus Lite file that ends in .db; got {self}"
            )
        if (self.certfile or self.keyfile) and not (
            self.certfile and self.keyfile and self.ca_file
        ):
            raise InvalidRequestError(
                "mutual TLS needs all of --milvus-certfile, --milvus-keyfile and --milvus-ca-file"
            )
        if self.ca_file and not self.uri.startswith("https:"):
            raise InvalidRequestError("--milvus-ca-file needs a URI that starts with https://")

    def __str__(self) -> str:
        """The URI without its password."""
        return self.uri if self.is_file else re.sub(r"^(\w+://)?.*@", r"\1", self.uri)

    @property
    def is_file(self) -> bool:
        return self.uri.endswith(".db") and "://" not in self.uri

    @property
    def is_local(self) -> bool:
        """Whether it is a file's or a Unix socket's, and so may be Milvus Lite's."""
        return self.is_file or self.uri.startswith("unix:")

    def client_options(self) -> dict[str, Any]:
        """The arguments of pymilvus's client."""
        files = {"server_pem_path": self.ca_file}
        if self.certfile:
            files = {
                "ca_pem_path": self.ca_file,
                "client_pem_path": self.certfile,
                "client_key_path": self.keyfile,
            }
        options = {"uri": self.uri, "token": self.token, "db_name": self.database, **files}
        return {name: str(value) for name, value in options.items() if value}
