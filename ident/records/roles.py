"""What each column of a table is for: time, a channel, or nothing."""

from dataclasses import dataclass

from ident.errors import InputError
from ident.records.clock.time_columns import row_labels, time_columns
from ident.records.names import positions
from ident.records.options import Options
from ident.records.table import Column, Table
from ident.records.vocabulary import names_time, words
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
    channels = _channels(table, time_at, options)
    if not time_at and not rate_hz:
        names = listing([column.name for column in table.columns] + table.text_columns)
        raise NoTimeError(
            f"no time column was found among {names}. Give --rate HZ or --time COLUMN."
        )
    warnings += [text for column in channels for text in column.warnings]
    if table.text_columns and options.channels is None:
        count = counted(len(table.text_columns), "column")
        warnings.append(f"Left out {count} of text: {listing(table.text_columns)}.")
    if row_labels(table) and 0 not in time_at:
        warnings.append("Left out the first column, which only numbers the rows.")
    times = [table.columns[i].name for i in time_at]
    clocks = [c.name for c in channels if names_time(c.name) and words(c.name) != ["t"]]
    if rate_hz and times:
        warnings.append(f"Used --rate and ignored the time in {listing(times)}.")
    elif clocks and not rate_hz:
        warnings.append(
            f"All channels take their time from {times[0]}, none from {listing(clocks)}."
        )
    return Roles(time_at, rate_hz, channels, warnings)


def _channels(table: Table, time_at: tuple[int, ...], options: Options) -> list[Column]:
    first = row_labels(table)
    numeric = [
        c for i, c in enumerate(table.columns) if i >= first and i not in time_at and c.numeric
    ]
    if not numeric:
        text = f" ({listing(table.text_columns)}: text)" if table.text_columns else ""
        raise InputError(f"there is no column of numbers besides time{text}.")
    if options.channels is None:
        return numeric
    names, units = [c.name for c in numeric], [c.unit for c in numeric]
    return [numeric[i] for i in positions(options.channels, names, units, "--channels")]
