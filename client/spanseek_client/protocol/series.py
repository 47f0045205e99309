"""How a collection turns the steps of a series into samples."""

from typing import Annotated, Any, Literal, Self

from numpy.typing import NDArray
from pydantic import Field, PrivateAttr, model_validator

from spanseek_client._errors import InvalidRequestError
from spanseek_client.protocol.strict import Request
from spanseek_client.protocol.values import Count, Flag, Seed

LIFTED_DIM = 512
WINDOW_KINDS = 16
"""The lift takes windows of 8 spans, each as it is and less its own mean."""
MOST_LIFTED_CHANNELS = 4096

_Size = Annotated[float, Field(ge=1e-100, le=1e100)]
_Level = Annotated[float, Field(ge=-1e100, le=1e100)]
_OF_THE_LIFT = ("length", "outline", "offset", "scale", "radii", "seed")


class Series(Request):
    """With this setting, `dim` is the number of channels, and `samples` are steps in order."""

    form: Literal["runs", "lift"]
    """A sample is a run of consecutive steps, or random features of the windows about one step."""
    lags: Count = 1
    """The steps in a run. With 1, the steps themselves are the samples."""
    length: Annotated[int, Field(ge=1, le=1 << 24)] | None = None
    """The lift stretches every series to this many steps."""
    outline: Flag = False
    """Whether the lift smooths its wide windows, and notes where in the series each one lies."""
    offset: list[_Level] | None = Field(default=None, fail_fast=True)
    """The lift subtracts this from each channel."""
    scale: list[_Size] | None = Field(default=None, fail_fast=True)
    """It then divides each channel by this."""
    radii: list[_Size] | None = Field(
        default=None, min_length=WINDOW_KINDS, max_length=WINDOW_KINDS
    )
    """The usual size of each kind of window. Default: that of standard noise."""
    seed: Seed = 0
    """Seeds the lift's random weights, which are then stored."""

    _weights: NDArray[Any] | None = PrivateAttr(default=None)

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        for name in _OF_THE_LIFT if self.form == "runs" else ("lags",):
            if getattr(self, name) != type(self).model_fields[name].default:
                raise InvalidRequestError(f"{name} does not apply to the form {self.form}")
        if self.form == "lift" and self.length is None:
            raise InvalidRequestError("the lift needs length, the usual number of steps")
        return self

    def check_channels(self, channels: int) -> None:
        """Refuse a setting that is not for this many."""
        for name, values in {"offset": self.offset, "scale": self.scale}.items():
            if values is not None and len(values) != channels:
                raise InvalidRequestError(
                    f"series.{name}: got {len(values):,} numbers, expected one for each of the "
                    f"{channels:,} channels that dim gives",
                    code="dim_mismatch",
                )
        if self.form == "lift" and channels > MOST_LIFTED_CHANNELS:
            raise InvalidRequestError(
                f"series: the lift takes up to {MOST_LIFTED_CHANNELS:,} channels, not {channels:,}"
            )

    @property
    def is_plain(self) -> bool:
        """Whether the steps are the samples."""
        return self.form == "runs" and self.lags == 1

    def sample_dim(self, channels: int) -> int:
        """The length of the samples that it gives."""
        return LIFTED_DIM if self.form == "lift" else self.lags * channels

    def fields(self) -> dict[str, Any]:
        """As `create_collection` takes it."""
        return self.model_dump(exclude_defaults=True)

    @property
    def weights(self) -> NDArray[Any] | None:
        """Only the service has them."""
        return self._weights

    def with_weights(self, weights: NDArray[Any]) -> Self:
        """A copy that has them."""
        (copy := self.model_copy())._weights = weights
        return copy

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Series) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.form, self.lags, self.length))

    def __str__(self) -> str:
        if self.form == "lift":
            return "lifted windows" + (", in outline" if self.outline else "")
        return "single steps" if self.is_plain else f"runs of {self.lags} steps"
