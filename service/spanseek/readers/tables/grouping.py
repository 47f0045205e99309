"""The sets in a table of any format: one vector, or one step of a signal, in each row."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.blocks import Rows
from spanseek.readers.labels import typed_labels
from spanseek.readers.orientation import in_rows, orient
from spanseek.readers.sets import Context, VectorSet, ambiguous
from spanseek.readers.signals import refuse_signal_options, windows
from spanseek.readers.spool import Spool
from spanseek.readers.tables.gathering import Gatherer
from spanseek.readers.tables.keys import group_name
from spanseek.readers.tables.matching import remember_names
from spanseek.readers.tables.roles import Roles
from spanseek.readers.tables.source import Table


def _whole(
    rows: Rows, table: Table, source: str, context: Context
) -> tuple[VectorSet | None, bool]:
    """The table as one set, and whether its rows are the vectors."""
    options = context.options
    if options.dim == rows.count != rows.width and not (options.vectors or options.kind):
        choices = {"--vectors columns": "samples in columns", "--as basis": "a basis in columns"}
        raise ambiguous(
            f"its rows have {rows.width} numbers, not {options.dim}; if so meant:", choices
        )
    is_bare = table.delimiter and not table.names  # as NumPy writes one vector
    if rows.width == 1 < rows.count and not (is_bare or options.vectors or options.kind):
        choices = {"--window N": "a signal", "--vectors columns": f"a vector of dim {rows.count:,}"}
        raise ambiguous("it has only one column of numbers; choose what that is:", choices)
    if rows.is_condensed(context) and options.vectors != "columns":
        return rows.as_set(context, "it", source, "samples", None, {"source": source}), True
    if (matrix := rows.matrix(context, "it")) is None:
        return None, False
    if table.rate and not (options.vectors or options.kind):  # a recording's rows are its steps
        return VectorSet.of(source, "samples", matrix, None, {"source": source}), True
    kind, direction = orient([matrix], context, None if options.kind else "rows")
    whole = VectorSet.of(source, kind, in_rows(matrix, direction), None, {"source": source})
    return whole, direction == "rows"


def row_sets(
    rows: Rows, labels: NDArray[Any], source: str, context: Context
) -> Iterator[VectorSet]:
    """A set for each row. `labels` has one for each row of the file."""
    for numbers, positions in rows.complete(context, "it"):
        for at, position in enumerate(positions.tolist()):
            metadata = {"source": source, "position": position}
            id, vector = f"{source}#{position}", numbers[at : at + 1]
            yield VectorSet.of(id, context.options.kind, vector, labels[position], metadata)


def _turned(rows: Rows, context: Context) -> Rows:
    """A signal whose channels are in rows."""
    return Rows.of(np.concatenate([block.numbers for block in rows.blocks]).T, context, "it")


def group_sets(
    rows: Rows, source: str, name: str, label: Any, context: Context, rate: float | None = None
) -> Iterator[VectorSet]:
    """The set that a group of rows is, or the windows of that signal."""
    id, metadata = group_name(source, name)
    if context.options.window:
        yield from windows(rows, id, rate, context, label)
        return
    if each := rows.as_set(context, f"group {name!r}", id, context.options.kind, label, metadata):
        yield each


def table_sets(
    table: Table, source: str, context: Context, bare_ids: bool = False
) -> Iterator[VectorSet]:
    """One set, or one for each value of the group column, or else of the label column.

    With `bare_ids`, a group's name is its whole id.
    """
    options = context.options
    refuse_signal_options(context)
    roles = Roles(table, context)
    if roles.text is not None:
        from spanseek.readers.tables.sentences import sentence_sets

        yield from sentence_sets(table, roles, source, context, bare_ids)
        return
    is_grouped, is_turned = roles.is_grouped, options.vectors == "columns"
    if is_turned and (is_grouped or options.each_row or roles.lengths):
        context.refuse("to a table whose rows are grouped, or whose cells are vectors", "vectors")
    gatherer, numbers_of_rows = Gatherer(table, roles, context), list[NDArray[Any]]()
    with Spool() as spool:
        for numbers, groups in gatherer.parts():
            spool.add(numbers, np.minimum(groups, 0) if options.each_row else groups)
            numbers_of_rows += [groups] if options.each_row else []
        if table.check_texts:
            table.check_texts([*gatherer.keys.labels, *gatherer.keys.names])
        roles.report(source)
        if not is_turned and (is_grouped or options.window or options.each_row):
            remember_names(roles.values, table, context)
        labels, names = typed_labels(gatherer.keys.labels), [table.name(at) for at in roles.values]
        for number, rows in spool.groups(names):
            context.advance(0.5 + number / len(labels) / 2)
            if options.each_row:
                of_rows = np.array(labels, object)[np.concatenate(numbers_of_rows)]
                yield from row_sets(rows, of_rows, source, context)
            elif is_grouped or options.window:
                stem, name = "" if bare_ids and is_grouped else source, gatherer.keys.names[number]
                rows = _turned(rows, context) if is_turned else rows
                yield from group_sets(rows, stem, name, labels[number], context, table.rate)
            else:
                whole, rows_are_vectors = _whole(rows, table, source, context)
                if rows_are_vectors:
                    remember_names(roles.values, table, context)
                if roles.lengths and rows.count > 1:
                    context.note("took all the rows as one set; --each-row makes a set of each")
                yield from [whole] if whole else []
