"""The column that holds a table's labels, where nobody has named one."""

from contextlib import suppress

from spanseek.readers.sets import Context
from spanseek.readers.tables import positions
from spanseek.readers.tables.source import Table
from spanseek.readers.tables.survey import Survey
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.inputs.sets import name_key

_NAMES = ("label", "class")


def _is_among_the_numbers(at: int, table: Table, survey: Survey, context: Context) -> bool:
    options = context.options
    if options.columns:
        with suppress(InvalidRequestError):
            return at in positions.listed(options.columns, table)
    if survey.contents[at] != "numbers" or at in table.unused:
        return False
    counted = sum(each == "numbers" for each in survey.contents)
    return options.dim == counted * ((options.window and options.lags) or 1)


def _can_label(at: int, group: int | None, survey: Survey) -> bool:
    """Whether, in the first rows, every row has a label, and every group has one."""
    content, labels = survey.contents[at], survey.texts(at)
    if content not in ("text", "numbers", "true or false") or not all(labels):
        return False
    if content == "numbers" and (survey.numbers(at) % 1).any():
        return False
    groups = labels if group is None else survey.texts(group)
    return len(set(zip(groups, labels, strict=True))) == len(set(groups))


def guess_label(table: Table, survey: Survey, group: int | None, context: Context) -> int | None:
    """A column called label or class, or else the one that the format marks.

    A name alone does not change how a filled collection reads, nor override labels from folders.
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
    named = [keys.index(name) for name in _NAMES if keys.count(name) == 1]
    if context.has_items or context.has_folder_labels:
        named = []
    for at in named + ([] if table.label is None else [table.label]):
        is_free = at != group and not _is_among_the_numbers(at, table, survey, context)
        if is_free and _can_label(at, group, survey):
            context.note(f"took the labels from {table.title(at)}; --label-column chooses another")
            if not (context.has_items or options.label_column):
                options.label_column = table.name(at)
                context.remembered |= {"label_column"}  # so a later table may lack it
            return at
    return None
