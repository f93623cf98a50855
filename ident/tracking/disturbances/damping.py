"""Sudden changes of damping, and whether a mode's growth keeps up.

Forgetting alone is slow to believe that a mode has lost its damping. So each block's own reading of
each damping ratio is kept, and every time in the past is tried as the time of a change.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ident.arrays import Array

_TIME, _HZ, _RATIO, _INFORMATION, _SCATTER, _CURRENT = range(6)
"""The columns: those of `Taken.readings`, and whether the row is since the latest change."""
_MEMORIES = 4
_CHANGED = 5.3
"""Standard deviations between the damping before and after. Chance gives it about once a year."""


class Reading(NamedTuple):
    """A damping ratio, and its standard deviation."""

    ratio: float
    sd: float


@dataclass
class Readings:
    """The leader's readings over the last few memories. They outlast a change of leader."""

    rows: Array = field(default_factory=lambda: np.empty((0, 6)))

    def add(self, readings: Array, memory: float) -> None:
        """Of readings for the same time, the earlier ones stay."""
        latest = self.rows[:, _TIME].max(initial=-np.inf)
        new = readings[(readings[:, _TIME] > latest) & np.isfinite(readings).all(axis=1)]
        rows = np.vstack([self.rows, np.column_stack([new, np.ones(len(new))])])
        self.rows = rows[rows[:, _TIME] > rows[:, _TIME].max(initial=0) - _MEMORIES * memory]

    def drop_since(self, time: float) -> None:
        self.rows = self.rows[self.rows[:, _TIME] < time]

    def change(self, hz: Array, mode: int, memory: float) -> tuple[float, Reading] | None:
        """The time of a change in the damping of the mode at `hz[mode]`, and the damping since.

        Each change is told once.
        """
        which = np.flatnonzero(self._of(hz, mode) & (self.rows[:, _CURRENT] > 0))
        rows = self.rows[which]
        if len(rows) < 2:
            return None
        before, after = _pooled(rows)[:, :-1], _pooled(rows[::-1])[:, -2::-1]
        apart = np.abs(before[0] - after[0]) / np.hypot(before[1], after[1])
        best = int(np.argmax(apart * (rows[1:, _TIME] > rows[-1, _TIME] - memory)))
        if apart[best] < _CHANGED:
            return None
        self.rows[which[: best + 1], _CURRENT] = 0
        return float(rows[best + 1, _TIME]), Reading(*after[:, best])

    def widening(self, hz: Array, mode: int, memory: float) -> float:
        """How many times wider than the model says an interval must be, as under gusts."""
        rows = self.rows[self._of(hz, mode) & (self.rows[:, _CURRENT] > 0)]
        weights = np.exp((rows[:, _TIME] - rows[:, _TIME].max(initial=-np.inf)) / memory)
        information, scatter = weights @ rows[:, [_INFORMATION, _SCATTER]]
        return float(np.sqrt(max(scatter / information, 1))) if len(rows) else 1.0

    def keeps_growing(self, hz: Array, mode: int, now: float, memory: float) -> bool:
        """Whether a mode has grown in the way that an unstable one does, and a forced one does not.

        Forcing that sets in also makes an amplitude rise, but ever more slowly. And a steady
        sinusoid's damping is below zero half the time, so a line with no past as a damped mode has
        to show more.
        """
        every = self.rows[self._of(hz, mode)]
        rows = every[(every[:, _CURRENT] > 0) & (every[:, _TIME] > now - memory)]
        if len(rows) < 2:
            return False
        ratio, sd = _pooled(rows)[:, -1]
        age, lately = now - rows[0, _TIME], _pooled(rows[len(rows) // 2 :])[0, -1]
        folds = -ratio * 2 * np.pi * hz[mode] * age  # by e
        was_damped = np.max(np.divide(*_pooled(every))) > 3
        enough = folds > (0.7 if age >= memory / 4 else 2.5)
        return bool(enough and lately < ratio / 2 and (was_damped or ratio < -3 * sd))

    def _of(self, hz: Array, mode: int) -> Array:
        """The rows whose frequency is close to this mode's, and nearer to no other's."""
        apart = np.abs(np.log(self.rows[:, _HZ, None] / hz))
        return (np.argmin(apart, axis=1) == mode) & (apart[:, mode] < 0.1)


def _pooled(rows: Array) -> Array:
    """The damping ratio and its standard deviation by the first row, the first two, and so on."""
    information, scatter = np.cumsum(rows[:, [_INFORMATION, _SCATTER]], axis=0).T
    ratio = np.cumsum(rows[:, _RATIO] * rows[:, _INFORMATION]) / information
    return np.array([ratio, np.sqrt(np.maximum(scatter, information)) / information])
