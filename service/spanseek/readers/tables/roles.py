"""What each of a table's columns is for: the group, the label, the data, or nothing."""

import shlex
from contextlib import suppress
from typing import Any

from spanseek.readers.sets import ColumnUse, Context, ambiguous, some_of, unreadable
from spanseek.readers.tables import counters, matching, positions
from spanseek.readers.tables.labelling import guess_label, guess_text, likely_labels
from spanseek.readers.tables.source import Table
from spanseek.readers.tables.survey import Survey
from spanseek.readers.values import EMBED_FIRST
from spanseek_client import InvalidRequestError
from spanseek_client.protocol.inputs.sets import name_key

_LABELS = {"label", "labels", "class", "target", "category", "group", "subject", "speaker"}
_UNSEEN = {"an empty margin", "the index", "row numbers with no name", "a partition"}
"""Reasons for which nobody would miss a column."""


class Roles:
    """Chooses in this order: by `--columns`, by the collection's names, and by the cells."""

    def __init__(self, table: Table, context: Context) -> None:
        self._table, self._context, self.survey = table, context, Survey(table)
        options, self._contents = context.options, self.survey.contents
        self._due = options.dim and options.dim // ((options.window and options.lags) or 1)
        """How many numbers a row must give."""
        self.group = None if options.each_row else self._role("group_column")
        self.label = self._role("label_column")
        self.text = self._sentences() if context.may_hold_sentences else None
        if self.text is not None and self._is_doubtful("label_column", self.label):
            self.label = None
        if self.label is None:
            self.label = guess_label(table, self.survey, self.group, self.text, context)
        taken = self.group, self.label, self.text
        self._free = [at for at in range(table.width) if at not in taken]
        self._reasons = {at: reason for at, reason in table.unused.items() if at in self._free}
        self._suspicions: dict[int, str] = {}
        self.values = self._chosen() if self.text is None else []
        self.lengths = {
            at: self._length(at) for at in self.values if self._contents[at] == "vectors"
        }

    @property
    def is_grouped(self) -> bool:
        return self.group is not None or self.label is not None

    def _is_doubtful(self, option: str, at: int | None) -> bool:
        """Whether a remembered number stands for a column that here has a name, or is alone."""
        if at is None or option not in self._context.remembered:
            return False
        is_named = positions.by_name(getattr(self._context.options, option), self._table) == at
        return not is_named and (bool(self._table.names) or self._table.width == 1)

    def _sentences(self) -> int | None:
        """Their column, or None if the table holds ready vectors."""
        table, context, options = self._table, self._context, self._context.options
        if "text_column" in context.asked:
            return positions.required(options.text_column or "", table)
        is_asked, at = "encoder" in context.asked, self._role("text_column")
        if at is not None and not self._is_doubtful("text_column", at):
            return at
        numbers = self._contents.count("numbers")
        if not is_asked and ("vectors" in self._contents or numbers >= (self._due or table.width)):
            return None
        keys = {self.group, None if self._is_doubtful("label_column", self.label) else self.label}
        if (at := guess_text(table, self.survey, keys)) is None:
            raise unreadable("it has no column of sentences for the encoder; see --text-column")
        if table.width > 1:
            context.note(f"took the sentences from {table.title(at)}; see --text-column")
        if table.name(at) and not (context.has_items or options.text_column):
            options.text_column = table.name(at)
            context.remembered |= {"text_column"}  # so a later table may have another
        return at

    def _role(self, option: str) -> int | None:
        wanted, table, options = (
            getattr(self._context.options, option),
            self._table,
            self._context.options,
        )
        if wanted is None:
            return None
        if option not in self._context.remembered:
            return positions.required(wanted, table)
        # A query's file need not have the column, and another may stand in its place.
        at = positions.position(wanted, table)
        if at is None or self._contents[at] == "empty":
            return None
        if table.names and options.column_names:
            return None if name_key(table.name(at)) in map(name_key, options.column_names) else at
        numeric = [
            each
            for each in range(table.width)
            if self._contents[each] == "numbers" and each not in table.unused
        ]
        is_due = (
            at in numeric and len(numeric) == self._due and positions.by_name(wanted, table) is None
        )
        return None if is_due else at

    def _length(self, column: int) -> int:
        if (length := self.survey.length(column)) is None:
            raise unreadable(f"the vectors in {self._table.title(column)} differ in length")
        return length

    def _listed(self, columns: str) -> list[int]:
        return [at for at in positions.listed(columns, self._table) if at in self._free]

    def _chosen(self) -> list[int]:
        table, context, options = self._table, self._context, self._context.options
        if options.columns and "columns" not in context.remembered:
            return matching.in_known_order(self._listed(options.columns), table, context)
        if named := matching.known_columns(self._free, table, context):
            return named
        if options.columns:
            with suppress(InvalidRequestError):
                listed = self._listed(options.columns)
                if len(listed) == self._due or "vectors" in (self._contents[at] for at in listed):
                    return listed
        values = self._by_content()
        if options.columns and len(values) != self._due and self._contents[values[0]] != "vectors":
            return self._listed(options.columns)
        matching.check_unmatched(values, table, context)
        return values

    def _by_content(self) -> list[int]:
        table, contents = self._table, self._contents
        free = [at for at in self._free if at not in table.unused]
        for at in free:
            if contents[at] in ("complex", "amounts"):  # reading it gives the place and the cause
                return [at]
        vectors = [at for at in free if contents[at] == "vectors"]
        even = [at for at in vectors if (self.survey.length(at) or 0) > 1]
        numeric = [at for at in free if contents[at] == "numbers"]
        if len(even) > 1 and self._due:
            even = [at for at in even if self.survey.length(at) == self._due] or even
        if len(even) > 1:
            choices = {
                f"--columns {table.name(at) or at + 1}": f"dim {self.survey.length(at)}"
                for at in even
            }
            raise ambiguous("several columns hold vectors; choose one:", choices)
        if even:
            self._reasons |= dict.fromkeys(numeric, f"the vectors are in {table.title(even[0])}")
            return even
        key = self.label if self.group is None else self.group
        certain, self._suspicions = self.survey.counters(numeric, key)
        if self._context.has_items and certain and len(numeric) == self._due:
            self._suspicions = {
                at: f"holds {reason}, but the collection's dim counts it"
                for at, reason in certain.items()
            }
            return numeric
        self._reasons |= certain
        if values := [at for at in numeric if at not in certain] or vectors[:1]:
            return values
        advice = f"; {EMBED_FIRST}" * any(contents[at] == "text" for at in self._free)
        raise unreadable(
            f"no column is left for the numbers: {some_of(self._left_out(self._free), 8)}{advice}"
        )

    def _reason(self, column: int) -> str:
        if column in self._reasons:
            return self._reasons[column]
        if self.text is not None or self._contents[column] not in ("numbers", "vectors"):
            return self._contents[column]
        if self._contents[column] == "vectors" and self.survey.length(column) is None:
            return "lists of unequal length"
        options = self._context.options
        if "columns" in self._context.asked or not options.column_names:
            return "not in --columns" if options.columns else self._contents[column]
        return "not among the collection's columns"

    def _left_out(self, columns: list[int]) -> list[str]:
        return [f"{self._table.title(at)} ({self._reason(at)})" for at in columns]

    def _use(self, at: int, values: set[int]) -> ColumnUse:
        roles = [name for name in ("group", "label") if getattr(self, name) == at]
        use: Any = " and ".join(roles) or ("numbers" if at in values else "left out")
        use = "sentences" if at == self.text else use
        reason = self._reason(at) if use == "left out" else None
        if at in self.lengths:
            reason = f"vectors of {self.lengths[at]:,}"
        return ColumnUse(at + 1, self._table.name(at) or None, use, reason)

    def _may_be_labels(self, column: int) -> bool:
        return self.label is None and counters.words(self._table.name(column)) in _LABELS

    def _for_labels(self, column: int) -> str:
        return f"for labels, give --label-column {shlex.quote(self._table.name(column))}"

    def report(self, source: str) -> None:
        """Record the choice, and say whatever the user might not expect of it."""
        table, context, values = self._table, self._context, set(self.values)
        uses = tuple(self._use(at, values) for at in range(table.width))
        context.tables.setdefault(uses, []).append(source)
        roles = {"label_column": self.label, "group_column": self.group, "text_column": self.text}
        for option, at in roles.items():
            context.settle(**{option: None if at is None else table.name(at) or str(at + 1)})
        context.settle(header=bool(table.names))
        is_by_label = self.label is not None and self.group in (None, self.label)
        context.groups_by_label |= is_by_label and not context.options.each_row
        rest = [at for at in self._free if at not in values]
        is_chosen = context.options.columns or self.text is not None
        missed = [at for at in rest if self._reason(at) not in _UNSEEN and not is_chosen]
        if quiet := [at for at in rest if at not in missed]:
            ways = [f"; {self._for_labels(at)}" for at in quiet if self._may_be_labels(at)]
            context.note(f"left out {some_of(self._left_out(quiet))}{''.join(ways[:1])}")
        if missed:
            likely = [at for at in missed if self._may_be_labels(at)]
            advice = self._for_labels(likely[0]) if likely else "--columns chooses others"
            context.doubt(f"left out {some_of(self._left_out(missed), 8)}; {advice}")
        for at in self.values:
            suspicion = self._suspicions.get(at)
            if self._may_be_labels(at) and not context.options.columns:
                context.doubt(f"took {table.title(at)} as a coordinate; {self._for_labels(at)}")
            elif suspicion:
                context.doubt(
                    f"kept {table.title(at)} as a coordinate, though it {suspicion}; see --columns"
                )
        texts = [at for at in missed if self._contents[at] == "text"]
        if self.is_grouped or context.options.each_row:
            return
        if texts:
            context.note("--group-column or --label-column makes a set for each value of a column")
        if not is_chosen and (at := likely_labels(table, self.survey, self._free)) is not None:
            context.likely_labels = table.name(at) or str(at + 1)
