"""Choosing a stretch of a record, by seconds or by stamps."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock_changes import EPOCH, zone
from ident.records.stamp_shapes import as_bytes
from ident.records.stamps import SECOND, read_stamps

Moment = float | str | datetime | None


def window(
    time: Array,
    origin: str | None,
    start: Moment,
    stop: Moment,
    day_first: bool | None = None,
    timezone: str | None = None,
) -> slice:
    """The rows from `start` to `stop` inclusive."""
    low, high = -math.inf, math.inf
    if start is not None:
        low = _seconds(start, "--from", time, origin, day_first, timezone)
    if stop is not None:
        high = _seconds(stop, "--to", time, origin, day_first, timezone)
    slack = 1e-6 * float(time[-1] - time[0]) / len(time)
    first, last = np.searchsorted(time, low - slack), np.searchsorted(time, high + slack, "right")
    if last <= first:
        since = f" after {origin}" if origin else ""
        raise InputError(
            "no sample lies between --from and --to: the record runs from "
            f"{time[0]:.10g} to {time[-1]:.10g} s{since}."
        )
    return slice(first, last)


def moment_seconds(
    moment: float | str | datetime,
    option: str,
    origin: str | None,
    day_first: bool | None,
    timezone: str | None,
) -> float:
    """For a stream, whose end is not known: a time of day is the first such after its start."""
    return _seconds(moment, option, np.array([0.0, 86400.0]), origin, day_first, timezone)


def _seconds(
    moment: float | str | datetime,
    option: str,
    time: Array,
    origin: str | None,
    day_first: bool | None,
    timezone: str | None,
) -> float:
    dated = origin is not None and "T" in origin
    zero = datetime.fromisoformat(("" if dated else "1970-01-01T") + (origin or "00:00"))
    try:
        seconds = float(str(moment))
    except ValueError:
        seconds = math.nan
    if not math.isnan(seconds):
        is_unix = dated and seconds > max(6e8, time[-1])
        return seconds - zero.replace(tzinfo=zero.tzinfo or UTC).timestamp() if is_unix else seconds
    stamps = read_stamps(as_bytes([str(moment)]), day_first)
    if not stamps.valid[0]:
        raise InputError(f"{option} {moment!r} is neither seconds nor a stamp (2025-04-28T12:19).")
    if not stamps.dated and not stamps.rollover:
        raise InputError(f"{option} {moment!r}: give --day-first or --month-first, or write ISO.")
    if stamps.dated and not dated:
        advice = "a time of day" if origin else "seconds"
        raise InputError(f"{option} {moment!r} is a date, but the record has none. Give {advice}.")
    wall = timedelta(microseconds=int(stamps.wall[0]) * 10**6 // SECOND)
    midnight = zero.replace(hour=0, minute=0, second=0, microsecond=0, tzinfo=None)
    local = (EPOCH if stamps.dated else midnight) + wall
    seconds = (local - zero.replace(tzinfo=None)).total_seconds()
    own_offset = zero.utcoffset()
    if own_offset is not None and stamps.offset_s is not None:
        seconds += own_offset.total_seconds() - int(stamps.offset_s[0])
    elif own_offset is not None and timezone:
        seconds += (own_offset - (zone(timezone).utcoffset(local) or timedelta())).total_seconds()
    next_day = not stamps.dated and seconds < time[0] and seconds + 86400 <= time[-1]
    return seconds + 86400 if next_day else seconds
