"""Sets from the variables of a NumPy or MATLAB file."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.exports import is_export, read_export
from spanseek.readers.orientation import in_rows, orient
from spanseek.readers.sets import Context, Direction, VectorSet, ambiguous, unreadable
from spanseek.readers.signals import windows
from spanseek_client.protocol.wording import unknown

Value = NDArray[Any] | list[NDArray[Any]]
"""An array, or the arrays in a MATLAB cell array."""


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    kind: str
    """`numbers`, `cells`, or what else it holds."""

    def __str__(self) -> str:
        return f"{'×'.join(map(str, self.shape))} {self.kind}"


class Container(Protocol):
    """A file of named arrays, which are loaded only when asked for."""

    stacks_last: bool
    """Whether a stack is dim x k x N, as in MATLAB, and not N x ... as in NumPy."""

    @property
    def variables(self) -> Mapping[str, Variable]: ...

    def load(self, name: str) -> Value: ...


def _choose(variables: Mapping[str, Variable], wanted: str | None) -> str:
    if wanted is not None and list(variables) != [""]:
        if wanted not in variables:
            raise unreadable(unknown("variable", wanted, variables))
        return wanted
    usable = {name: each for name, each in variables.items() if each.kind in ("numbers", "cells")}
    matrices = {
        name: each
        for name, each in usable.items()
        if each.kind == "cells" or sum(size > 1 for size in each.shape) > 1
    }
    if {"fea", "gnd"} <= variables.keys():
        return "fea"
    choices = matrices or usable
    if not choices:
        listed = "; ".join(f"{name or 'it'} holds {each}" for name, each in variables.items())
        raise unreadable(f"there is no array of numbers: {listed or 'it is empty'}")
    if len(choices) > 1:
        flags = {f"--var {name}": str(each) for name, each in choices.items()}
        raise ambiguous("it holds several arrays; choose one:", flags)
    return next(iter(choices))


def _numbers(array: Value, what: str) -> NDArray[Any]:
    if isinstance(array, list) or array.dtype.kind not in "biuf":
        kind = "cells" if isinstance(array, list) else array.dtype
        complexity = "complex numbers" if str(kind).startswith("complex") else kind
        raise unreadable(f"{what} holds {complexity}, where real numbers were expected")
    if not array.size:
        raise unreadable(f"{what} is empty")
    return array


def _label(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, float):
        return int(value) if value.is_integer() else str(value)
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _column(container: Container, name: str, count: int) -> list[Any] | None:
    """A variable with one value for each set, if there is one of this name."""
    variable = container.variables.get(name)
    if variable is None or math.prod(variable.shape) != count or variable.kind == "objects":
        return None
    values = container.load(name)
    return [_label(value) for value in (values if isinstance(values, list) else values.ravel())]


def _by_label(container: Container, source: str, context: Context) -> Iterator[VectorSet]:
    """`fea` has one sample for each label in `gnd`."""
    samples, count = (
        _numbers(container.load("fea"), "fea"),
        math.prod(container.variables["gnd"].shape),
    )
    labels = _column(container, "gnd", count) or []
    if samples.ndim != 2 or count not in samples.shape:
        raise unreadable(f"fea has shape {samples.shape}, but gnd has {count} labels")
    if len(samples) != count or (
        context.options.vectors == "columns" and samples.shape[1] == count
    ):
        samples = samples.T
    members: dict[Any, list[int]] = {}
    for row, label in enumerate(labels):
        members.setdefault(label, []).append(row)
    for label, rows in members.items():
        yield VectorSet(f"{source}#{label}", samples[rows], None, label, {"source": source})


def _matrices(
    value: Value, name: str, stacks_last: bool, context: Context
) -> tuple[list[NDArray[Any]], Direction | None]:
    """The matrices in a variable, and the direction that its form implies."""
    if isinstance(value, list):
        cells = [_numbers(cell, f"cell {at + 1} of {name}") for at, cell in enumerate(value)]
        if not cells or any(cell.ndim != 2 for cell in cells):
            raise unreadable(f"every cell of {name} must hold one matrix")
        return cells, None
    array = _numbers(value, name or "it")
    if array.ndim <= 2:
        return [np.atleast_2d(array)], None
    if array.ndim > 3:  # sets of images
        context.note(f"flattened the images in an array of shape {array.shape}")
        sets = array.T if stacks_last else array
        return list(sets.reshape(*sets.shape[:2], -1)), "rows"
    return (list(np.moveaxis(array, 2, 0)), "columns") if stacks_last else (list(array), None)


def read_container(container: Container, source: str, context: Context) -> Iterator[VectorSet]:
    """The sets in one variable. Variables called `labels` and `ids` go with a stack."""
    if is_export(container.variables) and context.options.var in (None, "bases", "vectors"):
        yield from read_export(container.variables, container.load)
        return
    name = _choose(container.variables, context.options.var)
    if name == "fea" and "gnd" in container.variables:
        yield from _by_label(container, source, context)
        return
    value = container.load(name)
    stem = f"{source}#{name}" if name and len(container.variables) > 1 else source
    if context.options.window:
        signal = np.squeeze(_numbers(value, name or "it"))
        if signal.ndim > 2 or (signal.ndim == 2 and len(signal) < signal.shape[1]):
            raise unreadable(f"a signal is a vector, or steps x channels; got shape {signal.shape}")
        yield from windows(signal.reshape(signal.size // signal[0].size, -1), stem, None, context)
        return
    matrices, custom = _matrices(value, name, container.stacks_last, context)
    kind, direction = orient(matrices, context, custom)
    labels, ids = (_column(container, each, len(matrices)) for each in ("labels", "ids"))
    for at, matrix in enumerate(matrices):
        position = at + container.stacks_last  # MATLAB counts from 1
        id = str(ids[at]) if ids else f"{stem}#{position}" if len(matrices) > 1 else stem
        label, metadata = labels[at] if labels else None, {"source": source, "position": position}
        yield VectorSet.of(id, kind, in_rows(matrix, direction), label, metadata)
