"""Reading a column of date-time stamps."""

from dataclasses import dataclass, field

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.stamp_shapes import ZEROED, Shape, analyse

SECOND = 10**9
HOUR = 3600 * SECOND
DAY = 24 * HOUR
_BLOCK = 200_000

UNPADDED = "Read the stamps' ends as milliseconds without leading zeros: 20 is 0.020 s."


@dataclass
class Stamps:
    """Nanoseconds on the wall clock: since 1970 if `dated`, else since midnight."""

    wall: Array
    valid: Array
    dated: bool = True
    offset_s: Array | None = None
    warnings: list[str] = field(default_factory=list)
    rollover: int = 0
    two_fields: bool = False  # as in 12:30, which may be minutes and seconds


def read_stamps(cells: Array, day_first: bool | None = None, unpadded: bool = False) -> Stamps:
    """Stamps from ASCII strings or datetime64. Rows that cannot be read are marked invalid.

    `unpadded` says that .20 is known to mean 20 ms.
    """
    if cells.dtype.kind == "M":
        return Stamps(cells.astype("M8[ns]").view(np.int64), ~np.isnat(cells))
    fields = _Fields(len(cells))
    for start in range(0, len(cells), _BLOCK):
        fields.read(cells[start : start + _BLOCK], start)
    known, warnings = fields.valid, fields.mend_milliseconds(unpadded)
    offset = fields.offset_s if fields.zoned.any() else None
    if offset is not None:  # a stamp that lacks its offset takes the last one seen
        seen = np.where(fields.zoned, np.arange(len(cells)), np.argmax(fields.zoned))
        offset = offset[np.maximum.accumulate(seen)]
    if 2 * np.count_nonzero(fields.year >= 0) <= np.count_nonzero(known):
        period = DAY if any("hour" in shape.spans for shape in fields.shapes) else HOUR
        stamps = Stamps(fields.clock, known & (fields.year < 0), False, offset, warnings, period)
        if fields.shapes and not any("second" in shape.spans for shape in fields.shapes):
            stamps.two_fields, example = True, cells[np.argmax(known)].decode()
            stamps.warnings.append(
                f"Read times such as {example} as hours and minutes; "
                "--time-unit s reads them as minutes and seconds."
            )
        return stamps
    example = cells[np.argmax(fields.open_order)].decode().strip()
    stamps = _in_order(fields, day_first, example)
    stamps.offset_s = offset
    stamps.warnings += warnings
    return stamps


class _Fields:
    """The fields of every row. Where `open_order` holds, day and month may be swapped."""

    def __init__(self, count: int) -> None:
        self.year = np.full(count, -1, np.int16)
        self.month, self.day, self.decimals = np.zeros((3, count), np.int8)
        self.clock = np.zeros(count, np.int64)
        self.offset_s = np.zeros(count, np.int32)
        self.valid, self.zoned, self.open_order = np.zeros((3, count), bool)
        self.shapes: list[Shape] = []

    def read(self, cells: Array, start: int) -> None:
        raw = cells.tobytes()
        digits = np.frombuffer(raw, np.uint8).reshape(len(cells), -1)
        shapes = np.frombuffer(raw.translate(ZEROED), cells.dtype)
        heads = np.flatnonzero(np.concatenate([[True], shapes[1:] != shapes[:-1]]))
        distinct, which = np.unique(shapes[heads], return_inverse=True)
        which = np.repeat(which, np.diff(heads, append=len(cells)))
        groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
        for text, rows in zip(distinct, groups, strict=True):
            shape = analyse(bytes(text).replace(b"\t", b" ").replace(b"\0", b" "))
            if shape:
                self.shapes.append(shape)
                self._fill(shape, digits[rows], rows + start)

    def _fill(self, shape: Shape, digits: Array, rows: Array) -> None:
        def value(name: str, absent: int = 0) -> Array:
            if name not in shape.spans:
                return np.full(len(rows), absent)
            first, last = shape.spans[name]
            last = min(last, first + 9)
            top = 8 if name == "fraction" else last - first - 1
            return (digits[:, first:last] - 48) @ 10 ** (top - np.arange(last - first))

        hour, minute, second = value("hour"), value("minute"), value("second")
        valid = (second <= 60) & ((minute < 60) | ("hour" not in shape.spans))
        if shape.half:
            hour = np.where(hour > 12, hour, hour % 12 + 12 * (shape.half == "p"))
        whole = ((value("days") * 24 + hour) * 60 + minute) * 60 + second
        self.clock[rows] = whole * SECOND + value("fraction")
        first, last = shape.spans.get("fraction", (0, 0))
        self.decimals[rows] = last - first
        self.valid[rows] = valid & ((hour <= 24) | (not shape.dated))
        if shape.zone_hours is not None:
            given = shape.zone_sign * (value("zh") * 3600 + value("zm") * 60)
            self.offset_s[rows], self.zoned[rows] = given + 3600 * shape.zone_hours, True
        if shape.dated:
            is_open = "first" in shape.spans
            self.year[rows], self.open_order[rows] = value("year"), is_open
            self.day[rows] = value("first" if is_open else "day", 1)
            self.month[rows] = value("next" if is_open else "month", shape.month)

    def mend_milliseconds(self, known: bool) -> list[str]:
        """Read .20 as 20 ms where a logger left its zeros off, as the order of the rows shows."""
        longest = self.decimals.max(initial=0)
        if longest > 3 or (longest < 3 and not known) or not np.isin(self.decimals, (1, 2)).any():
            return []
        fraction = self.clock % SECOND
        padded = self.clock - fraction + fraction // 10 ** (3 - self.decimals.astype(np.int64))

        def turns(clock: Array) -> int:
            steps = np.diff(clock[self.valid])
            return int(min(np.sum(steps <= 0), np.sum(steps >= 0)))

        if not known and 2 * turns(padded) >= turns(self.clock):
            return []
        self.clock = padded
        return [UNPADDED]

    def stamps(self, year: Array, month: Array, day: Array) -> Stamps:
        full = np.where(year >= 100, year, year + np.where(year < 69, 2000, 1900))
        months = ((full - 1970) * 12 + month - 1).astype("M8[M]")
        dates = months.astype("M8[D]") + (day - 1).astype("m8[D]")
        valid = self.valid & (year >= 0) & (full > 1700) & (full < 2250) & (month > 0)
        valid &= (month <= 12) & (dates.astype("M8[M]") == months)
        return Stamps(np.where(valid, dates.view(np.int64), 0) * DAY + self.clock, valid)

    def ordered(self, day_first: bool) -> Stamps:
        swap = self.open_order & (not day_first)
        month, day = np.where(swap, self.day, self.month), np.where(swap, self.month, self.day)
        return self.stamps(self.year, month, day)


