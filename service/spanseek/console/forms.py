"""The form for reading files: which options apply to those in hand, and the values in force."""

from typing import Any, Literal

from spanseek.readers.sets import Context, ReadOptions, VectorSet
from spanseek_client.protocol.preparation import FIXED
from spanseek_client.protocol.replies import Reply

_OF_FOLDERS = {"include", "exclude", "group_pattern"}
_OF_VARIABLES = {"label_column", "group_column", "columns"}
_FROM_NAMES = {"labels_from", "label_pattern"}


class InForce(Reply):
    values: list[Any]
    """There are none if the option does nothing, and several if the files differ."""
    source: Literal["chosen", "collection", "detected"]
    is_fixed: bool
    """Whether the collection's items leave no choice."""


Form = dict[str, InForce]


def _of_no_use(context: Context) -> set[str]:
    """Options that no reader would refuse, but that the files or the other choices make idle."""
    options, formats = context.options, set(context.files.values())
    has_columns = any(context.found.get("label_column", ()))
    are_pictures = options.size is not None or options.medium == "pictures"
    conditions: list[tuple[Any, set[str]]] = [
        (len(context.files) == 1, _OF_FOLDERS),
        (has_columns or options.label is not None, _FROM_NAMES),
        (are_pictures and not formats & {"video", "animation"}, {"window", "columns", "vectors"}),
        (context.tables and (has_columns or options.each_row), {"kind", "vectors"}),
        (not are_pictures, {"size", "colour"}),
        (options.window, {"kind"}),
        (not options.window, {"lags", "hop"}),
        (formats == {"sound"}, {"missing"}),
        (context.found.get("kind") == ["basis"], {"center", "window", "each_row"}),
        (context.found.get("var") == [None] and not context.tables, _OF_VARIABLES),
        (context.has_items, {name for name in FIXED if getattr(options, name) is None}),
    ]
    return set().union(*(names for holds, names in conditions if holds))


def _in_force(name: str, context: Context) -> InForce:
    own = getattr(context.options, name)
    values = context.found.get(name) or [None if name.endswith("_column") else own]
    is_kept = name in context.remembered - context.guesses and own in values
    source: Any = "chosen" if name in context.asked else "collection" if is_kept else "detected"
    return InForce(
        values=[value for value in values if value is not None],
        source=source if context.has_items or source == "chosen" else "detected",
        is_fixed=is_kept and name in FIXED,
    )


def form_of(context: Context, sets: list[VectorSet]) -> Form:
    """Once the files have been read. An option that the user gave stays, so it can be undone."""
    idle = (context.refused | _of_no_use(context)) - context.asked
    names = ReadOptions.model_fields.keys() - idle
    form = {name: _in_force(name, context) for name in sorted(names)}
    if way := form.get("labels_from"):
        is_labelled = any(each.label is not None for each in sets)
        way.values = (way.values or ["the files themselves"]) if is_labelled else []
    return form
