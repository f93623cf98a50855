"""When to raise an alarm."""

from collections.abc import Mapping

import numpy as np
from scipy.special import chdtri

from ident.arrays import Array
from ident.modes.result import Mode
from ident.modes.tracking.intake import Block
from ident.modes.tracking.snapshot import Alarm

PROBABLY = 0.95
_CHANCE = 1e-8
"""That one test of one block's errors fails though nothing has changed."""
_MISFIT = 1.3
"""Errors are this much larger in variance than they should be, at times, from estimation alone."""


def about_modes(modes: Mapping[int, Mode], threshold: float) -> list[Alarm]:
    alarms = []
    for key, mode in modes.items():
        if mode.background or mode.frequency_hz is None:
            continue
        if mode.kind == "sinusoid":
            alarms.append(Alarm("forced", mode.frequency_hz.value, key))
        elif mode.probability_damping_below[threshold] >= PROBABLY:
            alarms.append(Alarm("low_damping", mode.frequency_hz.value, key))
    return alarms


def anomaly(errors: Block, newest: int, step: float) -> Alarm | None:
    """Prediction errors that are too large in the `newest` rows, or that have a spectral line."""
    time, scores = errors
    counts = np.isfinite(scores[-newest:]).sum(axis=0)
    powers = np.nansum(scores[-newest:] ** 2, axis=0)
    counts, powers = np.append(counts, counts.sum()), np.append(powers, powers.sum())
    loud = (powers > np.maximum(2 * counts, _MISFIT * chdtri(np.maximum(counts, 1), _CHANCE))).any()
    frequency = _line(time, scores, step)
    if frequency is not None:
        return Alarm("anomaly", frequency)
    return Alarm("anomaly") if loud else None


def _line(time: Array, scores: Array, step: float) -> float | None:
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
    limit = _MISFIT * chdtri(2 * scores.shape[1], 10 * _CHANCE / len(time)) / 2
    cycles = peak / size * index[-1]
    return peak / size / step if total[peak] > limit and cycles > 2 else None