def _in_order(fields: _Fields, day_first: bool | None, example: str) -> Stamps:
    """Settle the order of day and month: by the option, by impossible dates, or by continuity."""
    is_open = fields.open_order
    if not is_open.any():
        return fields.ordered(True)
    years, firsts, nexts = fields.year[is_open], fields.day[is_open], fields.month[is_open]
    if day_first is None and years.max() <= 31 and len(np.unique(years)) > len(np.unique(firsts)):
        stamps = fields.stamps(fields.day.astype(np.int16), fields.month, fields.year)
        if nexts.max() <= 12 and np.ptp(years) and len(np.unique(firsts)) <= 2:
            stamps.warnings.append(f"Read dates such as {example} as year, month, day.")
            return stamps
    not_months = int((firsts > 12).sum()), int((nexts > 12).sum())
    if day_first is not None:
        if not_months[day_first] > max(not_months[not day_first], 0.01 * len(years)):
            flag = "--day-first" if day_first else "--month-first"
            raise InputError(f"{flag} makes months above 12 of the dates from {example} on.")
        return fields.ordered(day_first)
    if min(not_months) > 0.05 * max(not_months):
        raise InputError(f"the dates from {example} on mix day-first and month-first forms.")
    if max(not_months) or (firsts == nexts).all():
        return fields.ordered(bool(not_months[0] >= not_months[1]))
    return _undecided(fields, example)


def _undecided(fields: _Fields, example: str) -> Stamps:
    readings = {"day": fields.ordered(True), "month": fields.ordered(False)}
    advice = "--day-first or --month-first"
    valid = readings["day"].valid
    longest = {k: np.abs(np.diff(r.wall[valid])).max(initial=0) for k, r in readings.items()}
    shorter = min(longest, key=longest.__getitem__)
    if any(shape.dotted for shape in fields.shapes) and longest["day"] <= longest["month"]:
        stamps, how = readings["day"], "day first, as is usual with dots"
    elif not np.ptp((readings["day"].wall - readings["month"].wall)[valid]):
        wall = readings["day"].wall[valid]
        stamps = Stamps(readings["day"].wall - wall.min() // DAY * DAY, valid, dated=False)
        how = "times of day only, since the order of day and month is unknown"
    elif longest[shorter] < DAY and max(longest.values()) > 20 * DAY:
        stamps, how = readings[shorter], f"{shorter} first, since the other order jumps by months"
    else:
        raise InputError(f"day and month cannot be told apart in {example}. Give {advice}.")
    stamps.warnings.append(f"Read stamps such as {example} as {how}; {advice} settles it.")
    return stamps
