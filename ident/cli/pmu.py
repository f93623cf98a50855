"""`ident pmu`."""

from typing import Any

import click

from ident.cli import output
from ident.cli.record_options import record_options


@click.command("pmu")
@click.argument("file")
@click.option("--out", required=True, metavar="CSV", help="The record to write.")
@click.option("--frequencies", metavar="A,B", help="The frequency channels.  [default: all]")
@click.option("--angles", metavar="A,B", help="One voltage angle a site.  [default: all]")
@click.option(
    "--pair",
    "pairs",
    nargs=2,
    multiple=True,
    metavar="A B",
    help="Take angle B less angle A. Repeat it to join all sites.  [default: each less the last]",
)
@click.option("--angle-unit", type=click.Choice(["deg", "rad"]), help="Where the file gives none.")
@output.json_option
@record_options
def command(
    file: str, out: str, pairs: tuple, as_json: bool, reading: dict[str, Any], **options: Any
) -> None:
    """Turn the PMU readings in FILE into frequencies and phase differences."""
    from ident.display.series_files import check_target, save_record
    from ident.records.pmu import prepare_pmus

    check_target("--out", out)
    record = prepare_pmus(file, tree=pairs or None, **options, **reading)
    save_record(record, out)
    if as_json:
        output.print_json(record.summary())
    else:
        output.print_tables(f"{len(record.time):,} samples of {', '.join(record.names)}")
    output.print_warnings(record.warnings)
    click.echo(f"Saved {out}", err=True)
