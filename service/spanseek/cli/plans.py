"""A plan as text: in a few lines, or in full."""

import itertools
from collections.abc import Iterator

from spanseek.cli.tables import print_table, printable
from spanseek.readers.plan import Plan, TablePlan
from spanseek.readers.sets import ColumnUse, some_of

_SHOWN, _SHOWN_TABLES = 10, 3


def _counted(count: int, what: str) -> str:
    return f"{count:,} {what}{'s' * (count != 1)}"


def _name(column: ColumnUse) -> str:
    return column.name or str(column.number)


def _labels(plan: Plan) -> str:
    named = [f"{each.label} ({each.sets:,})" for each in plan.labels if each.label is not None]
    unlabelled = sum(each.sets for each in plan.labels if each.label is None)
    if not named:
        return "Labels: none"
    return f"Labels: {some_of(named, 8)}" + f"; {_counted(unlabelled, 'set')} with none" * bool(
        unlabelled
    )


def _ranks(plan: Plan) -> str:
    if len(plan.ranks) == 1:
        return f"rank {plan.ranks[0].rank}"
    usual = max(plan.ranks, key=lambda each: each.sets)
    return (
        f"ranks {plan.ranks[0].rank} to {plan.ranks[-1].rank} ({usual.sets:,} of rank {usual.rank})"
    )


def summary(plan: Plan) -> Iterator[str]:
    """The short form."""
    files = ", ".join(_counted(count, f"{name} file") for name, count in plan.formats.items())
    sets = _counted(plan.set_count, "set")
    yield f"Read {files} as {sets} of dim {plan.dim}, with {_ranks(plan)}."
    for table in plan.tables[:1]:
        for use in ("numbers", "sentences"):
            if names := [_name(each) for each in table.columns if each.use == use]:
                yield f"{use.title()} from the column{'s' * (len(names) > 1)}: {some_of(names, 8)}"
    yield _labels(plan)


def _column_rows(table: TablePlan) -> Iterator[tuple[str, str, str]]:
    """A long run of columns with one use is one row."""
    for (use, reason), group in itertools.groupby(
        table.columns, lambda each: (each.use, each.reason)
    ):
        columns, said = list(group), f"{use}: {reason}" if reason else use
        if len(columns) > 4:
            first, last = columns[0], columns[-1]
            yield (
                f"{first.number}-{last.number}",
                f"{first.name} to {last.name}" if first.name else "",
                said,
            )
        else:
            yield from ((str(each.number), each.name or "", said) for each in columns)


def _print_rest(count: int, what: str) -> None:
    if count > 0:
        print(f"... and {_counted(count, f'more {what}')}")


def print_plan(plan: Plan) -> None:
    for line in summary(plan):
        print(printable(line))
    print()
    print_table(("file", "format"), [(each.source, each.format) for each in plan.files[:_SHOWN]], 2)
    _print_rest(sum(plan.formats.values()) - _SHOWN, "file")
    for table in plan.tables[:_SHOWN_TABLES]:
        print(f"\nIn {printable(some_of(table.sources, 2))}:")
        print_table(("column", "name", "use"), _column_rows(table), 3)
    _print_rest(len(plan.tables) - _SHOWN_TABLES, "layout")
    print()
    rows = [
        (each.id, each.label, each.kind, each.vectors, each.rank) for each in plan.sets[:_SHOWN]
    ]
    print_table(("set", "label", "kind", "vectors", "rank"), rows, 3)
    _print_rest(plan.set_count - _SHOWN, "set")
    if plan.notes or plan.warnings:
        print()
    for kind, lines in (("note", plan.notes), ("warning", plan.warnings)):
        for line in lines:
            print(f"{kind}: {printable(line)}")
