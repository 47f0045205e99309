"""What a server allows. Each limit is well above real use, and each can be changed."""

from pydantic import ConfigDict, Field

from spanseek_client._errors import LimitError
from spanseek_client.protocol.replies import Reply

TOO_MUCH_WORK = "too_much_work"


class Limits(Reply):
    """The server's limits."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    max_body_bytes: int = Field(default=64 << 20, ge=1)
    """Bytes in a JSON request."""
    max_json_values: int = Field(default=1 << 24, ge=1)
    """Values in a JSON request; a key counts 4 and a list or object 8."""
    max_snapshot_bytes: int = Field(default=1 << 40, ge=1)
    """Bytes in a snapshot to restore."""
    max_collections: int = Field(default=1000, ge=1)
    """Collections on the server."""
    max_dim: int = Field(default=1 << 18, ge=1)
    """A collection's dim."""
    max_rank: int = Field(default=1024, ge=1)
    """A subspace's rank."""
    max_features: int = Field(default=1 << 17, ge=1)
    """A collection's features."""
    max_probe_bytes: int = Field(default=512 << 20, ge=1)
    """Memory for one collection's probes."""
    max_batch: int = Field(default=10_000, ge=1)
    """Items, queries or ids in one request."""
    max_limit: int = Field(default=10_000, ge=1)
    """Hits, neighbours or listed items."""
    max_metadata_bytes: int = Field(default=64 << 10, ge=1)
    """One item's metadata, as JSON."""
    max_metadata_depth: int = Field(default=16, ge=1, le=64)
    """Nesting of metadata."""
    max_filter_bytes: int = Field(default=1 << 20, ge=1)
    """A filter, as JSON."""
    max_filter_terms: int = Field(default=512, ge=1)
    """Keys in a filter."""
    max_filter_depth: int = Field(default=24, ge=1, le=64)
    """Nesting of a filter's objects and lists."""
    max_work: int = Field(default=10**12, ge=1)
    """Arithmetic for one request; the default is about half a minute of one core."""
    max_pending: int = Field(default=256, ge=1)
    """Requests in progress at once with one key. Backups are counted apart from the rest."""


def enforce(limits: Limits, name: str, value: float, what: str, status: int = 422) -> None:
    """Refuse a value that is past the limit called `name`."""
    if value > (most := getattr(limits, name)):
        raise LimitError(
            f"{what} is {value:,.0f}, past the limit {name} of {most:,} (SPANSEEK_{name.upper()})",
            code=TOO_MUCH_WORK if name == "max_work" else None,
            status=status,
        )
