"""The table of commands. Each one's module is imported only when that command is asked for."""

import importlib
from collections.abc import Iterator, Mapping
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

_RUN, _SEARCH, _EXPLORE, _MANAGE = "Run", "Search", "Explore a collection", "Manage"

COMMANDS = {
    "serve": (_RUN, "serve", "Run the REST service."),
    "demo": (_RUN, "demo", "Index and classify sets of handwritten digits."),
    "inspect": (_SEARCH, "inspecting", "Show what `add` would make of some files."),
    "tune": (_SEARCH, "tune", "Find the best settings for a collection, or for some files."),
    "add": (_SEARCH, "add", "Index images, video, sound, tables or arrays."),
    "query": (_SEARCH, "search", "Find the items nearest to each set in some files."),
    "nearest": (_SEARCH, "nearest", "The same, as one table of ids and distances."),
    "classify": (_SEARCH, "classify", "Label each set in some files."),
    "evaluate": (_SEARCH, "evaluate", "Compare the accuracy of metrics and numbers of voters."),
    "recall": (_SEARCH, "recall", "Measure recall and latency against exact search."),
    "distances": (_EXPLORE, "questions", "Write the table of distances between items."),
    "duplicates": (_EXPLORE, "questions", "Find the groups of items that are nearly the same."),
    "cluster": (_EXPLORE, "questions", "Divide items into clusters."),
    "mean": (_EXPLORE, "questions", "Find the average of some items."),
    "items": (_EXPLORE, "listing", "List items in order of id."),
    "count": (_EXPLORE, "listing", "Count the items, or those that pass a filter."),
    "facets": (_EXPLORE, "listing", "Count the items that have each value of a field."),
    "collections": (_MANAGE, "manage", "List the collections."),
    "info": (_MANAGE, "manage", "Show a collection's settings and size."),
    "configure": (_MANAGE, "configure", "Change a collection's settings in place."),
    "delete": (_MANAGE, "manage", "Delete items, or a whole collection."),
    "copy": (_MANAGE, "copying", "Copy a collection into new settings, or to or from Milvus."),
    "snapshot": (_MANAGE, "backup", "Back a collection up while it serves."),
    "restore": (_MANAGE, "backup", "Create a collection from a snapshot."),
    "export": (_MANAGE, "backup", "Save a collection's contents for NumPy."),
    "check": (_MANAGE, "backup", "Verify everything in a data folder."),
}
"""Each command's panel in the help, its module, and its line in the help."""


class _BareFlags:
    """Some versions of typer show a flag in the help as if it took a value."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for each in parameters:
            if getattr(each, "is_flag", False):
                each.metavar = ""
        return parameters


class _Command(_BareFlags, TyperCommand): ...


class _LazyCommands(Mapping[str, Any]):
    def __getitem__(self, name: str) -> Any:
        module = importlib.import_module(f"spanseek.cli.{COMMANDS[name][1]}")
        alone = typer.Typer(add_completion=False)
        alone.command(name, cls=_Command)(getattr(module, name))
        return typer.main.get_command(alone)

    def __iter__(self) -> Iterator[str]:
        return iter(COMMANDS)

    def __len__(self) -> int:
        return len(COMMANDS)


class RootCommand(_BareFlags, TyperGroup):
    """The `spanseek` command itself."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.commands = _LazyCommands()  # type: ignore[assignment]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """The help needs only the table."""
        real = self.commands
        self.commands = {
            name: TyperCommand(name, help=line, rich_help_panel=panel)
            for name, (panel, _, line) in COMMANDS.items()
        }
        try:
            super().format_help(ctx, formatter)
        finally:
            self.commands = real
