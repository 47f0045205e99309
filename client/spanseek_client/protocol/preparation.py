"""What a collection remembers about how its files are read."""

from pydantic import Field

from spanseek_client.protocol.strict import Request
from spanseek_client.protocol.values import (
    Count,
    Flag,
    Size,
)


class Preparation(Request):
    """How a collection's files are turned into vectors. It has no effect on arrays sent as such."""

    size: Size | None = None
    """The width and height of images."""
    colour: Flag | None = None
    center: Flag | None = None
    window: Count | None = None
    lags: Count | None = None
    hop: Count | None = None
    sample_rate: Count | None = None
    columns: str | None = Field(default=None, max_length=4096)
    group_column: str | None = Field(default=None, max_length=1024)
    label_column: str | None = Field(default=None, max_length=1024)
