"""`ident scan`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ident.cli import output
from ident.cli.mode_options import (
    COUNT,
    SECONDS,
    band_option,
    count_options,
    excitation_options,
    thresholds_option,
)
from ident.cli.record_options import record_options
from ident.errors import InputError


@click.command("scan")
@click.argument("files", nargs=-1, required=True)
@click.option("--window", "window_s", required=True, help="Length of a window.", **SECONDS)
@click.option("--step", "step_s", help="From one window to the next.  [default: window]", **SECONDS)
@click.option("--out", required=True, metavar="DIR", help="For the table, plot and progress.")
@band_option
@count_options
@excitation_options
@click.option("--max-states", help="The search's limit.  [default: 24 to 40]", **COUNT)
@click.option("--components", help="Fit N principal components; 0 for never.", **COUNT)
@thresholds_option
@click.option("--restart", is_flag=True, help="Discard the progress kept in DIR.")
@click.option("--scheduler", metavar="ADDRESS", help="Fit on this Dask cluster.")
@output.cores_option
@output.json_option
@click.option("--seed", type=int, expose_value=False, help="No effect: a scan is not random.")
@record_options
def command(
    files: tuple[str, ...], reading: dict[str, Any], out: str, as_json: bool, **options: Any
) -> None:
    """Find the modes in sliding windows over FILES, which may be folders or patterns.

    Run the same command again to continue after an interruption, or to add new files.
    """
    from ident.display.folder import check_folder
    from ident.scan import folder, tables
    from ident.scan.analysis import scan_modes
    from ident.scan.checkpoint import PROGRESS

    check_folder(out, "scan", folder.FILES)
    logging.getLogger("distributed.client").disabled = True  # its tracebacks repeat our message
    options |= {"checkpoint": Path(out, PROGRESS), **reading}
    try:
        with output.progress() as progress:
            result = scan_modes(files, progress=progress, **options)
    except KeyboardInterrupt:
        again = "the command without --restart" if options["restart"] else "the same command"
        click.echo(f"\nThe finished windows are kept: {again} continues from here.", err=True)
        raise
    saved = replace(result, command=output.command_line()).save(out)
    if (result.table["kind"] == "failed").all():
        file, reason = result.table.iloc[0][["file", "reason"]]
        raise InputError(
            f"no window could be used; {saved / 'scan.csv'} says why. {file}: {reason}"
        )
    output.show(result, tables.everything, as_json)
    click.echo(f"Saved {saved / 'report.html'}", err=True)
