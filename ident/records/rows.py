"""Reading a stream one row at a time, with the layout and clock that its first lines show."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.seconds import find_clock, read_time
from ident.records.clock.stamps import UNPADDED
from ident.records.options import Options
from ident.records.roles import find_roles
from ident.records.table import Table
from ident.records.tabulate.long_tables import may_be_long, widened
from ident.records.tabulate.paired_tables import unpaired
from ident.records.text import preamble
from ident.records.text.delimited import Splitter, text_layout
from ident.records.text.dialect import find_separator, is_remark, split
from ident.records.text.wrapped import is_wrapped
from ident.text import naming


class RowReader:
    """Parses lines of delimited text as `read_record` would, but singly and without cleaning.

    Build it from the header and a few rows (ten is plenty), then give `parse` every line from
    `first_lines[header_lines]` on. Of the `reading` keywords, those that need the whole record
    (`start`, `stop`, `clean`, `detrend`) are left to the caller.

    Attributes:
        names, units: Those of the chosen channels.
        origin: The stamp of time 0, or None.
        header_lines: How many of the first lines come before the data.
        warnings: Doubts about the layout and the clock.
        provisional: The whole file may read otherwise: as a long table, or at its stated rate.
        garbled: How many lines `parse` has refused.
    """

    def __init__(self, first_lines: Sequence[str], source: str = "stream", **reading: Any) -> None:
        self._options = options = Options(**reading)
        lines = [line.rstrip("\r\n").lstrip("\ufeff") for line in first_lines]
        with naming(source):
            self._separator, warnings = find_separator(lines, options)
            layout = text_layout(lines, [], self._separator, options)
            numeric = [  # a column that is blank so far must keep its place
                replace(profile, kind="number") if profile.kind == "blank" and name else profile
                for profile, (name, _) in zip(layout.profiles, layout.labels, strict=True)
            ]
            self._layout = layout
            self._columns = replace(layout, profiles=numeric)
            table = self._table(lines[layout.start :])[0]
            stated = preamble.statements(lines[: layout.start], self._separator, layout.decimal)
            preamble.apply(stated, table)
            _check_rows_are_samples(table, lines[layout.start :], self._separator, options)
            wrapped = bool(preamble.sample_count(stated)) and not table.columns[0].named
            self.provisional = wrapped or may_be_long(table)
            roles = find_roles(table, options)
            self._rate_hz = roles.rate_hz or math.nan
            self._start_s = 0.0 if options.rate_hz else table.start_s
            self._known = [column.name for column in table.columns]
            self._clock = None if roles.rate_hz else find_clock(table, roles.time_at, options)
            self.origin: str | None = None
            warnings += [*table.warnings, *roles.warnings]
            if self._clock:
                seconds, self.origin, doubts = self._clock.read(table, options)
                self.provisional |= bool(table.rate_hz and not np.diff(seconds).all())
                warnings += [*self._clock.warnings, *doubts]
                self._clock = replace(self._clock, unpadded=UNPADDED in doubts)
        self.names = tuple(column.name for column in roles.channels)
        self.units = tuple(column.unit for column in roles.channels)
        self.header_lines = layout.start
        self.warnings = tuple(warnings)
        self.garbled = 0
        self._count = 0
        self._last: tuple[str, float] | None = None

    def parse(self, line: str) -> tuple[float, Array] | None:
        """A row's time and values (NaN where missing), or None for a line that is not a row.

        Times are as written, so they may repeat or go back.
        """
        line = line.rstrip("\r\n")
        if is_remark(line) or (not line.strip() and len(self._layout.labels) > 1):
            return None
        self._count += 1
        anchor = [self._last[0]] if self._last else []
        try:
            table, whole = self._table([*anchor, line.replace("\n", " ")])
            table.columns = [column for column in table.columns if column.name in self._known]
            seconds = self._seconds(table) if whole and len(table) > len(anchor) else math.nan
        except InputError:
            seconds = math.nan
        if math.isnan(seconds):
            self.garbled += 1
            return None
        if self._clock and (self._last is None or self._clock.stamped):
            self._last = line, seconds
        cells = {column.name: column.cells[-1] for column in table.columns}
        values = np.array([cells[name] for name in self.names])
        return seconds, np.where(np.isinf(values), np.nan, values)

    def _table(self, lines: Sequence[str]) -> tuple[Table, bool]:
        splitter = Splitter(self._separator, self._layout)
        table = self._columns.table([splitter.block("\n".join(lines), self._layout.start + 1)])
        return table, not (splitter.garbled or splitter.short)

    def _seconds(self, table: Table) -> float:
        """Stamps are read beside the previous row's, which carries them over midnight."""
        if self._clock is None:
            return self._start_s + (self._count - 1) / self._rate_hz
        seconds = self._clock.read(table, self._options)[0]
        if self._last is None or (self._clock.unit_s and not self._clock.calendar):
            return float(seconds[-1])
        return round(self._last[1] + float(seconds[-1] - seconds[0]), 9)


def _check_rows_are_samples(
    table: Table, lines: Sequence[str], separator: str, options: Options
) -> None:
    """Refuse the layouts in which a row is not one sample of every channel."""
    timing = partial(read_time, table, options)
    unnamed = not options.channels_in and not any(column.named for column in table.columns)
    rows = [split(line, separator) for line in lines]
    if (
        widened(table, options, timing)
        or unpaired(table, options, timing)
        or (unnamed and is_wrapped(rows, len(rows), None))
    ):
        raise InputError(
            "a stream needs a row for each time and a column for each channel. A long table, "
            "several clocks or wrapped samples can be read only as a whole file."
        )
