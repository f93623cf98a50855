"""`ident inspect`: what a record holds, as every other command will see it."""

from typing import TYPE_CHECKING, Any

import click

from ident.cli.output import json_option, print_json, print_tables, print_warnings
from ident.cli.record_options import record_options
from ident.text import printable

if TYPE_CHECKING:
    from ident.records import Record


@click.command("inspect")
@click.argument("file")
@record_options
@json_option
def command(file: str, reading: dict[str, Any], as_json: bool) -> None:
    """Show how FILE is read: samples, rate, channels and warnings. FILE - is standard input."""
    from ident.records import read_record

    record = read_record(file, **reading)
    print_warnings(record.warnings)
    if as_json:
        print_json(record.summary())
    else:
        print_tables(*_tables(record))


def _tables(record: "Record") -> list[Any]:
    from rich import box
    from rich.table import Table

    summary = record.summary()
    if record.step_s is None:
        pace = f"about {record.rate_hz:.6g} Hz (uneven)"
    else:
        gaps = f", gaps: {summary['gaps']:,}" if summary["gaps"] else ""
        pace = f"{record.rate_hz:.6g} Hz (even{gaps})"
    since = f" after {record.origin}" if record.origin else ""
    heading = (
        f"{printable(record.source)}: {summary['samples']:,} samples at {pace}\n"
        f"From {record.time[0]:.10g} to {record.time[-1]:.10g} s{since}"
    )
    table = Table(box=box.SIMPLE_HEAD)
    for title in ("#", "Channel", "Unit", "Valid", "Mean", "SD"):
        words = title in ("Channel", "Unit")
        table.add_column(title, justify="left" if words else "right", overflow="fold")
    for position, channel in enumerate(summary["channels"]):
        figures = ["-" if channel[key] is None else f"{channel[key]:.6g}" for key in ("mean", "sd")]
        labels = printable(channel["name"]), printable(channel["unit"])
        table.add_row(str(position), *labels, f"{channel['valid']:,}", *figures)
    return [heading, table]
