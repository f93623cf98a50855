"""What each column of a table is for: time, a channel, or nothing."""

from dataclasses import dataclass

from ident.errors import InputError
from ident.records.clock.time_columns import (
    is_frequency_axis,
    other_clocks,
    row_labels,
    time_columns,
)
from ident.records.names import positions
from ident.records.options import Options
from ident.records.table import Column, SpectraError, Table, reasons, refuse_unread
from ident.text import counted, listing


@dataclass(frozen=True)
class Roles:
    """Time comes from `rate_hz` if that is set, and else from the columns at `time_at`."""

    time_at: tuple[int, ...]
    rate_hz: float | None
    channels: list[Column]
    warnings: list[str]


class NoTimeError(InputError):
    """The table has no time column, and no rate was given."""


def find_roles(table: Table, options: Options) -> Roles:
    """The source of time and the channels asked for, with a warning for each column passed over."""
    if table.settled:
        ignored = ["Used --rate and ignored the file's own times."] * bool(options.rate_hz)
        return Roles((0,), options.rate_hz, table.columns[1:], ignored)
    time_at, warnings = time_columns(table, options)
    rate_hz = options.rate_hz or (None if time_at else table.rate_hz)
    clocks = other_clocks(table, time_at) if time_at else []
    channels = _channels(table, {*time_at, *clocks}, options)
    if not time_at and not options.rate_hz:
        _check_time(table)
        found = f"Took the rate, {rate_hz:.8g} Hz, from {table.rate_source}."
        warnings += [found] * bool(table.rate_source)
    warnings += [text for column in channels for text in column.warnings]
    if options.channels is None:
        warnings += _left_out(table, clocks)
    if row_labels(table) and 0 not in time_at:
        warnings.append("Left out the first column, which only numbers the rows.")
    if rate_hz and time_at:
        times = listing(table.columns[i].name for i in time_at)
        warnings.append(f"Used --rate and ignored the time in {times}.")
    elif options.rate_hz and table.rate_hz and abs(options.rate_hz / table.rate_hz - 1) > 0.005:
        warnings.append(f"Used --rate and ignored the stated rate, {table.rate_hz:.8g} Hz.")
    return Roles(time_at, rate_hz, channels, warnings)


def _check_time(table: Table) -> None:
    """Refuse a table that has no time column, unless it states a rate."""
    if axis := next(filter(is_frequency_axis, table.columns[:1]), None):
        raise SpectraError(f"functions of {axis.name}")
    if table.rate_hz:
        return
    if table.doubt:
        raise NoTimeError(f"no time column was found, and {table.doubt}")
    names = listing([*(column.name for column in table.columns), *table.text_columns])
    raise NoTimeError(
        f"no time column was found among {names}{reasons(table.unread)}. "
        "Give --rate HZ or --time COLUMN."
    )


def _channels(table: Table, times: set[int], options: Options) -> list[Column]:
    first = row_labels(table)
    numeric = [
        c for i, c in enumerate(table.columns) if i >= first and i not in times and c.numeric
    ]
    if not numeric:
        unread = table.unread | dict.fromkeys(table.text_columns, "text")
        raise InputError(f"there is no column of numbers besides time{reasons(unread)}.")
    if options.channels is None:
        return numeric
    refuse_unread(
        options.channels, table.unread | {table.columns[i].name: "a time column" for i in times}
    )
    names, units = [c.name for c in numeric], [c.unit for c in numeric]
    return [numeric[i] for i in positions(options.channels, names, units, "--channels")]


def _left_out(table: Table, clocks: list[int]) -> list[str]:
    warnings = []
    if table.text_columns:
        count = counted(len(table.text_columns), "column")
        warnings.append(f"Left out {count} of text: {listing(table.text_columns)}.")
    if table.unread:
        warnings.append(
            f"Left out {counted(len(table.unread), 'variable')}{reasons(table.unread)}."
        )
    if clocks:
        names = listing(table.columns[i].name for i in clocks)
        warnings.append(
            f"Left out {counted(len(clocks), 'other time column')}: {names}; --time picks one."
        )
    return warnings
