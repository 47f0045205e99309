"""Matching a table's columns to those that its collection, or the first table of a run, had."""

from spanseek.readers.sets import Context, some_of, unreadable
from spanseek.readers.tables.source import Table
from spanseek_client.protocol.inputs.sets import name_key, name_order
from spanseek_client.protocol.preparation import names_fit
from spanseek_client.protocol.wording import quoted


def _known(context: Context) -> list[str] | None:
    """None also where the columns are the vectors, so that their names are no coordinates'."""
    options = context.options
    turned = options.vectors == "columns" or (options.kind == "basis" and not options.vectors)
    return None if turned else options.column_names


def known_columns(columns: list[int], table: Table, context: Context) -> list[int] | None:
    """Those of some columns that have the known names, in the known order, if all are there."""
    known = _known(context)
    order = name_order(known, [table.name(at) for at in columns]) if known else None
    if order and order != sorted(order):
        context.note("put the columns in the collection's order, by their names")
    return [columns[at] for at in order] if order else None


def in_known_order(columns: list[int], table: Table, context: Context) -> list[int]:
    """The columns that the user chose. If they are the known ones, their order does not matter."""
    if not columns:
        raise unreadable("no column is left for the numbers")
    same_number = len(columns) == len(_known(context) or ())
    return (same_number and known_columns(columns, table, context)) or columns


def check_unmatched(columns: list[int], table: Table, context: Context) -> None:
    """Take columns by position only where no name speaks against that."""
    known, names = _known(context), [table.name(at) for at in columns]
    if not known:
        return
    if not any(names):
        context.note(f"took the columns, which have no names, as {some_of(known)}")
        return
    keys = list(map(name_key, names))
    lacking = [name for name in known if name_key(name) not in keys]
    in_place = len(known) == len(keys) and all(
        name_key(name) == key for name, key in zip(known, keys, strict=True) if name not in lacking
    )
    is_remembered = "column_names" in context.remembered
    if len(lacking) < len(known) and (is_remembered or not in_place):
        owner = "the collection" if is_remembered else "the first table"
        raise unreadable(
            f"it lacks the column{'s' * (len(lacking) > 1)} {some_of(list(map(quoted, lacking)))} "
            f"that {owner} has, and has {some_of(list(map(quoted, names)))}; --columns takes "
            "others in their place, in the order given"
            if lacking
            else "several of its columns have the same name; choose by number with --columns"
        )
    context.doubt(f"took the columns {some_of(names)} by their positions as {some_of(known)}")


def remember_names(columns: list[int], table: Table, context: Context) -> None:
    """The first table names a new collection's coordinates. An older one's order is unknown."""
    names = [table.name(at) for at in columns]
    if context.options.column_names or context.has_items or not all(names):
        return
    if len(set(names)) == len(names) and names_fit(names) and all(map(str.isprintable, names)):
        context.options.column_names = names
    else:
        context.note(
            "the columns' names repeat or are too long to keep, so their order must not change"
        )
