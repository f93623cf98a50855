"""What every command prints: results on standard output, all else on standard error."""

import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import click

from ident.text import printable, strict_json

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Random seed."
)
cores_option = click.option(
    "--cores", type=click.IntRange(min=1), metavar="N", help="Processes to use.  [default: up to 4]"
)


def sampling_options(command: Callable[..., Any]) -> Callable[..., Any]:
    settings: dict[str, Any] = {"type": click.IntRange(min=1), "metavar": "N", "show_default": True}
    size = "With --sample, the effective sample size to reach."
    budget = "With --sample, the gradient evaluations at which to stop."
    command = click.option("--budget", default=150_000, help=budget, **settings)(command)
    return click.option("--effective-size", default=400, help=size, **settings)(command)


def command_line() -> str:
    """The command as it was typed, for the report."""
    return shlex.join(["ident", *sys.argv[1:]])


def print_json(content: Mapping[str, Any]) -> None:
    """Print a result with the keys that every command's JSON has."""
    click.echo(strict_json({"format": 1, "warnings": [], **content}))


def print_tables(*renderables: Any) -> None:
    """Print rich tables or plain strings. Strings are never read as markup."""
    from rich.console import Console

    width = None if sys.stdout.isatty() else 200
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    for renderable in renderables:
        console.print(renderable)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"Warning: {printable(warning)}", err=True)


def conclude(
    result: Any,
    tables: Callable[[Any], list],
    out: str | None,
    as_json: bool,
    most_warnings: int | None = None,
) -> None:
    """Print a result that has a folder, and save it with the command that made it."""
    try:
        show(result, tables, as_json, most_warnings)
    finally:  # a reader that has gone, as `head` does, must not cost the result
        if out:
            saved = replace(result, command=command_line()).save(out)
            click.echo(f"Saved {saved / 'report.html'}", err=True)


def show(
    result: Any, tables: Callable[[Any], list], as_json: bool, most_warnings: int | None = None
) -> None:
    """Print a result as JSON or as its `tables`, and then its first warnings, or all."""
    if as_json:
        print_json(result.to_dict())
    else:
        print_tables(*tables(result))
    print_warnings(shown := result.warnings[:most_warnings])
    if more := len(result.warnings) - len(shown):
        click.echo(f"{more} more in --json and in the report of --out.", err=True)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A progress callback: a spinner on a terminal, plain lines elsewhere."""
    if not sys.stderr.isatty():
        yield lambda message: click.echo(printable(message), err=True)
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Working") as status:
        yield lambda message: status.update(Text(printable(message)))
