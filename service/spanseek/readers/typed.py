"""Sentences that are given as they are, and not in a file."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

from spanseek.readers.sets import Context, VectorSet
from spanseek.readers.tables.cells import as_sentence
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.inputs.foreign import is_table, kind_of
from spanseek_client.protocol.wording import quoted

_LONGEST_ID = 200


@dataclass(frozen=True)
class Typed:
    sentences: list[str]

    @classmethod
    def of(cls, text: Any) -> Self:
        """From one string, or from any number of them."""
        is_many = isinstance(text, Iterable) and not (isinstance(text, str) or is_table(text))
        given = list(text) if is_many else [text]
        for each in given:
            if not isinstance(each, str):
                raise InvalidRequestError(f"text: expected sentences, got a {kind_of(each)}")
            if not each.strip():
                raise InvalidRequestError(f"text: the sentence {quoted(each)} is empty")
        if not given:
            raise InvalidRequestError("text: there is no sentence")
        return cls(list(map(as_sentence, given)))


def _id_of(text: str) -> str:
    """The text itself, if it is short."""
    if len(text) <= _LONGEST_ID:
        return text
    return f"{text[:_LONGEST_ID]}… {hashlib.sha256(text.encode()).hexdigest()[:8]}"


def read_typed(typed: Typed, context: Context) -> Iterator[VectorSet]:
    """A set of each, or one of all if `each_row` is declined."""
    from spanseek.readers.embedding import embedder_for, set_of

    options, seen = context.options, Counter[str]()
    if not options.encoder:
        raise InvalidRequestError(
            "sentences need an encoder, and neither --encoder nor the collection names one",
            code="no_encoder",
        )
    embedder = embedder_for(context, "sentences")
    embedder.count.total = len(typed.sentences)
    samples = embedder.of_sentences(typed.sentences)
    if options.each_row is False:
        yield set_of(samples, _id_of(" ".join(typed.sentences)), options.label, {}, context)
        return
    for id, sample in zip(map(_id_of, typed.sentences), samples, strict=True):
        seen[id] += 1
        own = f"{id} #{seen[id]}" if seen[id] > 1 else id
        yield set_of([sample], own, options.label, {}, context)
