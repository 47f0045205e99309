"""The sets in one variable of a NumPy, MATLAB or HDF5 file."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers import values
from spanseek.readers.arrays.containers import Container, choose
from spanseek.readers.arrays.exports import is_export, read_export
from spanseek.readers.arrays.labelled_rows import sets_by_row
from spanseek.readers.arrays.marks import Beside
from spanseek.readers.arrays.pictures import picture_sets, pictures_in
from spanseek.readers.arrays.stacks import Stack, label_counts, of_sets, stack_of
from spanseek.readers.blocks import Rows
from spanseek.readers.orientation import in_rows, orient
from spanseek.readers.sets import Context, Direction, Kind, VectorSet, unreadable
from spanseek.readers.signals import refuse_signal_options, windows
from spanseek.readers.tables.grouping import row_sets, table_sets
from spanseek.readers.tables.source import table_of
from spanseek_client.protocol.wording import unknown

_NO_PICTURES = "to an array that is not read as one of pictures"


def _numbers(array: NDArray[Any], what: str) -> NDArray[Any]:
    if not values.numbers(array, what).size:
        raise unreadable(f"{what} is empty")
    return array


def _steps_run(matrices: list[NDArray[Any]], context: Context) -> Direction:
    """Whether the steps of signals are in rows or in columns."""
    if context.options.vectors:
        return context.options.vectors
    if all(len(matrix) == 1 for matrix in matrices):
        return "columns"
    if all(len(matrix) < matrix.shape[1] for matrix in matrices) and len(matrices[0]) < (
        context.options.window or 0
    ):
        raise unreadable(
            f"a signal is steps × channels, but its shape is {matrices[0].shape}; if that is "
            "channels × steps, --vectors columns reads its transpose"
        )
    return "rows"


class _Reader:
    """Reads one variable."""

    def __init__(self, container: Container, name: str, source: str, context: Context) -> None:
        self._container, self._name, self._source, self._context = container, name, source, context
        self._beside, self._what = Beside(container, name, context), name or "it"
        self._stem = f"{source}#{name}" if name and len(container.variables) > 1 else source

    def _picks_columns(self) -> bool:
        """Whether the options name columns of the matrix itself, as in a table."""
        options, context = self._context.options, self._context
        for option in ("label_column", "group_column"):
            if (wanted := getattr(options, option)) and not self._beside.named(option):
                if wanted.lstrip("-").isdecimal() or wanted in ("first", "last"):
                    return option in context.asked or self._has_spare_columns()
                if option in context.asked:
                    raise unreadable(
                        unknown("variable", wanted, filter(None, self._container.variables))
                    )
        return "columns" in context.asked or bool(options.columns and self._has_spare_columns())

    def _has_spare_columns(self) -> bool:
        options, shape = self._context.options, self._container.variables[self._name].shape
        due = (options.dim or 0) // ((options.window and options.lags) or 1)
        return len(shape) == 2 and due not in shape and shape[1] > due

    def _ragged(self, array: NDArray[Any]) -> list[NDArray[Any]] | None:
        """Sets that lie end to end, with the row at which each starts in `offsets`."""
        if (name := self._beside.find("offsets")) is None or self._container.variables[
            name
        ].kind != "numbers":
            return None
        offsets = np.ravel(self._container.load(name))
        if (
            len(offsets) < 3
            or offsets[0]
            or offsets[-1] != len(array)
            or (np.diff(offsets) <= 0).any()
        ):
            return None
        self._context.note(f"cut {self._name} into sets at the rows in {name}")
        return [
            array[start:end].reshape(end - start, -1)
            for start, end in itertools.pairwise(offsets.astype(int))
        ]

    def _of_stack(self, stack: Stack) -> Iterator[VectorSet]:
        context, count = self._context, len(stack.matrices)
        ids = self._beside.ids(count)
        if stack.labels is None:
            self._beside.mention_unused([count] if count > 1 else stack.matrices[0].shape)
        kind: Kind = "samples"
        if context.options.window:
            direction = _steps_run(stack.matrices, context)
        else:
            context.refuse("to an array that already holds several sets", "each_row")
            kind, direction = orient(stack.matrices, context, stack.direction)
        for at, matrix in enumerate(stack.matrices):
            context.advance(at / count)
            position = at + self._container.stacks_last  # MATLAB counts from 1
            id = f"{self._stem}#{position}" if count > 1 else self._stem
            if ids:
                id = (
                    f"{self._stem}#{ids.values[at]}"
                    if self._beside.named("group_column")
                    else str(ids.values[at])
                )
            label = (
                stack.labels[at] if stack.labels else self._container.variables[self._name].label
            )
            what = f"set {position} of {self._what}" if count > 1 else self._what
            rows = Rows.of(in_rows(matrix, direction), context, what)
            if context.options.window:
                yield from windows(rows, id, None, context, label)
                continue
            metadata = {"source": self._source, "position": position}
            if each := rows.as_set(context, what, id, kind, label, metadata):
                yield each

    def _of_list(
        self, matrices: list[NDArray[Any]], direction: Direction | None
    ) -> Iterator[VectorSet]:
        labels = of_sets(self._beside.labels([len(matrices)]), len(matrices))
        return self._of_stack(Stack(matrices, direction, labels))

    def _of_matrix(
        self, array: NDArray[Any], known: Direction | None = None
    ) -> Iterator[VectorSet]:
        """`known` is where its vectors are, if it was made with them there."""
        options = self._context.options
        matrix = array.reshape(-1, 1) if array.ndim < 2 and options.window else np.atleast_2d(array)
        sides = matrix.shape[:1] if known else matrix.shape
        counts = {1, *sides}
        labels = self._beside.labels(counts)
        is_per_row = labels is not None and len(labels.values) > 1
        if (groups := self._beside.groups(sides) or (labels if is_per_row else None)) is not None:
            # Released ids of the pair fea and gnd do not name the variable.
            stem = self._source if (self._name, groups.name) == ("fea", "gnd") else self._stem
            sets = sets_by_row(matrix, groups, labels or groups, stem, self._context)
            return (
                each
                if options.window
                else replace(each, metadata=each.metadata | {"source": self._source})
                for each in sets
            )
        if options.each_row:
            is_turned = len(matrix) == options.dim != matrix.shape[1]
            direction = options.vectors or ("columns" if is_turned else "rows")
            self._context.settle(vectors=direction)
            rows = Rows.of(in_rows(matrix, direction), self._context, self._what)
            return row_sets(
                rows,
                np.full(rows.count, labels and labels.values[0], object),
                self._stem,
                self._context,
            )
        is_sparse = self._container.variables[self._name].kind == "sparse rows"
        return self._of_stack(
            Stack(
                [matrix],
                "rows" if is_sparse and not options.kind else known,
                labels and labels.values,
            )
        )

    def sets(self) -> Iterator[VectorSet]:
        context, self._context.rescaled = self._context, None
        value = self._container.load(self._name)
        stacks_last = self._container.stacks_last
        if context.options.kind == "images" and (isinstance(value, list) or value.ndim < 3):
            context.refuse("with images, to an array of fewer than three axes", "kind")
        if not isinstance(value, list) and value.dtype.names:
            records = value.reshape(-1)
            table = table_of(
                list(value.dtype.names), [records[name] for name in value.dtype.names], {}
            )
            return table_sets(table, self._stem, context)
        if self._picks_columns():
            if isinstance(value, list) or _numbers(value, self._what).ndim != 2:
                raise unreadable(f"{self._what} is not one matrix, so it has no columns to choose")
            return table_sets(table_of([], list(value.T), {}), self._stem, context)
        if isinstance(value, list):
            context.refuse(_NO_PICTURES, "encoder")
            cells = [
                _numbers(cell, f"cell {at + 1} of {self._name}") for at, cell in enumerate(value)
            ]
            if not cells or any(cell.ndim != 2 for cell in cells):
                raise unreadable(f"every cell of {self._name} must hold one matrix")
            return self._of_list(cells, None)
        array = _numbers(value, self._what)
        if (pictures := pictures_in(array, stacks_last, context)) is not None:
            return picture_sets(pictures, lambda rows: self._of_matrix(rows, "rows"), context)
        context.refuse(_NO_PICTURES, "size", "colour", "encoder")
        if (
            context.options.window
            and np.squeeze(array).ndim <= 2 < array.ndim
            and not self._beside.find("labels")
        ):
            array = np.squeeze(array)
        if array.ndim <= 2:
            ragged = array.ndim and self._ragged(array)
            return self._of_list(ragged, "rows") if ragged else self._of_matrix(array)
        if context.options.window and array.ndim > 3:
            context.refuse(
                f"to an array of shape {array.shape}; signals are trials × steps × channels",
                "window",
            )
        labels = self._beside.labels(label_counts(array, stacks_last))
        return self._of_stack(stack_of(array, stacks_last, labels, context))


def read_container(container: Container, source: str, context: Context) -> Iterator[VectorSet]:
    """The sets in the variable that is asked for, or in the only one that can hold any."""
    if is_export(container.variables) and context.options.var in (None, "bases", "vectors"):
        context.options.units = None  # the export's own record holds, or its lack of one
        yield from read_export(container.variables, container.load, context)
        return
    refuse_signal_options(context)
    for name in choose(container, context):
        yield from _Reader(container, name, source, context).sets()
