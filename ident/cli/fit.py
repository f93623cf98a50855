"""`ident fit`."""

from typing import Any

import click

from ident.cli import model_options as shared
from ident.cli import output

_NAMES: dict[str, Any] = {"multiple": True, "callback": shared.names, "metavar": "A,B"}


@click.command("fit")
@shared.model_options
@click.argument("records", metavar="FILES...", nargs=-1, required=True)
@click.option("--free", help="Also fit these: parameters, x.initial, y.noise_sd.", **_NAMES)
@click.option("--fix", help="Hold these, though the model marks them free.", **_NAMES)
@click.option("--validate", metavar="FILE", help="Measure the errors on this other record.")
@click.option("--against", multiple=True, metavar="MODEL", help="A rival model. Repeatable.")
@click.option("--starts", default=12, show_default=True, metavar="N", help="The most climbs.")
@click.option("--profile", is_flag=True, help="Take every interval from a profile likelihood.")
@click.option("--sample", is_flag=True, help="Sample the posterior with emcee.")
@click.option(
    "--time-limit",
    "time_limit_s",
    type=float,
    metavar="S",
    help="Stop searching after S seconds, and report the best so far.",
)
@click.option("--out", metavar="DIR", help="Save the result, a report and the fitted model here.")
@output.json_option
@shared.method_options
@output.sampling_options
@output.seed_option
@output.cores_option
@shared.signal_options
def command(reading: dict[str, Any], out: str | None, as_json: bool, **options: Any) -> None:
    """Fit MODEL's parameters to the records in FILES."""
    from ident.display.folder import check_folder
    from ident.fitting.analysis import fit
    from ident.fitting.report import folder, tables

    if out:
        check_folder(out, "fit", folder.FILES)
    with output.progress() as progress:
        result = fit(progress=progress, **options, **reading)
    output.conclude(result, tables.everything, out, as_json)
