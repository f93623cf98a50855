"""Flags shared by the commands that look for modes."""

from collections.abc import Callable
from typing import Any

import click

SECONDS: dict[str, Any] = {"type": float, "metavar": "S"}
COUNT: dict[str, Any] = {"type": click.IntRange(min=0), "metavar": "N"}


def number_list(
    context: click.Context, option: click.Parameter, text: str | None
) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(float(part) for part in text.split(","))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not a list of numbers such as 0.5,1.2") from None


band_option = click.option(
    "--band", nargs=2, type=float, metavar="LO HI", help="Use only these frequencies, Hz."
)
thresholds_option = click.option(
    "--damping-thresholds",
    callback=number_list,
    default="0.05,0.03",
    show_default=True,
    metavar="A,B",
    help="Give the probability that damping is below each of these fractions.",
)


def count_options(command: Callable[..., Any]) -> Callable[..., Any]:
    kinds = {"--sinusoids": "sinusoids", "--complex": "complex modes", "--real": "real modes"}
    for flag, kind in kinds.items():
        text = f"Fix the number of {kind}."
        command = click.option(flag, **COUNT, help=text)(command)
    return command


def excitation_options(command: Callable[..., Any]) -> Callable[..., Any]:
    shown: dict[str, Any] = {"default": "auto", "show_default": True}
    options = [
        click.option(
            "--input", "inputs", metavar="A,B", help="The channels that drive the system."
        ),
        click.option(
            "--events",
            metavar="auto|none|T1,T2",
            help="Blows and trips: find them, allow none, or give their times in seconds.",
            **shown,
        ),
        click.option(
            "--forcing",
            type=click.Choice(["auto", "steady", "varying"]),
            help="Whether the level of the random forcing varies over the record.",
            **shown,
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command
