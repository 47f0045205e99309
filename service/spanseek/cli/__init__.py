"""The `spanseek` command. Commands import what they need when run, so `--help` is quick."""

import io
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from spanseek.cli.add import add
from spanseek.cli.backup import check, export, restore, snapshot
from spanseek.cli.classify import classify
from spanseek.cli.configure import configure
from spanseek.cli.copying import copy
from spanseek.cli.demo import demo
from spanseek.cli.evaluate import evaluate
from spanseek.cli.inspecting import inspect
from spanseek.cli.listing import count, facets, items
from spanseek.cli.manage import collections, delete, info
from spanseek.cli.questions import cluster, distances, duplicates, mean
from spanseek.cli.recall import recall
from spanseek.cli.search import query
from spanseek.cli.serve import serve
from spanseek.cli.tables import printable
from spanseek.cli.tune import tune
from spanseek_client import SpanseekError, __version__


class _BareFlags:
    """Some versions of typer show a flag in the help as if it took a value."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for each in parameters:
            if getattr(each, "is_flag", False):
                each.metavar = ""
        return parameters


class _Command(_BareFlags, TyperCommand): ...


class _Group(_BareFlags, TyperGroup): ...


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"spanseek {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Find the stored sets of vectors that span nearly the same space as a new one."""


for command in (serve, demo):
    app.command(cls=_Command, rich_help_panel="Run")(command)
for use in (inspect, tune, add, query, classify, evaluate, recall):
    app.command(cls=_Command, rich_help_panel="Search")(use)
for question in (distances, duplicates, cluster, mean, items, count, facets):
    app.command(cls=_Command, rich_help_panel="Explore a collection")(question)
for task in (collections, info, configure, delete, copy, snapshot, restore, export, check):
    app.command(cls=_Command, rich_help_panel="Manage")(task)


def main() -> None:
    """Run a command. An error that Spanseek can explain is one line and exit status 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # labels may not fit the locale's alphabet
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="spanseek")
    except SpanseekError as error:
        sys.exit("\n".join(map(printable, f"error: {error}".split("\n"))))
    except OSError as error:
        sys.exit(
            f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}"
        )
