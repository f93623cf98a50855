"""How the commands on nonlinear models deliver a series."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ident.cli import output
from ident.errors import InputError


def deliver(compute: Callable[[], Any], out: str | None, plot: str | None, as_json: bool) -> None:
    """Compute a series, then write and describe it. A filter that diverges leaves what it had."""
    from ident.display import series_files
    from ident.filters import tables
    from ident.filters.estimates import DivergenceError

    out = None if out == "-" else out
    _check_targets(out, plot)
    failure = None
    try:
        result = compute()
    except DivergenceError as error:
        result, failure = error.partial, error
    if out:
        result.save(out)
    if plot and len(result.time):
        series_files.save_figure(result.plot(), plot)
    if as_json:
        output.print_json(result.to_dict() | ({"diverged_at": failure.time} if failure else {}))
    elif out:
        output.print_tables(*tables.summary(result))
    else:
        series_files.write_series(result.to_frame(), sys.stdout.buffer)
    output.print_warnings(result.warnings)
    if failure:
        raise click.ClickException(f"{failure}{f' The rows before it are in {out}.' * bool(out)}")


def _check_targets(out: str | None, plot: str | None) -> None:
    """Raise, before the work is done, if a file cannot be written."""
    from ident.display.series_files import check_target

    for flag, path in (("--out", out), ("--plot", plot)):
        if path is not None:
            check_target(flag, path)
    if plot and not plot.lower().endswith((".png", ".svg", ".pdf")):
        raise InputError("--plot must name a .png, .svg or .pdf file.")
    if out and plot and Path(out).resolve() == Path(plot).resolve():
        raise InputError("--out and --plot name the same file.")
