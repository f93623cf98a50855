"""The flags of every command that reads a record."""

import functools
from collections.abc import Callable
from typing import Any

import click

_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "time": ("--time", {"metavar": "COLUMN", "help": "The time column, or DATE,TIME columns."}),
    "rate_hz": (
        "--rate",
        {"type": float, "metavar": "HZ", "help": "Sampling rate, where there is no time column."},
    ),
    "time_unit": (
        "--time-unit",
        {
            "type": click.Choice(["ns", "us", "ms", "s", "min", "h", "d"]),
            "help": "Unit of a numeric time column.",
        },
    ),
    "channels": (
        "--channels",
        {"metavar": "A,B", "help": "Names, 0-based positions, ranges (0-4) or globs."},
    ),
    "start": ("--from", {"metavar": "T", "help": "First time to use: seconds or a stamp."}),
    "stop": ("--to", {"metavar": "T", "help": "Last time to use: seconds or a stamp."}),
    "clean": (
        "--clean/--no-clean",
        {"help": "Blank dropouts, spikes and frozen stretches, and unwrap angles (the default)."},
    ),
    "detrend": ("--detrend", {"is_flag": True, "help": "Remove each channel's straight line."}),
    "day_first": ("--day-first/--month-first", {"help": "How to read dates such as 01/02/2024."}),
    "timezone": (
        "--timezone",
        {"metavar": "ZONE", "help": "Zone of stamps without an offset, such as Europe/Paris."},
    ),
    "separator": ("--separator", {"metavar": "CHAR", "help": "One character, tab or space."}),
    "decimal": ("--decimal", {"type": click.Choice([".", ","]), "help": "The decimal mark."}),
    "encoding": ("--encoding", {"metavar": "NAME", "help": "Text encoding, such as cp1251."}),
    "header_rows": (
        "--header-rows",
        {"type": click.IntRange(min=0), "metavar": "N", "help": "Lines above the data."},
    ),
    "channels_in": (
        "--channels-in",
        {"type": click.Choice(["columns", "rows"]), "help": "Which way the table lies."},
    ),
    "sheet": (
        "--sheet",
        {"metavar": "NAME", "help": "Sheet of a workbook, member of a zip, or netCDF group."},
    ),
    "variable": (
        "--variable",
        {"metavar": "A,B", "help": "Variables of a .mat, .npz, HDF5 or netCDF file."},
    ),
}


def record_options(command: Callable[..., Any], **helps: str | None) -> Callable[..., Any]:
    """Add the reading flags, and pass those given as one keyword `reading` for `read_record`.

    `helps` gives a flag another help text or, with None, leaves it out.
    """

    @functools.wraps(command)
    def collecting(*args: Any, **options: Any) -> Any:
        given = {name: options.pop(f"reading_{name}", None) for name in _FLAGS}
        reading = {name: value for name, value in given.items() if value is not None}
        return command(*args, reading=reading, **options)

    decorated: Callable[..., Any] = collecting
    for name, (flag, settings) in reversed(_FLAGS.items()):
        settings = settings | {"help": helps.get(name, settings["help"])}
        if settings["help"]:
            decorated = click.option(flag, f"reading_{name}", default=None, **settings)(decorated)
    return decorated
