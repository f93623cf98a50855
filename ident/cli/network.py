"""`ident network`."""

from pathlib import Path

import click

from ident.cli import output


@click.command("network")
@click.argument("machines")
@click.argument("lines")
@click.option("--out", required=True, metavar="TOML", help="The model file to write.")
@click.option("--nominal", default=50.0, show_default=True, metavar="HZ", help="Grid frequency.")
@output.json_option
def command(machines: str, lines: str, out: str, nominal: float, as_json: bool) -> None:
    """Make the model of an AC network from two CSV tables, and show its modes.

    MACHINES has the columns name, inertia (H, s), damping and power, and optionally voltage,
    conductance, imbalance_sd, imbalance_time (s) and pmu. LINES has from, to, reactance and
    optionally resistance. All are per unit on one base.
    """
    from ident.display.series_files import check_target
    from ident.sde.linearised_display import tables
    from ident.sde.networks.model import network_model

    if not out.lower().endswith(".toml"):
        raise click.UsageError("--out must name a .toml file.")
    check_target("--out", out)
    model = network_model(machines, lines, nominal_hz=nominal, name=Path(out).stem)
    model.save(out)
    output.show(model.linearised_modes(), lambda x: tables(x.to_dict(), x.model.units), as_json)
    click.echo(f"Saved {out}", err=True)
