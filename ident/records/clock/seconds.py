"""Turning a table's time columns into seconds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.grid import newest_first
from ident.records.clock.stamps import DAY, SECOND, Stamps, read_stamps
from ident.records.clock.time_columns import unit_at_rate
from ident.records.clock.zones import EPOCH, elapsed, zone
from ident.records.options import Options
from ident.records.table import Column, Table
from ident.records.vocabulary import seconds_in, unit_of_time, words

Timing = Callable[[tuple[int, ...]], tuple[Array, str | None, list[str]]]
"""`read_time` for one table and its options."""

_UNIX_RANGE_S = (6e8, 4.2e9)
_DAY_COUNTS = {"spreadsheet": 25569.0, "MATLAB": 719529.0}  # the number each gives 1970-01-01
_LOGGING_STEPS_S = np.array([15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 14400])


@dataclass(frozen=True)
class Clock:
    """How time is written: in which columns and, for numbers, in which unit from which date."""

    columns: tuple[int, ...]
    unit_s: float | None = None
    calendar: str | None = None
    warnings: tuple[str, ...] = ()
    unpadded: bool = False  # milliseconds are known to lack their leading zeros

    @property
    def stamped(self) -> bool:
        """Whether time is read off a wall clock, which may start again at midnight."""
        return self.unit_s is None or self.calendar == "hhmmss"

    def read(self, table: Table, options: Options) -> tuple[Array, str | None, list[str]]:
        """Seconds for each row (NaN where unreadable), the stamp of time 0, and warnings."""
        columns = [table.columns[position] for position in self.columns]
        if self.unit_s is None:
            return elapsed(_stamps(columns, options, self.unpadded), options.timezone)
        numbers = np.where(np.isfinite(columns[0].cells), columns[0].cells, np.nan)
        if self.calendar == "hhmmss":
            wall = np.rint(np.nan_to_num(_from_hhmmss(numbers)) * SECOND).astype(np.int64)
            return elapsed(Stamps(wall, ~np.isnan(numbers), dated=False, rollover=DAY), None)
        if self.calendar is None or np.isnan(numbers).all():
            return _scaled(numbers, self.unit_s), table.origin, []
        known = numbers[~np.isnan(numbers)]
        first = float(known[-1 if newest_first(known) else 0])
        digits = 6 if self.calendar == "Unix" else 3
        since_1970 = (first - _DAY_COUNTS.get(self.calendar, 0)) * self.unit_s
        origin = EPOCH + timedelta(seconds=round(min(max(since_1970, -4e9), 8e9), digits))
        if self.calendar == "Unix":
            origin = origin.replace(tzinfo=UTC).astimezone(zone(options.timezone or "UTC"))
        seconds = _scaled(numbers - first, self.unit_s)
        return _tidied(seconds, digits), datetime.isoformat(origin), []


def find_clock(table: Table, columns: tuple[int, ...], options: Options) -> Clock:
    """The unit and calendar of the time columns, from options, header and values."""
    column = table.columns[columns[0]]
    if table.settled:
        return Clock(columns, 1.0)
    if len(columns) > 1 or not column.numeric:
        return Clock(columns)
    given = seconds_in(options.time_unit or "")
    unit_s = given or unit_of_time(column.name, column.unit)
    known = column.cells[np.isfinite(column.cells)]
    if not len(known):
        raise InputError(f"the time column {column.name} holds no times. Give --time or --rate.")
    low, high = np.quantile(known, [0.02, 0.98], method="nearest")
    for unit in [unit_s] if unit_s else [1.0, 1e-3, 1e-6, 1e-9]:
        if _UNIX_RANGE_S[0] < low * unit and high * unit < _UNIX_RANGE_S[1]:
            return _unix(Clock(columns, unit, "Unix"), column, known, stated=bool(unit_s))
    if unit_s is None and _spells_dates(known):
        return Clock(columns)
    if unit_s is None and _spells_clock(known):
        doubt = f"Read {column.name} as hhmmss; --time-unit s reads seconds."
        return Clock(columns, 1.0, "hhmmss", (doubt,))
    for calendar, zero in _DAY_COUNTS.items():
        ticks = unit_s is None and _may_be_ticks(column, known) and np.ptp(known) >= 2 * len(known)
        if zero + 3650 < low and high < zero + 30000 and unit_s in (None, 86400.0) and not ticks:
            return _day_count(Clock(columns, 86400.0, calendar), column, known, unit_s is not None)
    if unit_s is None and table.rate_hz and (fitting := unit_at_rate(known, table.rate_hz)):
        return Clock(columns, fitting)
    if unit_s is None and _may_be_ticks(column, known):
        step = np.median(np.diff(np.unique(known))) if np.ptp(known) else 0
        doubt = (
            f"{column.name} holds whole numbers {step:g} apart and states no unit. They were "
            "read as seconds; if they are ms, us or ns, give --time-unit."
        )
        return Clock(columns, 1.0, warnings=(doubt,))
    if unit_s is None and (not column.named or column.unit):
        doubt = f"Took {column.name} to be in seconds; --time-unit gives another unit."
        return Clock(columns, 1.0, warnings=(doubt,))
    return Clock(columns, unit_s or 1.0)


def read_time(
    table: Table, options: Options, columns: tuple[int, ...]
) -> tuple[Array, str | None, list[str]]:
    """Seconds for each row from these columns, the stamp of time 0, and every doubt."""
    clock = find_clock(table, columns, options)
    seconds, origin, doubts = clock.read(table, options)
    return seconds, origin, [*clock.warnings, *doubts]


def stated_unit(table: Table, columns: tuple[int, ...], options: Options) -> float | None:
    """The seconds in the unit of a numeric time; None if it has none, and 1 for stamps."""
    if table.settled:
        return table.time_unit_s
    clock, column = find_clock(table, columns, options), table.columns[columns[0]]
    if clock.stamped or clock.calendar:
        return 1.0
    stated = options.time_unit or unit_of_time(column.name, column.unit)
    return clock.unit_s if stated or clock.unit_s != 1 else None


def with_stated_rate(time: Array, table: Table) -> tuple[Array, list[str]]:
    """`time`, refined by the stated rate if its stamps repeat, or with a warning if they differ."""
    steps = np.abs(np.diff(time[~np.isnan(time)])) if table.rate_hz else np.zeros(0)
    if not table.rate_hz or not steps.any():
        return time, []
    tick, stated = float(np.median(steps[steps > 0])), f"{table.rate_hz:.8g} Hz"
    even = time[0] + np.arange(len(time)) / table.rate_hz
    if not steps.all() and np.ptp(time - even) < 1.5 * tick:
        return even, [f"The stamps repeat, so the rate, {stated}, is from {table.rate_source}."]
    doubt = (
        f"The time column gives {1 / tick:.6g} Hz and was used, but {table.rate_source} gives "
        f"{stated}; --rate or --time-unit overrides it."
    )
    return time, [doubt] * (abs(tick * table.rate_hz - 1) > 0.05)


def _may_be_ticks(column: Column, known: Array) -> bool:
    """Whether whole numbers may well count a processor's ticks and not seconds."""
    if len(known) < 3 or (known % 1).any():
        return False
    if {"timestamp", "timestamps", "stamp", "ts", "uptime"} & {*words(column.name)}:
        return True
    steps = np.abs(np.diff(known))
    step = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    return len(known) >= 50 and step >= 2 and (bool((known % step).any()) or step % 1000 == 0)


