"""What a reader is told, and what it gives."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Self

from numpy.typing import NDArray
from pydantic import Field

from spanseek_client import InvalidRequestError, LimitError
from spanseek_client.protocol.inputs.sets import Exported, Implied, Rescaled
from spanseek_client.protocol.requests import Moments, Preparation
from spanseek_client.protocol.series import Series
from spanseek_client.protocol.values import Count, Flag, Label

if TYPE_CHECKING:
    from spanseek.readers.embedding import Embedder

Kind = Literal["samples", "basis"]
Direction = Literal["rows", "columns"]

PREVIEW = "preview"
"""The key in metadata of a small picture, as a data URL."""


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
    origin: str | None = field(default=None, repr=False, compare=False)
    """The folder at which the id's path starts. None where the id is the user's own."""
    preparation: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)
    """How the set was read, in the form that a collection remembers."""
    exported: Exported | None = field(default=None, repr=False, compare=False)
    implied: Implied | None = field(default=None, repr=False, compare=False)
    mean: NDArray[Any] | None = field(default=None, repr=False, compare=False)
    """What `read` has subtracted from the samples. A collection is given them with it."""
    moments: Moments | None = field(default=None, repr=False, compare=False)
    """Of a set that is too large for a request, of which `samples` holds only some."""
    recording: str | None = field(default=None, repr=False, compare=False)
    """The signal or the clip of which the set is a window."""
    rescaled: Rescaled | None = field(default=None, repr=False, compare=False)
    guesses: frozenset[str] = field(default=frozenset(), repr=False, compare=False)
    originals: list[str] | None = field(default=None, repr=False, compare=False)
    """Where an encoder made the samples: each one's sentence, or small picture as a data URL."""

    @classmethod
    def of(
        cls, id: str, kind: str | None, vectors: NDArray[Any], label: Any, metadata: dict[str, Any]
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
        """The length of each vector."""
        return int(self.vectors.shape[1])

    def centred(self) -> "VectorSet":
        """The set with its mean sample subtracted. A basis stays as it is."""
        if self.samples is None:
            return self
        return replace(self, samples=self.samples - self.samples.mean(axis=0))


class ReadOptions(Preparation):
    """A collection's preparation, and the choices that concern only the files in hand."""

    kind: Literal["samples", "basis", "images"] | None = None
    vectors: Direction | None = None
    var: str | None = None
    label: Label | None = None
    include: list[str] | None = None
    exclude: list[str] | None = None
    each_row: Flag | None = None
    header: Flag | None = None
    skip_lines: Count | None = None
    delimiter: str | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    dim: Count | None = None
    """The dim that the sets must have, which settles their orientation."""
    max_bytes: Count = Field(default=2 << 30)
    max_pixels: Count = Field(default=100_000_000)

    def preparation(self) -> dict[str, Any]:
        """The part that a collection remembers."""
        fields = self.model_dump(include=set(Preparation.model_fields), exclude_none=True)
        return fields | {"center": bool(self.center)}


@dataclass(frozen=True)
class ColumnUse:
    """What became of one column of a table."""

    number: int
    """From 1."""
    name: str | None
    use: Literal["numbers", "sentences", "group", "label", "group and label", "left out"]
    reason: str | None = None


def _unwatched(share: float) -> None:
    """Progress that nobody follows."""


@dataclass
class Context:
    """One run over some files: its options, which readers complete, and what it has to report."""

    options: ReadOptions
    remembered: frozenset[str] = frozenset()
    """The options that came from the collection, not from the user."""
    asked: frozenset[str] = frozenset()
    """The options that the user gave."""
    has_items: bool = False
    """Whether the collection holds items, whose way of reading the files must then follow."""
    follows_old_rules: bool = False
    """Whether it has no record of units. Files then keep their own numbers, and stay apart."""
    guesses: set[str] = field(default_factory=set)
    """The options that a guess about labels or layout stands for."""
    found: dict[str, list[Any]] = field(default_factory=dict)
    """For options that each file settles for itself, the values that they came to."""
    refused: set[str] = field(default_factory=set)
    """The options that would have had no effect."""
    groups_by_label: bool = False
    """Whether rows or pictures were put in one set for having the same label."""
    likely_labels: str | None = None
    """Of a table that was read as one set, the column that could give its rows labels."""
    labels: frozenset[Any] = frozenset()
    """The collection's."""
    has_folder_labels: bool = False
    """Whether the files lie in folders that look like labels."""
    rescaled: Rescaled | None = None
    """What has been done to the numbers that are being read, if that depends on units."""
    clip_rate: float | None = None
    """The frames in a second of the first clip."""
    own_encoder: str | None = None
    """The name of the collection's."""
    function: Callable[[list[Any]], Any] | None = None
    """The user's encoder, where that is no model."""
    embedder: "Embedder | None" = None
    """While the files are being read."""
    largest_set: int | None = None
    """Of a set of more bytes, only some samples and the moments are held. None holds all."""
    previews: bool = False
    """Whether each set gets a small picture in its metadata."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The settings that the files ask of a new collection, as an export does."""
    series: Series | None = None
    """Where the sets are whole series: how a new collection that is not tuned should take them."""
    advance: Callable[[float], object] = _unwatched
    """Takes the share of the present file that has been read."""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    tallies: Counter[str] = field(default_factory=Counter)
    """Counts of what is in order but worth knowing."""
    files: dict[str, str] = field(default_factory=dict)
    """The format of each file to read."""
    tables: dict[tuple[ColumnUse, ...], list[str]] = field(default_factory=dict)
    """The tables that were read, under the use of their columns."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def settle(self, **values: Any) -> None:
        """Record how a file is read, by the options that would say the same."""
        for name, value in values.items():
            if value not in (known := self.found.setdefault(name, [])):
                known.append(value)

    def doubt(self, text: str) -> None:
        if text not in self.doubts:
            self.doubts.append(text)

    def report(self) -> list[str]:
        """What the user should know about how the files were read."""
        return [*self.remarks(), *self.warnings()]

    def remarks(self) -> list[str]:
        """The choices that were made."""
        counts = [f"{what}: {count:,}" for what, count in self.tallies.items() if count]
        return [*self.notes, *counts]

    def warnings(self) -> list[str]:
        """What was left out or assumed."""
        counts = [f"skipped {what}: {count:,}" for what, count in self.skipped.items() if count]
        return [*self.doubts, *counts]

    @property
    def labels_are_chosen(self) -> bool:
        """Whether the user has said where labels come from."""
        return bool(self.asked & {"label", "labels_from", "label_pattern", "label_column"})

    @property
    def may_hold_sentences(self) -> bool:
        """Whether a table could be for an encoder. Its collection also takes ready vectors."""
        if self.asked & {"encoder", "text_column"}:
            return self.options.encoder is not None
        is_other = self.options.medium == "pictures" or "columns" in self.asked
        return self.options.encoder is not None and not is_other

    def refuse(self, reason: str, *names: str) -> None:
        """Stop if the user gave any of these options, which would have no effect."""
        self.refused.update(names)
        for name in names:
            if name in self.asked:
                message = f"{flag(name)} does not apply {reason}"
                raise InvalidRequestError(message, code="unused_option")

    def check_size(self, shape: tuple[int, ...], item_bytes: int = 1) -> None:
        """Refuse an array before it is decompressed."""
        if (size := math.prod(shape) * item_bytes) > self.options.max_bytes:
            raise LimitError(
                f"it unpacks to {size:,} bytes or more, past the limit of "
                f"{self.options.max_bytes:,} (--max-bytes)"
            )

    def check_pixels(self, width: int, height: int) -> None:
        """Refuse a picture before it is decoded."""
        if width * height > (most := self.options.max_pixels):
            raise LimitError(
                f"its {width}×{height} pixels are past the limit of {most:,} (--max-pixels)"
            )


def flag(option: str) -> str:
    """An option as the command line spells it."""
    return "--as" if option == "kind" else f"--{option.replace('_', '-')}"


def some_of(names: list[str], most: int = 5) -> str:
    """A list for a message, cut short if it is long."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unreadable(reason: str) -> InvalidRequestError:
    """The error for a file that cannot be read as it is. The caller adds the file's name."""
    return InvalidRequestError(reason, code="unreadable_file")


def ambiguous(question: str, choices: dict[str, str]) -> InvalidRequestError:
    """The error that lists a file's possible readings, each with the flag that picks it."""
    listed = "".join(f"\n  {flag}  {meaning}" for flag, meaning in choices.items())
    return InvalidRequestError(f"{question}{listed}", code="ambiguous_file")
