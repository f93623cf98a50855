"""From rows as they arrive to clean blocks, cut at fixed times."""

import math
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from ident.arrays import Array
from ident.records.cleaning import clean_in_place
from ident.tracking.stream.blocks import Block

_CONTEXT, _LOOK_AHEAD = 150, 2


@dataclass
class Queue:
    """Rows that wait for their block to end. Within it, their order of arrival does not matter."""

    closed: float = -math.inf  # rows before this time are too late
    times: list[float] = field(default_factory=list)
    rows: list[Array] = field(default_factory=list)
    latest: float = -math.inf
    doubted: tuple[float, Array] | None = None
    replaying: bool = False  # after a restart, old rows are expected
    late: int = 0  # or with the time of another row, and other values
    behind: int = 0  # late rows in a row
    misdated: int = 0

    def add(self, time: float, row: Array, longest_jump: float) -> None:
        """A row far ahead is believed only if the next one follows it: its stamp may be garbled."""
        doubted, self.doubted = self.doubted, None
        if doubted and time > doubted[0]:
            self._take(*doubted)
        elif doubted:
            self.misdated += not self.replaying
        if time < self.closed:
            self.late += not self.replaying
            self.behind += not self.replaying
        elif time > self.latest + longest_jump:
            self.doubted = time, row
        else:
            self._take(time, row)

    def release(self, end: float) -> Block:
        """The rows before `end`, in order. Of those with one time, the first stays."""
        times, first = np.unique(self.times, return_index=True)
        count = int(np.searchsorted(times, end))
        values = np.array([self.rows[i] for i in first[:count]])
        self.times, self.rows = times[count:].tolist(), [self.rows[i] for i in first[count:]]
        self.closed = end
        return times[:count], values

    def drop_strays(self, reach: float) -> None:
        """Leave out the rows further than `reach` s from the middle one."""
        middle = sorted(self.times)[len(self.times) // 2]
        near = [abs(time - middle) < reach for time in self.times]
        self.times, self.rows = list(compress(self.times, near)), list(compress(self.rows, near))
        self.latest = max(self.times)
        self.misdated += near.count(False)

    def _take(self, time: float, row: Array) -> None:
        if time <= self.latest and time in self.times:
            self.late += not np.array_equal(row, self.rows[self.times.index(time)], equal_nan=True)
        else:
            self.times.append(time)
            self.rows.append(row)
        self.latest, self.replaying = max(self.latest, time), False
        self.behind = 0


@dataclass
class Cleaner:
    """`read_record`'s cleaning, on each block together with the rows just before it.

    The last rows are held back until it can be seen whether they are a spike.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    time: Array
    raw: Array
    turns: Array  # what unwrapping has added to each channel
    codes: Array  # the value that marks a dropout in each channel, once one has been seen
    stuck: Array  # the value at which each channel is frozen now
    held: int = 0
    blanked: int = 0

    @staticmethod
    def of(names: tuple[str, ...], units: tuple[str, ...]) -> "Cleaner":
        """One that has seen no rows."""
        count = len(names)
        unknown = np.full((2, count), np.nan)
        return Cleaner(names, units, np.empty(0), np.empty((0, count)), np.zeros(count), *unknown)

    def __call__(self, block: Block) -> Block:
        still = np.logical_and.accumulate(~(np.abs(block[1] - self.stuck) > 0), axis=0)
        coded = (block[1] == self.codes) | (still & (block[1] == self.stuck))
        self.stuck = np.where(still[-1], self.stuck, np.nan)
        time = np.concatenate([self.time, block[0]])
        raw = np.concatenate([self.raw, np.where(coded, np.nan, block[1])])
        first, end = len(self.time) - self.held, max(len(time) - _LOOK_AHEAD, 0)
        values = raw.copy()
        if clean_in_place(time, values, self.names, self.units) or self.turns.any():
            for channel in range(len(self.names)):
                self._reconcile(channel, raw[:, channel], values[:, channel], first, end)
        self.blanked += int(coded.sum())
        self.time, self.raw, self.held = time[-_CONTEXT:], raw[-_CONTEXT:], len(time) - end
        return time[first:end], values[first:end]

    def _reconcile(self, channel: int, raw: Array, values: Array, first: int, end: int) -> None:
        """Carry an angle's whole turns on from the block before, and learn dropout codes."""
        known = np.flatnonzero(np.isfinite(values[:end]))
        lost = np.isnan(values) & np.isfinite(raw)
        self.blanked += int(lost[first:end].sum())
        if lost[-5:].all() and not np.ptp(raw[-5:]):
            self.stuck[channel] = raw[-1]
        if not len(known):
            return
        for value in raw[lost][:1]:
            if np.abs(raw[known] - value).min() > 10 * np.ptp(raw[known]):
                self.codes[channel] = value
        joint = known[max(int(np.searchsorted(known, first)) - 1, 0)]
        values += self.turns[channel] - (values[joint] - raw[joint])
        self.turns[channel] = values[known[-1]] - raw[known[-1]]