def _unix(clock: Clock, column: Column, known: Array, stated: bool) -> Clock:
    """Microseconds 10 to 70 minutes after a start look like Unix seconds, but for their step."""
    step = float(np.median(np.abs(np.diff(known)))) if len(known) > 1 else 0.0
    if stated or clock.unit_s != 1 or step < 100 or step % 60 == 0 or (known % 1).any():
        return clock
    doubt = (
        f"Read {column.name} as Unix seconds, {step:g} apart; "
        "if it counts ms, us or ns, give --time-unit."
    )
    return replace(clock, warnings=(doubt,))


def _day_count(days: Clock, column: Column, known: Array, stated: bool) -> Clock:
    """Numbers near 45,000 are either serial dates or seconds of the day."""
    if stated:
        return days
    step = float(np.median(np.abs(np.diff(known)))) if len(known) > 1 else 0.0
    usual = 0 < step * 86400 < 11 or np.isclose(step * 86400, _LOGGING_STEPS_S, rtol=2e-3).any()
    hinted = {"date", "datetime", "datum", "datenum", "serial", "excel"} & {
        *words(f"{column.name} {column.unit}")
    }
    if usual or hinted:
        doubt = f"Read {column.name} as {days.calendar} serial dates; --time-unit s reads seconds."
        return replace(days, warnings=(doubt,))
    doubt = f"Read {column.name} as seconds; give --time-unit d if it holds serial dates."
    return Clock(days.columns, 1.0, warnings=(doubt,))


