"""What a collection remembers about how its files are read."""

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from spanseek_client._errors import LimitError
from spanseek_client.protocol.strict import Request
from spanseek_client.protocol.values import Count, Flag, Size

FIXED = ("size", "colour", "window", "lags", "sample_rate", "center")
"""Sets that differ from their collection in one of these cannot be compared with its items."""

_LATER = (
    *("units", "encoder", "encoder_revision", "encoder_digest", "medium"),
    *("text_column", "frame_rate", "originals"),
)

# On Milvus, a collection's settings must fit one field of 64 KiB.
_NAMES_BYTES, _UNITS_BYTES = 48 << 10, 8 << 10


def _if_set(**limits: Any) -> Any:
    """A field that is left out while it has no value, as older clients refuse unknown ones."""
    return Field(default=None, exclude_if=lambda value: value is None, **limits)


def names_fit(names: list[str]) -> bool:
    """Whether a collection has room to remember these names of columns."""
    return len(json.dumps(names)) <= _NAMES_BYTES


def units_fit(units: dict[str, str]) -> bool:
    """The same for the units of channels."""
    return len(json.dumps(units)) <= _UNITS_BYTES


def other_encoding(own: Mapping[str, Any], kept: Mapping[str, Any]) -> str | None:
    """How a collection's vectors were made, if a set's preparation says that its own were not.

    Plain numbers name no encoder and no size, and may be anybody's embeddings.
    """
    if not all("encoder" in each or "size" in each for each in (own, kept)):
        return None
    if "encoder" not in kept:
        return "holds pixels, not an encoder's vectors" if "encoder" in own else None
    by = "encoder_digest" if "encoder_digest" in own.keys() & kept.keys() else "encoder"
    if own.get(by) != kept[by]:
        version = f"@{kept['encoder_revision'][:12]}" if "encoder_revision" in kept else ""
        return f"was filled by the encoder {kept['encoder']}{version}"
    if own.get("size") != kept.get("size") and (by == "encoder_digest" or "size" in kept):
        size = "size {}×{}".format(*kept["size"]) if "size" in kept else "the model's own size"
        return f"was filled with pictures at {size}"
    return None


class Preparation(Request):
    """How a collection's files are turned into vectors. It has no effect on arrays sent as such."""

    size: Size | None = None
    """The width and height of images."""
    colour: Flag | None = None
    center: Flag | None = None
    window: Count | None = None
    lags: Count | None = None
    hop: Count | None = None
    sample_rate: Count | Annotated[float, Field(gt=0, lt=1e9)] | None = None
    """In Hz."""
    columns: str | None = Field(default=None, max_length=4096)
    group_column: str | None = Field(default=None, max_length=1024)
    label_column: str | None = Field(default=None, max_length=1024)
    column_names: list[str] | None = _if_set(min_length=1, fail_fast=True)
    """The columns that gave the numbers, in order. Later tables are matched to them by name."""
    missing: Literal["drop", "fill"] | None = _if_set()
    """What becomes of a row with an empty cell."""
    labels_from: Literal["parent", "folder", "name"] | None = _if_set()
    group_pattern: str | None = _if_set(max_length=1024)
    """A regular expression. Files in whose names it finds the same text form one set."""
    label_pattern: str | None = _if_set(max_length=1024)
    """A regular expression that finds the label in a file's name."""
    units: dict[str, str] | None = _if_set()
    """By channel, those of the first files, to which later ones are converted.

    Files set it even if they state none. Without it, a filled collection reads files by the rules
    of earlier releases.
    """
    encoder: str | None = _if_set(min_length=1, max_length=1024)
    """The model that embeds pictures or sentences: its name at Hugging Face, or its folder."""
    encoder_revision: str | None = _if_set(pattern=r"^[0-9a-f]{40}$")
    """Its commit at Hugging Face."""
    encoder_digest: str | None = _if_set(pattern=r"^[0-9a-f]{64}$")
    """A SHA-256 sum of its files, by which it is known wherever it lies."""
    medium: Literal["pictures", "sentences"] | None = _if_set()
    """What the encoder was given."""
    text_column: str | None = _if_set(max_length=1024)
    """The column of sentences."""
    frame_rate: Annotated[float, Field(ge=1e-6, le=1e6)] | None = _if_set()
    """How many frames of each second of a clip are embedded."""
    originals: Flag | None = _if_set()
    """False keeps no sentences and no small pictures beside their vectors."""

    @property
    def gives_steps(self) -> bool:
        """Whether a set's rows are single steps in time, as in a series or in a run of frames."""
        return self.lags == 1 or (self.window is not None and self.lags is None)

    @property
    def gives_pixels(self) -> bool:
        """Whether the samples are pictures as they are."""
        return self.size is not None and self.encoder is None

    @property
    def later_fields(self) -> dict[str, Any]:
        """The values that older clients would refuse."""
        names = (*_LATER, "sample_rate") if type(self.sample_rate) is float else _LATER
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    @field_validator("sample_rate")
    @classmethod
    def _whole_if_it_can_be(cls, rate: float | None) -> float | None:
        return int(rate) if rate and not rate % 1 else rate

    @field_validator("column_names")
    @classmethod
    def _check_names(cls, names: list[str] | None) -> list[str] | None:
        if names and not names_fit(names):
            raise LimitError(f"the names are past the limit of {_NAMES_BYTES:,} bytes")
        return names

    @field_validator("units")
    @classmethod
    def _check_units(cls, units: dict[str, str] | None) -> dict[str, str] | None:
        if units and not units_fit(units):
            raise LimitError(f"the units are past the limit of {_UNITS_BYTES:,} bytes")
        return units
