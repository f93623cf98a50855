"""From the wall clock to elapsed time: zone offsets, summer time and midnight."""

from datetime import datetime, timedelta
from datetime import timezone as FixedZone
from zoneinfo import ZoneInfo

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.grid import newest_first
from ident.records.clock.stamps import DAY, HOUR, SECOND, Stamps
from ident.text import counted

EPOCH = datetime(1970, 1, 1)


def elapsed(stamps: Stamps, timezone: str | None) -> tuple[Array, str | None, list[str]]:
    """Seconds after the earliest end of the column (NaN where invalid), its stamp, and warnings."""
    seconds = np.full(len(stamps.wall), np.nan)
    rows = np.flatnonzero(stamps.valid)
    if not len(rows):
        return seconds, None, []
    if newest_first(stamps.wall[rows]):
        rows = rows[::-1]
    wall = stamps.wall[rows]
    warnings = list(stamps.warnings)
    zoned = stamps.offset_s is not None or bool(timezone and stamps.dated)
    if stamps.offset_s is not None:
        offset = stamps.offset_s[rows].astype(np.int64) * SECOND
    elif timezone and stamps.dated:
        offset = _zone_offsets(wall, timezone)
    elif stamps.dated:
        offset = _evident_changes(wall, warnings)
    else:
        offset = np.zeros(len(wall), np.int64)
    steady = wall - offset
    if stamps.rollover:
        steady[1:] += stamps.rollover * np.cumsum(np.diff(steady) < -stamps.rollover // 2)
    seconds[rows] = (steady - steady[0]) / SECOND
    first = _moment(wall[0])
    if zoned and abs(offset[0]) < DAY:
        first = first.replace(tzinfo=FixedZone(timedelta(seconds=int(offset[0]) // SECOND)))
    return seconds, (first if stamps.dated else first.timetz()).isoformat(), warnings


def zone(name: str) -> ZoneInfo:
    """The IANA time zone of this name."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone {name!r} is not a zone such as Europe/Paris or UTC."
        ) from None


def _moment(wall: int) -> datetime:
    return EPOCH + timedelta(microseconds=int(wall) // 1000)


def _zone_offsets(wall: Array, name: str) -> Array:
    """The zone's offset at each stamp. In the repeated hour, a step back starts the second pass."""
    place, slot = zone(name), HOUR // 2
    slots, which = np.unique(wall // slot, return_inverse=True)
    first, second = (
        np.array(
            [place.utcoffset(_moment(s * slot).replace(fold=fold)) for s in slots], "m8[ns]"
        ).view(np.int64)[which]
        for fold in (0, 1)
    )
    repeated = np.flatnonzero(first > second)
    for run in np.split(repeated, np.flatnonzero(np.diff(repeated) > 1) + 1):
        steps = np.diff(wall[run])
        if len(steps) and steps.min() <= 0 and (steps.min() < 0 or len(steps) == 1):
            again = run[np.argmin(steps) + 1 :]
        else:
            again = run if len(run) and run[0] == 0 else run[:0]
        first[again] = second[again]
    return first


def _evident_changes(wall: Array, warnings: list[str]) -> Array:
    """Offsets that undo jumps of just one hour, on the hour, on a night when clocks change."""
    shifts = np.zeros(len(wall), np.int64)
    steps = np.diff(wall)
    usual = float(np.median(np.abs(steps))) if len(steps) > 1 else 0.0
    if usual > HOUR:
        return shifts
    back = (steps >= -HOUR) & (steps <= (0 if usual == HOUR else -HOUR // 2))
    forward = (np.abs(steps - HOUR - usual) <= usual / 2) & (usual > 0)
    for row in np.flatnonzero(back | forward):
        shift = HOUR if forward[row] else -HOUR
        after = _moment(wall[row + 1])
        on_the_hour = wall[row + 1] % HOUR <= steps[row] - shift
        if on_the_hour and _clocks_change(after, bool(forward[row])):
            shifts[row + 1] = shift
    changes = np.flatnonzero(shifts)
    if len(changes):
        warnings.append(
            f"Took {counted(len(changes), 'one-hour jump')} for a change of summer time, first at "
            f"{_moment(wall[changes[0]])}; --timezone names the zone, and --timezone UTC keeps "
            "the stamps as written."
        )
    return np.cumsum(shifts)


def _clocks_change(after: datetime, forward: bool) -> bool:
    """Whether Europe, North America or Australia moves its clocks this way at about this time."""
    if after.weekday() != 6:
        return False
    month, day = after.month, after.day
    if forward:
        night = (month == 3 and (8 <= day <= 14 or day >= 25)) or (month == 10 and day <= 7)
        return night and 2 <= after.hour <= 4
    return ((month == 10 and day >= 25) or (month in (4, 11) and day <= 7)) and 1 <= after.hour <= 3