def _scaled(numbers: Array, unit_s: float) -> Array:
    return numbers * unit_s if unit_s >= 1 else numbers / round(1 / unit_s)


def _tidied(seconds: Array, digits: int) -> Array:
    """Large counts carry rounding noise of their own: drop it where the stamps are round."""
    rounded = np.round(seconds, 3)
    if np.nanmax(np.abs(seconds - rounded)) < (1e-4 if digits == 3 else 1e-6):
        return rounded
    return np.round(seconds, 6)


def _spells_dates(known: Array) -> bool:
    """Whether whole numbers such as 20240314 or 20240314130000 are dates."""
    if (known != np.rint(known)).any() or len(f"{known.max():.0f}") not in (8, 12, 14):
        return False
    sample = known[:: max(1, len(known) // 200)]
    return bool(1.9e7 < float(f"{known.min():.0f}"[:8]) < 2.1e7 and _spelled(sample).valid.all())


def _spells_clock(known: Array) -> bool:
    """Whether numbers leap as 125959 does to 130000, and run evenly when read as a time of day."""
    possible = (known >= 0) & (known < 240000) & (known % 100 < 60) & (known // 100 % 100 < 60)
    if len(known) < 10 or not possible.all() or known[0] < 1000:
        return False
    as_clock, as_seconds = (
        np.mean(np.isclose(steps, np.median(steps)))
        for steps in (np.diff(_from_hhmmss(known)) % 86400, np.diff(known))
    )
    return bool(as_clock > max(as_seconds, 0.9))


def _from_hhmmss(numbers: Array) -> Array:
    return numbers // 10000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100


def _spelled(numbers: Array) -> Stamps:
    whole = np.where(np.abs(numbers) < 1e15, numbers, 0).astype(np.int64)
    return read_stamps(np.where(whole < 10**8, whole * 10**6, whole).astype("S14"))


def _stamps(columns: list[Column], options: Options, unpadded: bool) -> Stamps:
    if all(column.numeric for column in columns):
        return _spelled(columns[0].cells) if len(columns) == 1 else _from_parts(columns)
    first, *rest = sorted(columns, key=lambda column: column.numeric)
    stamps = read_stamps(first.cells, options.day_first, unpadded)
    if first.offset_s is not None:
        stamps.offset_s = first.offset_s
    if not rest and options.time_unit == "s" and stamps.two_fields:
        return Stamps(stamps.wall // 60, stamps.valid, dated=False, rollover=DAY // 24)
    for column in rest:
        if column.numeric:
            unit_s = unit_of_time(column.name, column.unit) or seconds_in(options.time_unit or "s")
            known = np.abs(column.cells) < 4e9
            extra = np.rint(np.where(known, column.cells, 0) * (unit_s or 1) * SECOND)
            stamps.wall, stamps.valid = stamps.wall + extra.astype(np.int64), stamps.valid & known
        else:
            stamps = _joined(first, column, options, unpadded)
    return stamps


def _joined(one: Column, other: Column, options: Options, unpadded: bool) -> Stamps:
    """A date column and a clock column as one, so that day and month are judged on whole stamps."""
    texts = [
        np.datetime_as_string(c.cells, "D").astype("S") if c.cells.dtype.kind == "M" else c.cells
        for c in (one, other)
    ]
    midnight = np.strings.replace(
        np.strings.replace(texts[0], b"T00:00:00", b""), b" 00:00:00", b""
    )
    joined = np.strings.add(np.strings.add(midnight, b" "), texts[1])
    stamps = read_stamps(joined, options.day_first, unpadded)
    stamps.valid &= np.strings.str_len(np.strings.strip(texts[1])) > 2
    return stamps


def _from_parts(columns: list[Column]) -> Stamps:
    """Year, month, day and perhaps hour, minute and second, each in its own column."""
    if not 3 <= len(columns) <= 6:
        raise InputError("--time takes one column, DATE,TIME, or YEAR,MONTH,DAY[,HOUR,MIN,SEC].")
    year, month, day, *clock = (column.cells for column in columns)
    stamps = _spelled(np.where(year < 100, year + 2000, year) * 10**4 + month * 100 + day)
    for part, unit_s in zip(clock, (3600, 60, 1), strict=False):
        known = np.abs(part) <= 60
        stamps.wall += np.rint(np.where(known, part, 0) * unit_s * SECOND).astype(np.int64)
        stamps.valid &= known
    return stamps
