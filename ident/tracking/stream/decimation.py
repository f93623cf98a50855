"""A band, for a stream: filter out what lies above it, and sample more slowly.

The Butterworth filter is 3 dB down where the slow sampling folds it, so white noise stays white.
What lies below the band stays in, and is modelled as background: cutting it off would bias damping.
"""

from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.tracking.stream.blocks import Block

_ORDER = 12
_GUARD = 1.2
"""The filter passes this much more than the band, and its folding falls there."""
_RINGING = 12
"""Slow samples for which the filter remembers a gap or its own start."""


@dataclass
class Decimator:
    fine_step: float  # of the grid that the filter runs on
    every: int  # fine steps to a slow sample
    sections: Array
    level: Array  # taken off each channel before it is filtered
    state: Array
    known_time: Array  # of each channel's latest value
    known_value: Array
    spoiled: Array  # each channel's output is missing until this time
    start: float = np.nan
    done: int = 0

    @staticmethod
    def of(top_hz: float, step: float, level: Array) -> "Decimator | None":
        """None where the band reaches nearly to the Nyquist frequency."""
        from scipy.signal import butter

        slowest = 1 / (2 * _GUARD * top_hz)
        fine = step if slowest >= 4 * step else step / 4
        every = int(slowest / fine)
        if every * fine < 1.2 * step:
            return None
        sections = butter(_ORDER, 1 / every, output="sos")
        zero = np.zeros(len(level))
        state = np.zeros((len(sections), 2, len(level)))
        return Decimator(fine, every, sections, level, state, zero.copy(), level.copy(), zero)

    @property
    def step(self) -> float:
        """Between slow samples, s."""
        return self.every * self.fine_step

    def restart(self) -> None:
        """Lay a new grid from the next block's first time."""
        self.start = np.nan

    def __call__(self, block: Block) -> Block:
        """The slow samples up to the block's end, NaN in a gap and while the filter rings."""
        from scipy.signal import sosfilt

        time, values = block
        if not len(time):
            return block
        if np.isnan(self.start):
            self.start, self.done = float(time[0]), 0
            self.known_time[:], self.spoiled[:] = (
                time[0] - self.step,
                time[0] + _RINGING * self.step,
            )
        # After a long gap, the filter need only run over the end of it.
        first = max(
            self.done, int((time[0] - 4 * _RINGING * self.step - self.start) / self.fine_step)
        )
        self.done = max(first, int((time[-1] - self.start) / self.fine_step + 1e-3) + 1)
        index = np.arange(first, self.done)
        grid, kept = self.start + index * self.fine_step, index % self.every == 0
        slow = grid[kept]
        filled, missing = np.empty((len(grid), len(self.level))), slow[:, None] < self.spoiled
        for i, column in enumerate(values.T):
            known = np.isfinite(column)
            times = np.append(self.known_time[i], time[known])
            series = np.append(self.known_value[i], column[known])
            filled[:, i] = np.interp(grid, times, series) - self.level[i]
            edges = np.append(times, time[-1])
            for gap in np.flatnonzero(np.diff(edges) > 2.5 * self.step):
                self.spoiled[i] = edges[gap + 1] + _RINGING * self.step
                missing[:, i] |= (slow > edges[gap]) & (slow < self.spoiled[i])
            self.known_time[i], self.known_value[i] = times[-1], series[-1]
        if len(grid):
            filled, self.state = sosfilt(self.sections, filled, axis=0, zi=self.state)
        return slow, np.where(missing, np.nan, filled[kept] + self.level)
