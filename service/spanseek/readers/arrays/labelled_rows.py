"""A matrix with a label, or a group, for each of its rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers import values
from spanseek.readers.arrays.marks import Marks
from spanseek.readers.blocks import Rows
from spanseek.readers.sets import Context, VectorSet, unreadable
from spanseek.readers.spool import Spool
from spanseek.readers.tables.grouping import group_sets, row_sets
from spanseek_client.protocol.wording import quoted

_STEP_VALUES = 1 << 20


def _numbered(
    groups: Marks, labels: Marks, context: Context
) -> tuple[NDArray[Any], dict[Any, Any]]:
    """Each row's group as a number, and each group's label."""
    numbers, known = [], dict[Any, tuple[int, Any]]()
    for row, (group, label) in enumerate(zip(groups.values, labels.values, strict=True)):
        if group is None or label is None:
            if context.options.missing != "drop":
                name = groups.name if group is None else labels.name
                raise unreadable(
                    f"{name} has no value for row {row + 1}; --missing drop leaves out such rows"
                )
            context.skipped["rows with no group or label"] += 1
            numbers.append(-1)
            continue
        number, first = known.setdefault(group, (len(known), label))
        if first != label:
            raise unreadable(
                f"group {quoted(group)} has the labels {quoted(first)} and {quoted(label)}"
            )
        numbers.append(number)
    return np.array(numbers), {group: label for group, (_, label) in known.items()}


def sets_by_row(
    matrix: NDArray[Any], groups: Marks, labels: Marks, source: str, context: Context
) -> Iterator[VectorSet]:
    """A set for each group. The side that has a value for each is the one with the samples."""
    options, count = context.options, len(groups.values)
    if len(labels.values) != count:
        raise unreadable(
            f"{groups.name} has {count:,} values, but {labels.name} has {len(labels.values):,}"
        )
    is_turned = len(matrix) != count or (options.vectors == "columns" and matrix.shape[1] == count)
    if options.vectors == ("rows" if is_turned else "columns"):
        context.refuse(
            f"here: {groups.name} has a value for each {'column' if is_turned else 'row'}",
            "vectors",
        )
    matrix = matrix.T if is_turned else matrix
    context.settle(vectors="columns" if is_turned else "rows")
    if options.each_row:
        yield from row_sets(
            Rows.of(matrix, context, "it"), np.array(labels.values, object), source, context
        )
        return
    context.groups_by_label |= groups is labels
    context.note(
        f"made a set of the {'columns' if is_turned else 'rows'} with each value of {groups.name}"
    )
    values.require_complete(matrix, context, "it")
    numbers, known = _numbered(groups, labels, context)
    names, step = list(known), max(1, _STEP_VALUES // matrix.shape[1])
    with Spool() as spool:
        for at in range(0, count, step):
            spool.add(matrix[at : at + step], numbers[at : at + step])
        for number, rows in spool.groups():
            yield from group_sets(rows, source, str(names[number]), known[names[number]], context)
