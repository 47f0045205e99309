"""The columns that hold a table's labels and its sentences, where nobody has named them."""

import itertools
import re
from contextlib import suppress

from spanseek.readers.sets import Context
from spanseek.readers.tables import positions
from spanseek.readers.tables.source import Table
from spanseek.readers.tables.survey import Survey
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.inputs.sets import name_key

_NAMES = ("label", "class")
CLASS_NAMES = (*_NAMES, "category", "intent", "topic", "target", "sentiment", "tag", "labels")
"""They count beside sentences, where no such column could be a coordinate."""
TEXT_NAMES = ("text", "sentence", "utterance", "message", "question", "query", "review", "content")
_WORD = re.compile(r"[\u0e00-\u0e7f\u2e80-\u9fff]|\S[^\s\u0e00-\u0e7f\u2e80-\u9fff]*")
"""Thai, Chinese and Japanese have no spaces, so there each character counts."""
_MOST_UNREPEATED = 20  # rows; in more, labels that never repeat are names


def _is_among_the_numbers(at: int, table: Table, survey: Survey, context: Context) -> bool:
    options = context.options
    if options.columns:
        with suppress(InvalidRequestError):
            return at in positions.listed(options.columns, table)
    if survey.contents[at] != "numbers" or at in table.unused:
        return False
    counted = sum(each == "numbers" for each in survey.contents)
    return options.dim == counted * ((options.window and options.lags) or 1)


def _fits_groups(at: int, group: int | None, survey: Survey) -> bool:
    """Whether, in the first rows, each group has one label."""
    groups = survey.texts(at if group is None else group)
    return len(set(zip(groups, survey.texts(at), strict=True))) == len(set(groups))


def _looks_like_labels(at: int, survey: Survey, window: int | None, allows_gaps: bool) -> bool:
    """In the first rows. A column of that name may also hold scores, names of rows, or events.

    Only beside sentences may it have gaps, as those of a signal mark events.
    """
    content, labels = survey.contents[at], survey.texts(at)
    if content not in ("text", "numbers", "true or false") or not (allows_gaps or all(labels)):
        return False
    if content == "numbers" and (survey.numbers(at)[list(map(bool, labels))] % 1).any():
        return False
    changes = sum(one != other for one, other in itertools.pairwise(labels))
    if window and changes * min(window, len(labels)) > len(labels):
        return False
    return len(set(labels)) < max(len(labels), _MOST_UNREPEATED)


def likely_labels(table: Table, survey: Survey, free: list[int]) -> int | None:
    """The only column that is named as labels often are, or else the only one of text.

    This is too weak a sign to change how a table is read, unless it is useless without labels.
    """

    def repeats(at: int) -> bool:
        values = survey.texts(at)
        return _looks_like_labels(at, survey, None, False) and 2 * len({*values}) <= len(values) + 1

    named = [at for at in free if name_key(table.name(at)) in CLASS_NAMES]
    for columns in (named, [at for at in free if survey.contents[at] == "text"]):
        if fitting := list(filter(repeats, columns)):
            return fitting[0] if len(fitting) == 1 else None
    return None


def guess_text(table: Table, survey: Survey, taken: set[int | None]) -> int | None:
    """The column that is called so, or else the one with the most words."""
    free = [at for at in range(table.width) if at not in taken and at not in table.unused]
    keys = {at: name_key(table.name(at)) for at in free}

    def merit(at: int) -> tuple[bool, int]:
        words = sum(len(_WORD.findall(text)) for text in set(survey.texts(at)))
        return keys[at] in TEXT_NAMES, words

    likely = [at for at in free if keys[at] in ("text", "sentence")] or [
        at for at in free if survey.contents[at] == "text" and keys[at] not in _NAMES
    ]
    return max(likely, key=merit, default=None)


def _beside_sentences(table: Table, survey: Survey, text: int, context: Context) -> list[int]:
    """The columns that have the collection's labels, or else the only one, if its values repeat."""
    filled = (at for at, content in enumerate(survey.contents) if content != "empty")
    others = [at for at in filled if at != text and at not in table.unused]
    known = set(map(str, context.labels))
    values = survey.texts(others[0]) if len(others) == 1 else []
    return [
        *(at for at in others if survey.contents[at] == "text" and known & {*survey.texts(at)}),
        *(others if len(set(values)) < len(values) else []),
    ]


def guess_label(
    table: Table, survey: Survey, group: int | None, text: int | None, context: Context
) -> int | None:
    """A column called label or class, or else the one that the format marks.

    A name alone does not change how a filled collection reads, nor override labels from folders.
    One whose sentences had a column of labels does look for it under another name.
    """
    options = context.options
    by_names = options.labels_from or options.label_pattern or options.group_pattern
    if (
        context.labels_are_chosen
        or by_names
        or options.kind == "basis"
        or options.vectors == "columns"
    ):
        return None
    keys = list(map(name_key, table.names))
    names = _NAMES if text is None else CLASS_NAMES
    named = [keys.index(name) for name in names if keys.count(name) == 1]
    named += [] if text is None else _beside_sentences(table, survey, text, context)
    is_settled = context.has_items and (text is None or not options.label_column)
    if is_settled or context.has_folder_labels or "columns" in context.asked:
        named = []
    likely = [
        at
        for at in named
        if at == table.label or _looks_like_labels(at, survey, options.window, text is not None)
    ]
    for at in likely + ([] if table.label is None else [table.label]):
        is_free = at not in (group, text) and not _is_among_the_numbers(at, table, survey, context)
        if is_free and any(survey.texts(at)) and _fits_groups(at, group, survey):
            context.note(f"took the labels from {table.title(at)}; --label-column chooses another")
            if not (context.has_items or options.label_column):
                options.label_column = table.name(at) or str(at + 1)
                context.remembered |= {"label_column"}  # so a later table may lack it
                context.guesses.add("label_column")
            return at
    return None
