"""The flags that the commands on nonlinear models share."""

import functools
import re
from collections.abc import Callable
from typing import Any

import click

from ident.cli import output
from ident.cli.mode_options import number_list
from ident.cli.record_options import record_options

Command = Callable[..., Any]


def _pairs(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict:
    """NAME=VALUE, repeated or separated by commas."""
    pairs = [x.partition("=") for text in texts for x in re.split(r",(?=\s*[\w.]+\s*=[^=])", text)]
    for name, sign, value in pairs:
        if not (name.strip() and value.strip()):
            raise click.BadParameter(f"write {option.metavar}, not {name + sign + value!r}")
    return {name.strip(): value.strip() for name, _, value in pairs}


def names(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[str]:
    """A callback for names, repeated or separated by commas."""
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


def pairs_option(flag: str, name: str, metavar: str, text: str) -> Command:
    """A flag for NAME=VALUE pairs, passed as a dict."""
    return click.option(flag, name, multiple=True, callback=_pairs, metavar=metavar, help=text)


def _applied(command: Command, *options: Command) -> Command:
    for option in reversed(options):
        command = option(command)
    return command


def change_options(command: Command) -> Command:
    """--case and --set, passed as `case` and `values`."""
    text = "Change a parameter, or a field such as x.initial or y.noise_sd. Repeatable."
    case = click.option("--case", metavar="NAME", help="One of the model's cases.")
    return _applied(command, case, pairs_option("--set", "values", "NAME=VALUE", text))


def model_options(command: Command) -> Command:
    """MODEL, --case and --set, passed as one loaded `model`."""

    @functools.wraps(command)
    def loading(model: str, case: str | None, values: dict[str, str], **options: Any) -> Any:
        from ident.sde.model_files import load_model

        return command(model=load_model(model, case=case, values=values), **options)

    return _applied(loading, click.argument("model"), change_options)


def signal_options(command: Command, **changes: str | None) -> Command:
    """--map and the reading flags."""
    clean = "Blank dropouts, spikes and frozen stretches of the outputs (not the default)."
    text = "The column of an input or output whose name differs. Repeatable."
    command = record_options(command, **{"clean": clean} | changes)
    return pairs_option("--map", "columns", "NAME=COLUMN", text)(command)


def _ratio(context: click.Context, option: click.Parameter, text: str) -> float:
    above, slash, below = text.partition("/")
    try:
        return float(above) / float(below if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter(f"{text!r} is not a number such as 50 or 1/600") from None


def run_options(command: Command) -> Command:
    """The length and the inputs of a run without data."""
    seconds: dict[str, Any] = {
        "type": float,
        "metavar": "S",
        "help": "Seconds to run, or so many of the model's time_unit.",
    }
    rate: dict[str, Any] = {
        "callback": _ratio,
        "metavar": "HZ",
        "help": "Rows a second, or a time_unit: 50 or 1/600.",
    }
    return _applied(
        signal_options(command, rate_hz=None, clean=None, detrend=None),
        click.option("--duration", "duration_s", required=True, **seconds),
        click.option("--rate", "rate_hz", required=True, **rate),
        click.option("--inputs", metavar="FILE", help="A record of the inputs."),
    )


def _centre(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    return text if text is None or text.isalpha() else number_list(context, option, text)


def _table(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """Numbers between commas, or rows between commas whose numbers lie between colons."""
    if text is None or ":" not in text:
        return number_list(context, option, text)
    return [number_list(context, option, row.replace(":", ",")) for row in text.split(",")]


_NUMBERS: dict[str, Any] = {"callback": _table, "metavar": "V1,V2"}
_SETTINGS: dict[str, dict[str, Any]] = {
    "order": {
        "type": int,
        "metavar": "N",
        "help": "Highest degree of the monomials.  [default: 3]",
    },
    "centre": {
        "callback": _centre,
        "metavar": "WHERE",
        "help": "mean, equilibrium, origin or V1,V2.  [default: mean; observer: equilibrium]",
    },
    "basis": {"type": click.Choice(["deviation", "raw"]), "help": "About a fixed centre."},
    "process_scale": {"type": float, "help": "Multiply the model's diffusion."},
    "measurement_scale": {"type": float, "help": "Multiply the outputs' noise sd."},
    "gains": {**_NUMBERS, "help": "The observer's L, for y, y^2 and so on; A:B is by output."},
    "q": {**_NUMBERS, "help": "The observer's Q: one number, or its diagonal."},
    "p0": {**_NUMBERS, "help": "The observer's P(0): one number, or its diagonal."},
    "curvature": {"is_flag": True, "help": "Kushner's innovation term in the covariance."},
    "iterations": {"type": int, "metavar": "N", "help": "Of the EKF's update.  [default: 1]"},
    "particles": {"type": int, "metavar": "N", "help": "How many.  [default: 2000]"},
}


def method_options(command: Command) -> Command:
    """--method and its settings, passed as one `method`."""

    @functools.wraps(command)
    def collecting(method: str, **options: Any) -> Any:
        from dataclasses import replace

        from ident.filters.method import as_method

        given = {name: value for name in _SETTINGS if (value := options.pop(name)) is not None}
        return command(method=replace(as_method(method), **given), **options)

    text = "ekf, cubature, kushner, carleman, observer, particle, or a file saved by ident tune."
    return _applied(
        collecting,
        click.option("--method", default="ekf", show_default=True, metavar="M", help=text),
        *(
            click.option(f"--{x.replace('_', '-')}", default=None, **_SETTINGS[x])
            for x in _SETTINGS
        ),
    )


def series_options(command: Command) -> Command:
    """Where a command's rows go."""
    return _applied(
        command,
        click.option("--out", metavar="CSV", help="Write the rows here, not to standard output."),
        click.option("--plot", metavar="PNG", help="Also draw them, as PNG, SVG or PDF."),
        output.json_option,
        output.seed_option,
    )
