"""The reading path that every command shares."""

from dataclasses import replace
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.channels import channel_warnings
from ident.records.cleaning import clean_in_place, trends
from ident.records.clock import find_clock
from ident.records.grid import even_grid
from ident.records.names import Channels, counted, listing, naming, positions
from ident.records.options import Options
from ident.records.ordering import in_order
from ident.records.record import Record
from ident.records.sources import open_table, source_name
from ident.records.table import Column, Table
from ident.records.time_columns import no_time_error, row_labels, time_columns
from ident.records.vocabulary import names_time, words
from ident.records.window import window


def read_record(
    source: Any,
    *,
    time: Channels | None = None,
    rate_hz: float | None = None,
    time_unit: str | None = None,
    channels: Channels | None = None,
    start: float | str | None = None,
    stop: float | str | None = None,
    clean: bool = True,
    detrend: bool = False,
    day_first: bool | None = None,
    timezone: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_rows: int | None = None,
    channels_in: str | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
) -> Record:
    """Read a record. Whatever is changed, left out or doubted is in its `warnings`.

    Args:
        source: A path, "-" for standard input, an open file, an array, a dict of arrays, a
            DataFrame, a Series or a Record. A Record is not cleaned again.
        time: The time column, by name or 0-based position, or a date and a time column.
        rate_hz: The sampling rate. Rows are then taken as they come, and stamps are ignored.
        time_unit: The unit of a numeric time column: s, ms, min, h or d.
        channels: Names, 0-based positions among the channels, ranges ("0-4") or globs.
        start: The first time to keep, in seconds or as a stamp.
        stop: The last time to keep.
        clean: Take dropouts, spikes and frozen stretches as missing, and unwrap angles.
        detrend: Remove a straight line from each channel, keeping its mean.
        day_first: Whether 01/02/2024 is in February.
        timezone: The zone of stamps that have no offset, such as "Europe/Paris".
        separator: The character between cells, "tab" or "space".
        decimal: The decimal mark, "." or ",".
        encoding: The text encoding.
        header_rows: The number of lines above the data.
        channels_in: "rows" or "columns".
        sheet: A workbook's sheet or an archive's member, by name or 0-based position.
        variable: The variables of a .mat or .npz file, separated by commas.

    Raises:
        InputError: The source is unusable or ambiguous. The message names the cause.
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    if isinstance(source, Record):
        return _narrowed(source, options)
    name = source_name(source)
    with naming(name), np.errstate(over="ignore", invalid="ignore"):
        try:
            seconds, values, columns, origin, warnings = _series(
                open_table(source, options), options
            )
            rows = window(seconds, origin, start, stop, day_first, timezone)
            seconds, values = seconds[rows], values[rows]
            names, units = [c.name for c in columns], [c.unit for c in columns]
            warnings += clean_in_place(seconds, values, names, units) if clean else []
            warnings += trends(seconds, values, names, detrend)
            record = Record(seconds, values, names, units, warnings, origin, name)
            return replace(record, warnings=(*warnings, *channel_warnings(record)))
        except MemoryError:
            raise InputError("there is not enough memory to read it. Split the file.") from None


def chosen_columns(table: Table, time_at: tuple[int, ...], options: Options) -> list[int]:
    """The positions in `table` of the channels asked for."""
    positions_left = (i for i in range(row_labels(table), len(table.columns)) if i not in time_at)
    numeric = [i for i in positions_left if table.columns[i].numeric]
    if not numeric:
        text = f" ({listing(table.text_columns)}: text)" if table.text_columns else ""
        raise InputError(f"there is no column of numbers besides time{text}.")
    if options.channels is None:
        return numeric
    names, units = ([getattr(table.columns[i], key) for i in numeric] for key in ("name", "unit"))
    return [numeric[i] for i in positions(options.channels, names, units, "--channels")]


def _series(
    table: Table, options: Options
) -> tuple[Array, Array, list[Column], str | None, list[str]]:
    """Increasing seconds, the chosen channels' values and columns, the origin, and warnings."""
    if not len(table):
        raise InputError("there are no rows of numbers.")
    time_at, doubts = time_columns(table, options)
    rate_hz = options.rate_hz or (None if time_at else table.rate_hz)
    columns = [table.columns[i] for i in chosen_columns(table, time_at, options)]
    if not time_at and not rate_hz:
        raise no_time_error(table)
    warnings = [*table.warnings, *doubts, *(text for c in columns for text in c.warnings)]
    if table.text_columns and options.channels is None:
        count = counted(len(table.text_columns), "column")
        warnings.append(f"Left out {count} of text: {listing(table.text_columns)}.")
    if row_labels(table) and 0 not in time_at:
        warnings.append("Left out the first column, which only numbers the rows.")
    clocks = [c.name for c in columns if names_time(c.name) and words(c.name) != ["t"]]
    if clocks and not rate_hz:
        used = table.columns[time_at[0]].name
        warnings.append(f"All channels take their time from {used}, none from {listing(clocks)}.")
    values = np.empty((len(table), len(columns)))
    for position, column in enumerate(columns):
        values[:, position], column.cells = column.cells, values[:, position]
    infinite = np.isinf(values)
    if infinite.any():
        values[infinite] = np.nan
        count, where = (
            counted(int(infinite.sum()), "infinite value"),
            np.argmax(infinite.any(axis=1)),
        )
        warnings.append(f"Took {count} as missing, first at {table.row(int(where))}.")
    if rate_hz:
        if time_at:
            ignored = listing(table.columns[i].name for i in time_at)
            warnings.append(f"Used --rate and ignored the time in {ignored}.")
        return np.arange(len(table)) / rate_hz, values, columns, None, warnings
    clock = find_clock(table, time_at, options)
    seconds, origin, doubts = clock.read(table, options)
    seconds, values, changes = in_order(seconds, values, table)
    return (
        even_grid(seconds)[0],
        values,
        columns,
        origin,
        [*warnings, *clock.warnings, *doubts, *changes],
    )


def _narrowed(record: Record, options: Options) -> Record:
    if options.rate_hz:
        record = replace(record, time=np.arange(len(record.time)) / options.rate_hz, origin=None)
    if options.channels is not None:
        record = record.select(options.channels)
    if options.start is not None or options.stop is not None:
        record = record.between(options.start, options.stop)
    if options.detrend:
        values = record.values.copy()
        removed = trends(record.time, values, record.names, remove=True)
        record = replace(record, values=values, warnings=(*record.warnings, *removed))
    return record
