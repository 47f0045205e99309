"""The `spanseek` command. Commands import what they need when run, so `--help` is quick."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from spanseek.cli.commands import RootCommand

app = typer.Typer(
    cls=RootCommand,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        from spanseek_client import __version__

        print(f"spanseek {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Find the stored sets of vectors that span nearly the same space as a new one."""


def main() -> None:
    """Run a command. An error that Spanseek can explain is one line and exit status 1."""
    # Full collections would take a fifth of a short command's time, among imports and at its end.
    if "serve" not in sys.argv[1:2]:
        gc.set_threshold(*gc.get_threshold()[:2], 100)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):  # labels may not fit the locale's alphabet
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="spanseek")
    except OSError as error:
        sys.exit(
            f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}"
        )
    except Exception as error:
        from spanseek.cli.tables import printable
        from spanseek_client import SpanseekError

        if not isinstance(error, SpanseekError):
            raise
        sys.exit("\n".join(map(printable, f"error: {error}".split("\n"))))
