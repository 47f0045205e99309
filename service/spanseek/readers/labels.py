"""The type of the labels, for all the files and the collection together, and their look-alikes."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

from spanseek.readers.sets import Context, VectorSet, some_of
from spanseek_client.protocol.inputs.sets import as_known, name_key, twin_of

_MOST_HELD = 256 << 20  # bytes of sets that wait to see whether a later file has labels of text
_UNSEEN = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")
_NUMBER = re.compile(r"[-+]?[0-9]{1,40}(?:\.[0-9]{0,40})?(?:e[-+][0-9]{2})?")


def typed_labels(texts: Sequence[str]) -> list[Any]:
    """One file's: integers if every label is written as one. "007" stays text."""
    numbers = list(map(twin_of, texts))
    return [text or None for text in texts] if None in numbers else numbers


def _looks(label: str | int) -> str | Decimal:
    plain = name_key(_UNSEEN.sub("", str(label)))
    return Decimal(plain) if _NUMBER.fullmatch(plain) else plain


def _report_look_alikes(labels: Iterable[Any], context: Context) -> None:
    """They may be meant, as "a" and "A" are among letters, so they are not joined."""
    groups: dict[Any, dict[Any, None]] = {}
    for label in labels:
        groups.setdefault(_looks(label), {})[label] = None
    alike = [
        " and ".join(map(ascii, group))
        for group in groups.values()
        if len(group) > 1 and not context.labels.issuperset(group)
    ]
    if alike:
        context.doubt(f"these labels look alike, but are kept apart: {some_of(alike, 3)}")


def with_one_type(
    sets: Iterable[VectorSet], context: Context, from_several: bool
) -> Iterator[VectorSet]:
    """The sets, with labels of the collection's type. Without one, any text makes all text."""
    kinds, seen = set(map(type, context.labels)), dict.fromkeys(context.labels)
    held, size = list[VectorSet](), 0

    def conformed(each: VectorSet) -> VectorSet:
        if each.label is None or each.exported:
            return each
        label, twin = as_known(each.label, seen), twin_of(each.label)
        is_free = label not in seen and "label" not in context.asked
        if is_free and twin is not None and {type(twin)} == kinds:
            label = twin
        seen[label] = None
        return each if label is each.label else replace(each, label=label)

    for each in sets:
        held.append(each)
        if not kinds and each.label is not None:
            size += each.vectors.nbytes
            if isinstance(each.label, str) or not from_several or size > _MOST_HELD:
                kinds = {type(each.label)}
        if kinds or not size:
            yield from map(conformed, held)
            held.clear()
    yield from map(conformed, held)
    _report_look_alikes(seen, context)
