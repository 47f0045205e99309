"""What NumPy, MATLAB and HDF5 files have in common, and the choice of a variable in them."""

import fnmatch
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from spanseek.readers.sets import Context, ambiguous, unreadable
from spanseek_client.protocol.wording import unknown

Value = NDArray[Any] | list[NDArray[Any]]
"""An array, or the arrays in a MATLAB cell array."""

LABEL_NAMES = ("labels", "label", "gnd")
_MOST_LISTED = 12


@dataclass(frozen=True)
class Variable:
    shape: tuple[int, ...]
    kind: str
    """`numbers`, `cells`, `records`, or what else it holds."""
    label: Any = None
    """What the variable's own attributes give."""

    def __str__(self) -> str:
        return f"{'×'.join(map(str, self.shape))} {self.kind}"


class Container(Protocol):
    """A file of named arrays, which are loaded only when asked for.

    A field of a struct is called "struct.field", and a dataset in a group "group/dataset".
    """

    stacks_last: bool
    """Whether a stack is dim x k x N, as in MATLAB, and not N x ... as in NumPy."""

    @property
    def variables(self) -> Mapping[str, Variable]: ...

    def load(self, name: str) -> Value: ...


def split_name(name: str) -> tuple[str, str]:
    """The struct or group with its separator, and the variable's own name."""
    own = re.split(r"[./]", name)[-1]
    return name[: len(name) - len(own)], own


def _holds_matrices(container: Container, name: str) -> bool:
    """Cells may be names, or single numbers."""
    if container.variables[name].kind != "cells":
        return True
    return any(cell.dtype.kind != "U" and cell.size > 1 for cell in container.load(name))


def _question(choices: Mapping[str, Variable]) -> Exception:
    flags = {f"--var {name}": str(choices[name]) for name in list(choices)[:_MOST_LISTED]}
    patterns = [re.sub(r"\d+", "*", name) for name in choices]
    patterns += [f"{split_name(name)[0]}*" for name in choices if "/" in name]
    if (count := patterns.count(pattern := max(patterns, key=patterns[:200].count))) > 1:
        flags[f"--var '{pattern}'"] = f"each of {count:,} arrays"
    return ambiguous("it holds several arrays; choose one:", flags)


def choose(container: Container, context: Context) -> list[str]:
    """The variable that holds the sets, or all those that `--var` matches as a pattern."""
    variables, options = container.variables, context.options
    if list(variables) == [""]:
        context.refuse("to a file of one array with no name", "var")
        context.settle(var=None)
        return [""]
    wanted = (options.var or "").removeprefix("/")
    if wanted in variables and variables[wanted].kind != "struct":
        return [wanted]
    marks = {
        *LABEL_NAMES,
        "ids",
        *(name.casefold() for name in (options.label_column, options.group_column) if name),
    }
    usable = {
        name: each
        for name, each in variables.items()
        if each.kind in ("numbers", "cells", "records")
    }
    if wanted:
        inside = {
            name: each
            for name, each in usable.items()
            if name.startswith((f"{wanted}.", f"{wanted}/"))
        }
        usable = inside or {
            name: each for name, each in usable.items() if fnmatch.fnmatchcase(name, wanted)
        }
        if not usable:
            raise unreadable(unknown("variable", wanted, list(variables)[:50]))
    elif {"fea", "gnd"} <= variables.keys():
        context.settle(var="fea")
        return ["fea"]
    usable = {
        name: each
        for name, each in usable.items()
        if not marks & {name.casefold(), split_name(name)[1].casefold()}
    } or usable
    if wanted and not inside:
        return list(usable)
    choices = {
        name: each
        for name, each in usable.items()
        if each.kind != "numbers" or sum(size > 1 for size in each.shape) > 1
    }
    if len(choices) > 1:
        choices = {name: each for name, each in choices.items() if _holds_matrices(container, name)}
    choices = (
        choices
        or {name: each for name, each in usable.items() if max(each.shape, default=0) > 1}
        or usable
    )
    if not choices:
        listed = "; ".join(
            f"{name or 'it'} holds {each}" for name, each in list(variables.items())[:_MOST_LISTED]
        )
        raise unreadable(f"there is no array of numbers: {listed or 'it is empty'}")
    if container.stacks_last:  # a struct beside a plain matrix is most often its settings
        choices = {name: each for name, each in choices.items() if "." not in name} or choices
    if len(choices) > 1:
        raise _question(choices)
    context.settle(var=next(iter(choices)))
    if len(variables) > 1:
        context.note(f"read the variable {next(iter(choices))}; --var chooses another")
    return list(choices)
