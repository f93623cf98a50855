"""Choosing a stretch of a record, by seconds or by stamps."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.stamp_shapes import as_bytes
from ident.records.clock.stamps import SECOND, read_stamps
from ident.records.clock.zones import EPOCH, zone
from ident.records.options import Moment, Options


def window(time: Array, origin: str | None, options: Options) -> slice:
    """The rows from `options.start` to `options.stop` inclusive."""
    low, high = bounds(origin, options, (time[0], time[-1]))
    slack = 1e-6 * float(time[-1] - time[0]) / len(time)
    first, last = np.searchsorted(time, low - slack), np.searchsorted(time, high + slack, "right")
    if last <= first:
        since = f" after {origin}" if origin else ""
        raise InputError(
            "no sample lies between --from and --to: the record runs from "
            f"{time[0]:.10g} to {time[-1]:.10g} s{since}."
        )
    return slice(first, last)


def bounds(
    origin: str | None, options: Options, span: tuple[float, float] = (0.0, 86400.0)
) -> tuple[float, float]:
    """`options.start` and `options.stop` in seconds after `origin`; infinite where not given.

    A time of day is the first such within `span`: the record's first and last second or, for a
    stream, whose end is not known, its first day.
    """
    start, stop = options.start, options.stop
    return (
        -math.inf if start is None else _seconds(start, "--from", span, origin, options),
        math.inf if stop is None else _seconds(stop, "--to", span, origin, options),
    )


def origin_moment(origin: str) -> datetime:
    """A record's origin. A time of day with no date falls on the first day of 1970."""
    return datetime.fromisoformat(origin if "T" in origin else f"1970-01-01T{origin}")


def _seconds(
    moment: Moment, option: str, span: tuple[float, float], origin: str | None, options: Options
) -> float:
    dated = origin is not None and "T" in origin
    zero = origin_moment(origin or "00:00")
    try:
        seconds = float(str(moment))
    except ValueError:
        seconds = math.nan
    if not math.isnan(seconds):
        is_unix = dated and seconds > max(6e8, span[1])
        return seconds - zero.replace(tzinfo=zero.tzinfo or UTC).timestamp() if is_unix else seconds
    stamps = read_stamps(as_bytes([str(moment)]), options.day_first)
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
    elif own_offset is not None and options.timezone:
        offset_then = zone(options.timezone).utcoffset(local) or timedelta()
        seconds += (own_offset - offset_then).total_seconds()
    next_day = not stamps.dated and seconds < span[0] and seconds + 86400 <= span[1]
    return seconds + 86400 if next_day else seconds
