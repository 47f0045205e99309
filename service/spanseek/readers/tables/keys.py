"""Each row's group and label, from the columns that hold those."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spanseek.readers.sets import Context, unreadable
from spanseek.readers.tables import cells
from spanseek.readers.tables.roles import Roles
from spanseek.readers.tables.source import Chunk, Table
from spanseek_client.protocol.wording import quoted


class Keys:
    """Numbers the groups in the order in which they first appear."""

    def __init__(self, table: Table, roles: Roles, context: Context) -> None:
        self._table, self._roles, self._context = table, roles, context
        self._group = roles.label if roles.group is None else roles.group
        self._label = self._group if roles.label is None else roles.label
        self._by_cells: dict[Any, int] = {}
        self._by_name: dict[str, int] = {}
        self._first_lines: list[int] = []
        self.names: list[str] = []
        """Of the groups, by their numbers."""
        self.labels: list[str] = []

    @property
    def columns(self) -> list[int]:
        return [at for at in (self._group, self._label) if at is not None]

    def _new_group(self, key: tuple[Any, Any], line: int) -> int:
        """The number of the group for two cells that have not yet been seen together."""
        name, label = map(cells.as_text, key)
        for at, text in ((self._group, name), (self._label, label)):
            if at is not None and not text:
                is_unasked = at == self._roles.label and "label_column" not in self._context.asked
                if self._context.options.missing == "drop" or is_unasked:
                    return -1
                raise unreadable(
                    f"{self._table.place(line, at)} is empty; --missing drop leaves out such rows"
                )
        number = self._by_name.setdefault(name, len(self.names))
        if number == len(self.names):
            self.names.append(name)
            self.labels.append(label)
            self._first_lines.append(line)
        elif self.labels[number] != label:
            if self._table.check_texts:
                self._table.check_texts([self.labels[number], label])
            raise unreadable(
                f"group {quoted(name)} has the label {quoted(self.labels[number])} in row "
                f"{self._first_lines[number]}, but {quoted(label)} in row {line}"
            )
        return number

    def groups(self, chunk: Chunk) -> NDArray[np.int32]:
        if self._group is None or self._label is None:
            self.names, self.labels = [""], [""]
            return np.zeros(len(chunk.lines), np.int32)
        columns = (cells.as_keys(chunk.columns[at]) for at in (self._group, self._label))
        numbers, known = list[int](), self._by_cells
        try:
            for line, key in zip(chunk.lines, zip(*columns, strict=True), strict=True):
                number = known[key] if key in known else self._new_group(key, line)
                if number >= 0:
                    known[key] = number
                numbers.append(number)
        except TypeError:
            raise unreadable(f"row {line} has a list where its group or label should be") from None
        self._context.skipped["rows with no group or label"] += numbers.count(-1)
        return np.array(numbers, np.int32)


def group_name(source: str, name: str) -> tuple[str, dict[str, Any]]:
    """The id and the metadata of a group's set."""
    id = f"{source}#{name}" if name and source else name or source
    return id, {"source": source, "group": name} if source else {"group": name}
