"""Labels, groups and ids that are variables beside the array of sets."""

import math
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.arrays.containers import LABEL_NAMES, Container, Variable, split_name
from spanseek.readers.sets import Context, some_of, unreadable

_OTHER_WAYS = "--label or --labels-from gives labels in another way"
_LIKE_LABELS = re.compile(r"label|class|target|categor|^y(?![a-z])|[_.]y$", re.IGNORECASE)


class Marks(NamedTuple):
    name: str
    values: list[Any]


def plain(value: Any) -> Any:
    """One label as text or an integer, or None if it is missing."""
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    if isinstance(value, float):
        return None if math.isnan(value) else int(value) if value.is_integer() else str(value)
    return value if isinstance(value, int | str) else str(value)


def _is_one_hot(array: NDArray[Any]) -> bool:
    return array.dtype.kind in "biuf" and bool(
        np.isin(array, (0, 1)).all() and (array.sum(axis=1) == 1).all()
    )


def _of_cell(cell: NDArray[Any], name: str) -> Any:
    if cell.size > 1 or cell.dtype.kind in "OV":
        raise unreadable(f"each cell of {name} must hold one name or number; {_OTHER_WAYS}")
    return plain(cell) if cell.size else None


def _load(container: Container, name: str, counts: Collection[int], context: Context) -> list[Any]:
    kind = container.variables[name].kind
    if kind not in ("numbers", "text", "cells"):
        cause = (
            "pickled objects, which are never loaded; save it with .astype(str)"
            if kind == "objects"
            else f"a {kind}, which cannot be read; save it as numbers, or with cellstr in MATLAB"
        )
        raise unreadable(f"{name} holds {cause}. Or else, {_OTHER_WAYS}")
    if isinstance(array := container.load(name), list):
        return [_of_cell(cell, name) for cell in array]
    if array.dtype.kind == "c":
        raise unreadable(f"{name} holds complex numbers, which are no labels; {_OTHER_WAYS}")
    if array.ndim == 2 and min(array.shape) > 1 and array.size not in counts:
        for matrix in (array, array.T):
            if len(matrix) in counts and _is_one_hot(matrix):
                context.note(f"took the position of each 1 in {name} as the label")
                return list((matrix.argmax(axis=1) + container.stacks_last).tolist())
    found = list(map(plain, array.ravel("F" if container.stacks_last else "C")))
    if container.stacks_last and kind == "text":  # MATLAB pads the rows of a char array
        found = [text.rstrip(" \0") for text in found]
        if len(found) == 1 and 1 not in counts and len(found[0]) in counts:
            return list(found[0])
    return found


def _fits(marks: Variable, data: Variable) -> bool:
    return math.prod(marks.shape) > 1 and math.prod(marks.shape) in data.shape


class Beside:
    """The variables that go with one array."""

    def __init__(self, container: Container, data: str, context: Context) -> None:
        self._container, self._data, self._context = container, data, context
        self._used = {data}

    def find(self, *names: str) -> str | None:
        """The first variable with one of these names, in the array's own struct or at the top."""
        variables, prefix = self._container.variables, split_name(self._data)[0]
        spellings = (
            spell(name) for name in names for spell in (str, str.capitalize, str.upper, str.lower)
        )
        candidates = [start + name for name in spellings for start in (prefix, "")]
        candidates.sort(key=lambda name: not name.startswith(prefix))
        return next((name for name in candidates if name in variables and name != self._data), None)

    def named(self, option: str) -> str | None:
        wanted = getattr(self._context.options, option)
        return self.find(wanted.removeprefix("/")) if wanted else None

    def _marks(self, name: str | None, counts: Collection[int], asked: bool) -> Marks | None:
        """`counts` are the numbers of values that could be used."""
        if name is None:
            return None
        self._used.add(name)
        variables = self._container.variables
        found = _load(self._container, name, counts, self._context)
        if len(found) in counts:
            return Marks(name, found)
        fault = f"{name} has {len(found):,} values, which do not fit "
        fault += f"{self._data} ({variables[self._data]})"
        others = (
            each
            for other, each in variables.items()
            if other not in self._used and len(each.shape) > 1
        )
        if asked or not any(
            _fits(variables[name], each) and min(each.shape) > 1 for each in others
        ):
            way = "remove it from the file" if name.casefold().endswith("ids") else _OTHER_WAYS
            raise unreadable(
                f"{fault}; expected {' or '.join(map(str, sorted(set(counts))))}, or else {way}"
            )
        self._context.doubt(f"{fault}, so it was not used; see --label-column")
        return None

    def labels(self, counts: Collection[int]) -> Marks | None:
        context = self._context
        name = self.named("label_column")
        if name is None and context.asked & {"label", "labels_from", "label_pattern"}:
            name = self.find(*LABEL_NAMES)  # which may still divide the rows into sets
            usable = name and self._container.variables[name].kind in ("numbers", "text", "cells")
            if (
                not name
                or not usable
                or math.prod(self._container.variables[name].shape) not in counts
            ):
                return None
        marks = self._marks(
            name or self.find(*LABEL_NAMES), counts, "label_column" in context.asked
        )
        context.settle(label_column=marks and marks.name)
        return marks

    def groups(self, counts: Collection[int]) -> Marks | None:
        return self._marks(self.named("group_column"), counts, True)

    def ids(self, count: int) -> Marks | None:
        """One for each set. A variable of that name may as well number something else."""
        if (name := self.named("group_column")) is not None:
            return self._marks(name, [count], True)
        if (name := self.find("ids")) is None or name.rpartition("/")[2].rpartition(".")[
            2
        ] != "ids":
            return None
        variable = self._container.variables[name]
        if math.prod(variable.shape) == count and variable.kind in ("numbers", "text", "cells"):
            return self._marks(name, [count], False)
        self._context.doubt(
            f"{name} holds {variable}, not {count:,} plain values, so it gave no ids"
        )
        return None

    def mention_unused(self, counts: Collection[int]) -> None:
        """For sets with no labels: name the variables that could be those."""
        is_pattern = self._context.options.var not in (None, self._data)
        if self._context.asked & {"label", "labels_from", "label_pattern"}:
            return
        fitting = [
            name
            for name, each in self._container.variables.items()
            if name not in self._used
            and name != "ids"
            and (not is_pattern or _LIKE_LABELS.search(name))
            and max(each.shape, default=0) > 1
            and (
                math.prod(each.shape) in counts
                or (each.shape[0] in counts and _LIKE_LABELS.search(name))
            )
        ]
        if fitting:
            likely = [name for name in fitting if _LIKE_LABELS.search(name)]
            say = self._context.doubt if likely else self._context.note
            say(
                f"the values of {some_of(fitting)} could be labels, but went unused; "
                f"--label-column {(likely or fitting)[0]} takes them"
            )
