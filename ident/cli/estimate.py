"""`ident estimate`."""

from typing import Any

import click

from ident.cli import model_options as shared
from ident.cli.model_output import deliver


@click.command("estimate")
@shared.model_options
@click.argument("source", metavar="FILE")
@shared.method_options
@click.option("--smooth", is_flag=True, help="Use later rows as well as earlier ones.")
@shared.series_options
@shared.signal_options
def command(
    reading: dict[str, Any], out: str | None, plot: str | None, as_json: bool, **options: Any
) -> None:
    """Estimate MODEL's states at each row of FILE."""
    from ident.filters.analysis import estimate

    deliver(lambda: estimate(**options, **reading), out, plot, as_json)
