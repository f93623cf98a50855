"""The reading path that every command shares."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.channels import channel_warnings
from ident.records.cleaning import clean_in_place, trends
from ident.records.clock.grid import even_grid
from ident.records.clock.ordering import in_order
from ident.records.clock.seconds import read_time, stated_unit, with_stated_rate
from ident.records.clock.time_columns import row_labels
from ident.records.clock.window import window
from ident.records.names import Channels
from ident.records.options import Moment, Options
from ident.records.record import Record
from ident.records.roles import find_roles
from ident.records.sources import open_table, source_name
from ident.records.table import Column, NoNumbersError, Table, reasons
from ident.records.tabulate.long_tables import widened
from ident.records.tabulate.paired_tables import unpaired
from ident.text import counted, naming


def read_record(
    source: Any,
    *,
    time: Channels | None = None,
    rate_hz: float | None = None,
    time_unit: str | None = None,
    channels: Channels | None = None,
    start: Moment = None,
    stop: Moment = None,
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
            pandas, polars or xarray object, or a Record. A Record is not cleaned again.
        time: The time column, by name or 0-based position, or a date and a time column.
        rate_hz: The sampling rate in Hz. Rows are then taken as they come, and stamps are ignored.
        time_unit: The unit of a numeric time column: ns, us, ms, s, min, h or d.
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
        channels_in: "rows" or "columns". The latter also stops a table being read as long (time,
            tag, value) or as one channel wrapped over the columns.
        sheet: A workbook's sheet, an archive's member or a netCDF group, by name or position.
        variable: The variables of a .mat, .npz, HDF5 or netCDF file, separated by commas.

    Returns:
        The record, with its time in seconds and NaN for each missing value.

    Raises:
        InputError: The source is unusable or ambiguous. The message names the cause.

    Example:
        ```python
        record = ident.read_record("data/three_pmus.csv", channels="*th", start=30, stop=200)
        print(record.names, record.rate_hz, record.warnings)
        ```
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    if isinstance(source, Record):
        return _narrowed(source, options)
    name = source_name(source)
    with naming(name), np.errstate(over="ignore", invalid="ignore"):
        try:
            return _record(open_table(source, options), options, name)
        except MemoryError:
            raise InputError("there is not enough memory to read it. Split the file.") from None


def read_stretches(
    source: Any, stretches: Callable[[Array], list[slice]], **reading: Any
) -> list[Record]:
    """A record for each stretch of a table's rows, so that each may have a clock of its own.

    `stretches` chooses them from which cells are filled, rows by channels.
    """
    options, name = Options(**reading), source_name(source)
    with naming(name), np.errstate(over="ignore", invalid="ignore"):
        table = open_table(source, options)
        filled = np.isfinite([column.cells for column in find_roles(table, options).channels])
        return [_record(table.part(rows), options, name) for rows in stretches(filled.T)]


def _record(table: Table, options: Options, source: str) -> Record:
    """The chosen channels and window of a table, in order of time and cleaned."""
    if not len(table):
        raise NoNumbersError(f"there are no rows of numbers{reasons(table.unread)}.")
    timing = cache(partial(read_time, table, options))
    if rearranged := widened(table, options, timing) or unpaired(table, options, timing):
        return _record(rearranged, options, source)
    roles = find_roles(table, options)
    names, units = [c.name for c in roles.channels], [c.unit for c in roles.channels]
    values, infinities = _stacked(roles.channels, table)
    warnings = [*table.warnings, *roles.warnings, *infinities]
    unit_s = 1.0 if roles.rate_hz else stated_unit(table, roles.time_at, options)
    if options.rate_hz:
        time, origin = np.arange(len(table)) / options.rate_hz, None
    elif roles.rate_hz:
        counts = table.columns[0].cells if row_labels(table) else np.arange(len(table))
        time, origin = table.start_s + (counts - counts[0]) / roles.rate_hz, table.origin
    else:
        time, origin, doubts = timing(roles.time_at)
        timing.cache_clear()
        time, notes = with_stated_rate(time, table)
        time, values, changes = in_order(time, values, table)
        time = even_grid(time)[0]
        warnings += [*doubts, *notes, *changes]
    rows = window(time, origin, options)
    time, values = time[rows], values[rows]
    if options.clean:
        warnings += clean_in_place(time, values, names, units)
    warnings += trends(time, values, names, options.detrend)
    record = Record(time, values, names, units, warnings, origin, source, unit_s)
    return replace(record, warnings=(*warnings, *channel_warnings(record)))


def _stacked(columns: list[Column], table: Table) -> tuple[Array, list[str]]:
    """Samples by channels, with NaN for infinity. Each column gives up its own copy as it goes."""
    values = np.empty((len(table), len(columns)))
    for position, column in enumerate(columns):
        values[:, position], column.cells = column.cells, values[:, position]
    infinite = np.isinf(values)
    if not infinite.any():
        return values, []
    values[infinite] = np.nan
    count = counted(int(infinite.sum()), "infinite value")
    where = table.row(int(np.argmax(infinite.any(axis=1))))
    return values, [f"Took {count} as missing, first at {where}."]


def _narrowed(record: Record, options: Options) -> Record:
    """The options that still mean something once a record has been read."""
    if options.rate_hz:
        time = np.arange(len(record.time)) / options.rate_hz
        record = replace(record, time=time, origin=None, time_unit_s=1.0)
    if options.channels is not None:
        record = record.select(options.channels)
    if options.start is not None or options.stop is not None:
        record = record.between(
            options.start, options.stop, day_first=options.day_first, timezone=options.timezone
        )
    if options.detrend:
        values = record.values.copy()
        removed = trends(record.time, values, record.names, remove=True)
        record = replace(record, values=values, warnings=(*record.warnings, *removed))
    return record
