"""An encoder as the readers use it, be it a model, a server's model or a user's function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanseek_client import InvalidRequestError

Medium = Literal["pictures", "sentences"]

FOR_PICTURES, FOR_SENTENCES = "facebook/dinov2-small", "sentence-transformers/all-MiniLM-L6-v2"
"""The models that messages suggest."""


class Batch(NamedTuple):
    medium: Medium
    inputs: list[Any]
    """Pillow's images in RGB, or strings."""
    side: int | None = None
    """The size at which the pictures are seen. None is the model's own."""


class Embedded(NamedTuple):
    vectors: NDArray[np.float32]
    cut: NDArray[np.bool_]
    """Which inputs were too long, so that only their start counts."""

    @classmethod
    def whole(cls, vectors: NDArray[np.float32]) -> "Embedded":
        return cls(vectors, np.zeros(len(vectors), bool))


@dataclass(frozen=True)
class Encoder:
    name: str
    embed: Callable[[Batch], Embedded]
    at_once: int
    """The inputs in a batch. An interruption loses no more than that."""
    medium: Medium | None = None
    """None for a function, which is given whatever is read."""
    revision: str | None = None
    """The commit, if it came from the hub."""
    digest: str | None = None
    """Of the model's files. A function has none, so its vectors cannot be cached."""
    caveat: str | None = None


class Wanted(NamedTuple):
    """A model as a user names it, and what a collection remembers of it."""

    name: str
    revision: str | None = None
    digest: str | None = None


def refused(reason: str) -> InvalidRequestError:
    """The error for a model that is there, but must not or cannot be used."""
    return InvalidRequestError(reason, code="encoder_refused")


def unavailable(reason: str) -> InvalidRequestError:
    """The error for a model that is not to be had."""
    return InvalidRequestError(reason, code="encoder_unavailable")


def failed(name: str, error: Exception) -> InvalidRequestError:
    """The error for whatever a model's library, or a user's function, has raised."""
    cause = " ".join(str(error).split())[:400]
    message = f"the encoder {name} failed with {type(error).__name__}: {cause}"
    return InvalidRequestError(message, code="encoder_failed")
