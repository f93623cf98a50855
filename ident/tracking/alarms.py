"""When to raise an alarm."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ident.arrays import Array
from ident.modes.findings import Mode
from ident.tracking.snapshot import Alarm
from ident.tracking.stream.blocks import Block, joined, since

_PROBABLY, _GROWING = 0.95, 0.9
_CHANCE = 1e-8
"""That one test of one block's errors fails though nothing has changed."""
MISFIT = 1.3
"""Errors are this much larger in variance than they should be, at times, from estimation alone."""


@dataclass
class Watch:
    """Looks for anomalies in the leader's standardised prediction errors. Times are in seconds."""

    errors: Block | None = None  # of the last twelfth of a memory
    anomaly: Alarm | None = None  # the latest that has not been reported
    changed: float = -math.inf  # when the latest run of anomalies began
    disturbed: float = -math.inf  # and its latest one

    def take(self, errors: Block, step: float, memory: float, upset: bool) -> bool:
        """Test a block's errors, unless `upset` already condemns them. True if they begin a run."""
        first, now = float(errors[0][0]), float(errors[0][-1])
        self.errors = since(joined(self.errors, errors), min(now - memory / 12, first))
        found = anomaly(self.errors, len(errors[0]), step)
        found = found or (Alarm("anomaly") if upset else None)
        if not found:
            return False
        begins = now > self.disturbed + memory / 8
        self.anomaly, self.disturbed = found, now
        if begins:
            self.changed = first
        return begins

    def report(self) -> list[Alarm]:
        """The latest anomaly since the last report, if there was one."""
        found, self.anomaly = self.anomaly, None
        return [found] if found else []


def about_modes(modes: Mapping[int, Mode], threshold: float) -> list[Alarm]:
    """`growing` first, then `low_damping` and `forced`. A forcing is named by its fundamental."""
    alarms = []
    for key, mode in modes.items():
        if mode.background or mode.frequency_hz is None:
            continue
        hz = mode.frequency_hz.value
        if mode.kind == "sinusoid":
            alarms += [Alarm("forced", hz, key)] * (mode.fundamental_hz in (None, hz))
            continue
        if (mode.probability_growing or 0) >= _GROWING:
            alarms.insert(0, Alarm("growing", hz, key))
        if mode.probability_damping_below[threshold] >= _PROBABLY:
            alarms.append(Alarm("low_damping", hz, key))
    return alarms


def anomaly(errors: Block, newest: int, step: float) -> Alarm | None:
    """Prediction errors that are too large in the `newest` rows, or that have a spectral line."""
    time, scores = errors
    counts = np.isfinite(scores[-newest:]).sum(axis=0)
    powers = np.nansum(scores[-newest:] ** 2, axis=0)
    counts, powers = np.append(counts, counts.sum()), np.append(powers, powers.sum())
    loud = (powers > np.maximum(2 * counts, MISFIT * chdtri(np.maximum(counts, 1), _CHANCE))).any()
    frequency = _line(time, scores, step)
    if frequency is not None:
        return Alarm("anomaly", frequency)
    return Alarm("anomaly") if loud else None


def _line(time: Array, scores: Array, step: float) -> float | None:
    """The frequency (Hz) of the summed periodograms' peak, if white errors would not give it."""
    index = np.rint((time - time[0]) / step).astype(int)
    if len(time) < 16 or index[-1] > 20 * len(time):
        return None
    size = 1 << int(8 * (index[-1] + 1)).bit_length()
    grid = np.zeros((size, scores.shape[1]))
    grid[index] = np.nan_to_num(scores)
    counts = np.maximum(np.isfinite(scores).sum(axis=0), 1)
    power = np.abs(np.fft.rfft(grid, axis=0)) ** 2 / np.maximum(np.sum(grid**2, axis=0), counts)
    total = power.sum(axis=1)
    peak = int(np.argmax(total))
    limit = MISFIT * chdtri(2 * scores.shape[1], 10 * _CHANCE / len(time)) / 2
    cycles = peak / size * index[-1]
    return peak / size / step if total[peak] > limit and cycles > 2 else None
