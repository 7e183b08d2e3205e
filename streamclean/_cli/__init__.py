"""The command line. Each command imports what it needs when it runs, so ``--help`` is quick."""

from __future__ import annotations

import os
import sys
import traceback
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from streamclean._cli import audit, demo, kafka, printing, refit, scan, tables
from streamclean._errors import StreamcleanError
from streamclean._terminal import tell
from streamclean._version import __version__

FAILED = 2
"""Bad input, bad usage or a failure. 1 is kept for the verdict of ``audit --check``."""

_READER_GONE = 141


class _Commands(TyperGroup):
    """Turns a warning or an error into one line on standard error, and an exit code."""

    def invoke(self, ctx: Any) -> Any:
        try:
            with printing.warnings_to(lambda message: tell(f"warning: {message}")):
                return super().invoke(ctx)
        except BrokenPipeError:
            # As with `| head`. Python would complain again on flushing standard output at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(_READER_GONE) from None
        except (StreamcleanError, OSError, MemoryError) as error:
            tell(f"error: {_describe(error)}")
            raise typer.Exit(FAILED) from None


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; use fewer columns or coarser bins"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


app = typer.Typer(
    cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"streamclean {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Make data obey a conditional independence: x independent of y, given other columns."""


for _command in (
    demo.demo,
    demo.sample,
    scan.scan,
    tables.fit,
    tables.repair,
    audit.audit,
    tables.inspect,
    tables.count,
    refit.refit,
):
    app.command()(_command)
app.add_typer(kafka.app, name="kafka")


def main() -> None:
    """Run the command line."""
    try:
        app(prog_name="streamclean")
    except Exception:
        # A fault of ours must not exit with 1, which a pipeline would read as a verdict.
        traceback.print_exc()
        sys.exit(FAILED)
