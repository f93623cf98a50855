"""`ident modes`."""

from typing import Any

import click

from ident.cli import output
from ident.cli.mode_options import (
    band_option,
    count_options,
    excitation_options,
    number_list,
    thresholds_option,
)
from ident.cli.record_options import record_options

_BOUNDS: dict[str, Any] = {"nargs": 2, "type": float, "metavar": "LO HI"}


def _noise(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    if text is None or "=" not in text:
        return number_list(context, option, text)
    pairs = [part.rpartition("=") for part in text.split(",")]
    values = number_list(context, option, ",".join(value for _, _, value in pairs))
    return dict(zip((name.strip() for name, _, _ in pairs), values or (), strict=True))


@click.command("modes")
@click.argument("files", nargs=-1, required=True)
@band_option
@count_options
@click.option(
    "--reference",
    multiple=True,
    metavar="A,B",
    help="The channels that stay put between FILES. Repeat it if their columns differ.",
)
@click.option(
    "--geometry",
    multiple=True,
    metavar="FILE",
    help="A table of channel, x, y, z, dx, dy, dz; a universal file; or a folder. May be repeated.",
)
@excitation_options
@click.option("--sample", is_flag=True, help="Sample the leading candidates with emcee.")
@click.option("--out", metavar="DIR", help="Save the result and an HTML report here.")
@output.json_option
@click.option(
    "--process",
    multiple=True,
    type=click.Choice(["free", "independent", "ou", "filtered-ou", "langevin"]),
    default=["free"],
    help="The kind of model. Repeat it to rank several together.  [default: free]",
)
@click.option(
    "--max-states",
    type=click.IntRange(min=0),
    metavar="N",
    help="The search's limit.  [default: 24 to 40]",
)
@click.option(
    "--components",
    type=click.IntRange(min=0),
    metavar="N",
    help="Fit N principal components; 0 for never.",
)
@click.option(
    "--noise-sd",
    callback=_noise,
    metavar="SD",
    help="Known noise: 0.1, or 0.1,0.2, or A=0.1,B=0.2.",
)
@click.option(
    "--start",
    "start_from",
    callback=number_list,
    metavar="F1,F2",
    help="Frequencies to start from, Hz.",
)
@click.option("--frequency-range", "frequency_hz", **_BOUNDS, help="Bounds on frequencies, Hz.")
@click.option(
    "--damping-range", "damping_ratio", **_BOUNDS, help="Bounds on damping, as fractions."
)
@click.option(
    "--time-constant-range", "time_constant_s", **_BOUNDS, help="Bounds on time constants, s."
)
@click.option("--prior-width", "width", type=float, help="Multiply the spread of every prior.")
@click.option("--sensitivity", is_flag=True, help="Also rank under narrower and wider priors.")
@thresholds_option
@output.sampling_options
@output.seed_option
@output.cores_option
@record_options
def command(
    files: tuple[str, ...], reading: dict[str, Any], out: str | None, as_json: bool, **options: Any
) -> None:
    """Find the modes in FILES, and how many there are.

    Several FILES are runs or set-ups of one system, and give one result.
    """
    from ident.display.folder import check_folder
    from ident.modes.analysis import find_modes
    from ident.modes.model.priors import Priors
    from ident.modes.report import folder, tables
    from ident.modes.trust.notices import SHOWN

    bounds = {
        x: options.pop(x) for x in ("frequency_hz", "damping_ratio", "time_constant_s", "width")
    }
    priors = Priors(**{name: value for name, value in bounds.items() if value is not None})
    options["reference"] = ";".join(options["reference"]) or None
    options["geometry"] = options["geometry"] or None
    if out:
        check_folder(out, "modes", folder.FILES)
    with output.progress() as progress:
        result = find_modes(files, priors=priors, progress=progress, **options, **reading)
    output.conclude(result, tables.everything, out, as_json, SHOWN)
