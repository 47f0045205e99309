"""What a reader is told, and what it gives."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from numpy.typing import NDArray
from pydantic import Field

from spanseek_client import InvalidRequestError, LimitError
from spanseek_client.protocol.requests import Preparation
from spanseek_client.protocol.values import Count, Flag, Label

Kind = Literal["samples", "basis"]
Direction = Literal["rows", "columns"]


@dataclass(frozen=True)
class VectorSet:
    """One set read from a file or a folder. Exactly one of `samples` and `basis` is set."""

    id: str
    samples: NDArray[Any] | None = None
    """s x dim, vectors in rows."""
    basis: NDArray[Any] | None = None
    """dim x k, vectors in columns."""
    label: str | int | None = None
    metadata: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, id: str, kind: Kind | None, vectors: NDArray[Any], label: Any, metadata: dict[str, Any]
    ) -> Self:
        """A set of either kind, from its vectors in rows."""
        if kind == "basis":
            return cls(id, None, vectors.T, label, metadata)
        return cls(id, vectors, None, label, metadata)

    @property
    def vectors(self) -> NDArray[Any]:
        """The vectors in rows, whichever kind the set is."""
        matrix = self.samples if self.basis is None else self.basis.T
        if matrix is None:
            raise InvalidRequestError(f"{self.id} has neither samples nor a basis")
        return matrix

    @property
    def dim(self) -> int:
        return int(self.vectors.shape[1])

    def centred(self) -> "VectorSet":
        """The set with its mean sample subtracted. A basis stays as it is."""
        if self.samples is None:
            return self
        return replace(self, samples=self.samples - self.samples.mean(axis=0))


class ReadOptions(Preparation):
    """A collection's preparation, and the choices that concern only the files in hand."""

    kind: Kind | None = None
    vectors: Direction | None = None
    var: str | None = None
    label: Label | None = None
    header: Flag | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    dim: Count | None = None
    """The dim that the sets must have, which settles their orientation."""
    max_bytes: Count = Field(default=2 << 30)
    max_pixels: Count = Field(default=100_000_000)


@dataclass
class Context:
    """One run over some files: its options, which readers complete, and what it has to report."""

    options: ReadOptions
    remembered: frozenset[str] = frozenset()
    """The options that came from the collection, not from the user."""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def report(self) -> list[str]:
        """What the user should know about how the files were read."""
        return [*self.notes, *self.warnings()]

    def warnings(self) -> list[str]:
        """What was left out or assumed."""
        counts = [f"skipped {what}: {count:,}" for what, count in self.skipped.items() if count]
        return [*self.doubts, *counts]

    def check_size(self, shape: tuple[int, ...], item_bytes: int = 1) -> None:
        """Refuse an array before it is decompressed."""
        if (size := math.prod(shape) * item_bytes) > self.options.max_bytes:
            raise LimitError(
                f"it unpacks to {size:,} bytes or more, past the limit of "
                f"{self.options.max_bytes:,} (--max-bytes)"
            )


def unreadable(reason: str) -> InvalidRequestError:
    """The error for a file that cannot be read as it is. The caller adds the file's name."""
    return InvalidRequestError(reason, code="unreadable_file")


def ambiguous(question: str, choices: dict[str, str]) -> InvalidRequestError:
    """The error that lists a file's possible readings, each with the flag that picks it."""
    listed = "".join(f"\n  {flag}  {meaning}" for flag, meaning in choices.items())
    return InvalidRequestError(f"{question}{listed}", code="ambiguous_file")
