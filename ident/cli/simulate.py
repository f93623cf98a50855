"""`ident simulate`."""

from typing import Any

import click

from ident.cli import model_options as shared
from ident.cli.model_output import deliver


@click.command("simulate")
@shared.model_options
@shared.series_options
@click.option("--paths", type=int, default=1, metavar="N", help="Draw an ensemble of N paths.")
@click.option(
    "--jump",
    "jumps",
    type=(float, str, float),
    multiple=True,
    metavar="TIME STATE SIZE",
    help="Add SIZE to a state at that time. Repeatable.",
)
@click.option("--step", "step_s", type=float, metavar="S", help="Longest time between noise draws.")
@shared.run_options
def command(
    reading: dict[str, Any], out: str | None, plot: str | None, as_json: bool, **options: Any
) -> None:
    """Simulate MODEL, a built-in name or a file: time, inputs, states and outputs."""
    from ident.sde.simulation import simulate

    deliver(lambda: simulate(**options, **reading), out, plot, as_json)
