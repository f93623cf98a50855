"""`ident predict`."""

from typing import Any

import click

from ident.cli import model_options as shared
from ident.cli.model_output import deliver


@click.command("predict")
@shared.model_options
@shared.method_options
@shared.series_options
@shared.run_options
def command(
    reading: dict[str, Any], out: str | None, plot: str | None, as_json: bool, **options: Any
) -> None:
    """Predict the mean and spread of MODEL's states, without data."""
    from ident.filters.analysis import predict

    deliver(lambda: predict(**options, **reading), out, plot, as_json)
