"""Leaving out the dead end of a record, such as follows a blackout or an unplugged sensor."""

from dataclasses import replace

import numpy as np

from ident.arrays import Array
from ident.records.record import Record

_FEWEST = 16
"""Rows that a dead end must have, and that are left out before it."""
_FAR, _DEPARTED = 10.0, 3.0
"""How far from the usual values a dead end lies, and a collapse has begun, in their ranges."""
_STILL = 0.2
"""A dead end's steps over the usual ones. After a real step the noise is no smaller."""


def without_collapse(record: Record) -> Record:
    """`record` up to the row at which most channels leave their range for good and fall still."""
    if len(record.time) < 10 * _FEWEST:
        return record
    ends = [_end(column) for column in record.values.T[:: 1 + len(record.names) // 32]]
    dead = [end for end in ends if end is not None and end < len(record.time)]
    if 2 * len(dead) <= sum(end is not None for end in ends):
        return record
    end = min(dead) - _FEWEST  # the rows just before are already part of it
    note = (
        f"The signals collapse soon after {record.time[end]:.6g} s and stay dead, so the rest of "
        "the record was left out. --events none keeps it."
    )
    return replace(
        record,
        time=record.time[:end],
        values=record.values[:end],
        warnings=(*record.warnings, note),
    )


def _end(column: Array) -> int | None:
    """The number of rows before a collapse, or None for a channel too idle to show one."""
    rows = np.flatnonzero(np.isfinite(column))
    if len(rows) < 10 * _FEWEST:
        return None
    values = column[rows]
    usual, last = values[: len(rows) // 4], values[-_FEWEST:]
    low, middle, high = np.quantile(usual, [0.05, 0.5, 0.95])
    if not (step := np.median(np.abs(np.diff(usual)))):
        return None
    far = np.abs(last - middle).min() > _FAR * (high - low)
    frozen = rows[-1] < len(column) - _FEWEST  # cleaning has blanked the readings that repeat
    if not (far and (frozen or np.median(np.abs(np.diff(last))) < _STILL * step)):
        return len(column)
    within = np.flatnonzero(np.abs(values - middle) < _DEPARTED * (high - low))
    return int(rows[within[-1]]) + 1
