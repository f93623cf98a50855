"""The `ident` command: finds a subcommand, and turns failures into exit codes.

Command files import the numerical layers inside their functions, which keeps `--help` quick.
"""

import atexit
import copy
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

import click

from ident.cli import interrupts
from ident.errors import ComputationError, InputError
from ident.version import __version__

COMMANDS = [
    "inspect",
    "pmu",
    "modes",
    "compare",
    "track",
    "scan",
    "report",
    "models",
    "network",
    "linearise",
    "simulate",
    "predict",
    "estimate",
    "fit",
    "tune",
    "export",
    "examples",
]


class BadInput(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command = copy.copy(import_module(f"ident.cli.{cmd_name}").command)
        command.callback = partial(_keeping_users_files, command.callback)
        return command

    def main(self, *arguments: Any, **options: Any) -> Any:
        # A channel's name may lie outside the console's code page.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        # On Windows click would expand `--channels *F` against file names.
        return super().main(*arguments, **{"windows_expand_args": False, **options})

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            ctx.exit(interrupts.EXIT_CODE)
        except InputError as error:
            raise BadInput(str(error)) from None
        except ComputationError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise BadInput(f"{where}{error.strerror or error}") from None


def _keeping_users_files(command: Callable[..., Any], /, **options: Any) -> Any:
    """Run a command unless it would overwrite an input, and tell of each file that is set aside."""
    from ident.cli.output import print_warnings
    from ident.cli.overwriting import refuse_overwriting
    from ident.files import EditedFileWarning

    def show(message: Warning | str, *where: Any) -> None:
        if isinstance(message, EditedFileWarning):
            print_warnings([str(message)])
        else:
            show_others(message, *where)

    refuse_overwriting(click.get_current_context())
    with warnings.catch_warnings(action="always", category=EditedFileWarning):
        show_others, warnings.showwarning = warnings.showwarning, show  # type: ignore[assignment]
        return command(**options)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="ident")
def main() -> None:
    """Find modes in recordings, and fit and filter nonlinear stochastic models."""
    # BLAS reads this as it loads. Starting its threads takes longer than they ever save here.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Hunting for cycles among imported objects, early and at exit, is a tenth of a short run.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
