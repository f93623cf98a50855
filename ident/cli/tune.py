"""`ident tune`."""

from functools import partial
from typing import Any

import click

from ident.cli import model_options as shared
from ident.cli import output


@click.command("tune")
@shared.model_options
@click.argument("record", metavar="[FILE]", required=False)
@click.option(
    "--method",
    "methods",
    multiple=True,
    callback=shared.names,
    metavar="M,N",
    help="The estimators to try.  [default: the Gaussian filters and, without FILE, the observer]",
)
@click.option("--duration", "duration_s", type=float, metavar="S", help="Of each simulated path.")
@click.option("--inputs", metavar="FILE", help="A record of the inputs for the simulated paths.")
@click.option("--paths", default=30, show_default=True, metavar="N", help="Paths to rank on.")
@shared.pairs_option("--guess", "guess", "STATE=VALUE", "Start the estimators here instead.")
@click.option("--out", metavar="DIR", help="Save the ranking, and the winner as method.toml.")
@output.json_option
@output.seed_option
@partial(shared.signal_options, rate_hz="Rate of the simulated paths, or of a FILE without times.")
def command(reading: dict[str, Any], out: str | None, as_json: bool, **options: Any) -> None:
    """Rank and tune estimators for MODEL: on the record in FILE, or on simulated paths."""
    from ident.display.folder import check_folder
    from ident.tuning import folder, tables
    from ident.tuning.analysis import tune

    if out:
        check_folder(out, "tune", folder.FILES)
    with output.progress() as progress:
        result = tune(progress=progress, **options, **reading)
    output.conclude(result, tables.everything, out, as_json)
