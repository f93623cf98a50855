"""A periodic wave in some samples: its fundamental frequency, and its harmonics by regression.

Samples and harmonics go through one whitening filter, so that a red or peaked background neither
leaks into a harmonic nor weighs more than it should.
"""

from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.tracking.stream.blocks import Block

_FEWEST_ROWS, _SHORTEST = 40, 1.5
"""In a search for a wave: the fewest samples, and the fewest periods that are tried."""
_MOST_HARMONICS, _MOST_SEARCHED, _ORDER = 100, 40, 6
_PADDING = 16
_SPARE = 0.2
"""A channel shows no wave with less than this share of a whole one's degrees of freedom."""
_PLAIN, _LIKELY, _POSSIBLE = 12.0, 7.0, 2.0
"""Grades of a harmonic's strength, which is 1 on average where there is none."""


@dataclass(frozen=True)
class Wave:
    """The sum over k of Re(phasors[k - 1] exp(i k phase)), with a column for each channel."""

    phasors: Array
    strengths: Array  # each harmonic's power over that beside it, in its best channel
    whitener: Array  # a moving sum that removes the level, and whitens what the wave leaves
    variances: Array  # of what it leaves in each channel, once whitened

    @staticmethod
    def fitted(block: Block, phase: Array, size: Array, step: float) -> "Wave":
        """`phase` is the fundamental's, and `size` multiplies the wave, at each sample."""
        time, values = block
        hz = (phase[-1] - phase[0]) / (time[-1] - time[0]) / (2 * np.pi)
        highest = 0.5 / step - 1 / np.ptp(time)  # at the Nyquist frequency, a phase cannot be seen
        orders = np.arange(1, np.clip(int(highest / hz), 1, _MOST_HARMONICS) + 1)
        turns = size[:, None] * np.exp(1j * np.outer(phase, orders))
        design, whitener = np.hstack([turns.real, -turns.imag]), np.array([1.0, -1.0])
        for _ in range(2):
            solved = _regression(whitened(design, whitener), whitened(values, whitener))[0]
            whitener = _whitener(values - design @ solved)
        solved, spread, left = _regression(whitened(design, whitener), whitened(values, whitener))
        phasors = solved[: len(orders)] + 1j * solved[len(orders) :]
        variances = mean_square(left) + 1e-12 * mean_square(whitened(values, whitener)) + 1e-300
        power = np.abs(phasors) ** 2 / (spread[: len(orders)] + spread[len(orders) :])
        beside = _beside(time[-len(left) :], left, hz * orders, step) + 1e-9 * variances
        strengths = np.max(power / beside, axis=1) - np.log(values.shape[1])
        # Below a likely harmonic, one that is missed costs more than one that is imagined.
        below = orders <= orders[strengths > _LIKELY].max(initial=0)
        kept = below & ((strengths > _POSSIBLE) | (orders == 1))
        return Wave(phasors * kept[:, None], strengths, whitener, variances)

    @property
    def lines(self) -> list[int]:
        """The orders of the harmonics that are likely to be there."""
        return (1 + np.flatnonzero(self.strengths > _LIKELY)).tolist()

    def is_plain(self, periods: float) -> bool:
        """Whether low harmonics show it, or many. A few high ones would fit any few lines."""
        if periods < 2.8 or self.strengths[0] < _POSSIBLE:
            return False
        pair = periods >= 6 and np.sum(self.strengths[:3] > 2 * _PLAIN) >= 2
        many = self.strengths[0] > _PLAIN and len(self.lines) >= 8
        return bool(pair or many or np.sum(self.strengths[:7] > _PLAIN) >= 3)

    def __call__(self, phase: Array, derivative: bool = False) -> Array:
        orders = 1j * np.arange(1, len(self.phasors) + 1)
        return (np.exp(np.outer(phase, orders)) * (orders if derivative else 1) @ self.phasors).real


def likely_fundamental(block: Block, step: float) -> float | None:
    """The frequency (Hz) whose multiples stand highest in the spectrum, if enough stand out."""
    from scipy.ndimage import median_filter

    time, changes = block[0][1:], np.diff(block[1], axis=0)
    if len(time) < _FEWEST_ROWS or np.ptp(time) > 2 * len(time) * step:
        return None
    hz, power = _periodogram(time, changes, step)
    floor = median_filter(power[::_PADDING], (31, 1), mode="mirror").repeat(_PADDING, axis=0)
    height = np.max(power / (floor[: len(hz)] + 1e-300), axis=1) / (1 + np.log(power.shape[1]))
    score = np.log(np.maximum(height / 5, 1))
    # From one trial to the next, the highest harmonic moves by a third of the resolution.
    shift, knee = 1 / 3 / np.ptp(time), max(hz[-1] / _MOST_SEARCHED, _SHORTEST / np.ptp(time))
    trials = np.append(
        np.arange(_SHORTEST / np.ptp(time), knee, shift / _MOST_SEARCHED),
        np.exp(np.arange(np.log(knee), np.log(hz[-1] / 2), shift / hz[-1])),
    )
    multiples = np.outer(trials, np.arange(1, _MOST_SEARCHED + 1))
    scores = np.interp(multiples, hz, score, right=0)
    totals = scores @ np.arange(1, _MOST_SEARCHED + 1) ** -0.5  # or half the frequency would tie
    totals[np.sum(scores > 0.3, axis=1) < 2] = -np.inf
    return float(trials[np.argmax(totals)]) if totals.max() > 0 else None


def whitened(values: Array, whitener: Array) -> Array:
    """The moving sums, from the first row that has a whole one."""
    windows = np.lib.stride_tricks.sliding_window_view(values, len(whitener), axis=0)
    return windows @ whitener[::-1]


def mean_square(values: Array) -> Array:
    """Of each column's known values, or zero."""
    return np.nansum(values**2, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)


def _regression(design: Array, values: Array) -> tuple[Array, Array, Array]:
    """Each channel's coefficients from its known rows, their variances, and the residuals.

    The variances are for residuals of unit size. Missing rows raise them twice over: some of the
    wave's phases may never be seen, and fewer rows are left to show the noise.
    """
    whole, known = design.T @ design, np.isfinite(values)
    ridge = np.diag(1e-4 * np.diag(whole) + 1e-9 * len(design))
    complete = np.linalg.inv(whole + ridge)
    inverses = [
        complete if rows.all() else np.linalg.inv(whole - design[~rows].T @ design[~rows] + ridge)
        for rows in known.T
    ]
    moments = np.nan_to_num(values).T @ design
    solved = np.column_stack([x @ y for x, y in zip(inverses, moments, strict=True)])
    spare = (known.sum(axis=0) - len(whole)) / max(len(design) - len(whole), 1)
    spread = np.column_stack([np.diag(x) for x in inverses]) / np.maximum(spare, _SPARE)
    spread[:, spare < _SPARE] = np.inf
    return solved, spread, values - design @ solved


def _whitener(values: Array) -> Array:
    """Differences, and then one autoregression for all the channels."""
    changes = np.diff(values, axis=0)
    changes = changes / np.sqrt(mean_square(changes) + 1e-300)
    lags = np.lib.stride_tricks.sliding_window_view(changes, _ORDER + 1, axis=0)
    lags = lags.reshape(-1, _ORDER + 1)[:, ::-1]
    lags = lags[np.isfinite(lags).all(axis=1)]
    return np.convolve([1, -1], [1, *-np.linalg.lstsq(lags[:, 1:], lags[:, 0], rcond=1e-6)[0]])


def _periodogram(time: Array, values: Array, step: float) -> tuple[Array, Array]:
    """Finely spaced, and level with the variance where the values are white."""
    index = np.rint((time - time[0]) / step).astype(int)
    index -= np.append(0, np.cumsum(np.maximum(np.diff(index) - len(index), 0)))  # huge gaps
    grid = np.zeros((index[-1] + 1, values.shape[1]))
    grid[index] = np.nan_to_num(values)
    power = np.abs(np.fft.rfft(grid, _PADDING * len(grid), axis=0)) ** 2
    counts = np.maximum(np.isfinite(values).sum(axis=0), 1)
    return np.fft.rfftfreq(_PADDING * len(grid), step), power / counts


def _beside(time: Array, left: Array, lines_hz: Array, step: float) -> Array:
    """The power next to each line or, if that is less, about it. A mode's peak has it close by."""
    hz, power = _periodogram(time, left, step)
    means = []
    for offsets in (np.array([1, 1.5, 2]), np.arange(1, 11)):  # in resolutions
        near = np.rint(lines_hz[:, None] / hz[1] + _PADDING * np.append(offsets, -offsets))
        means.append(power[np.minimum(np.abs(near).astype(int), len(hz) - 1)].mean(axis=1))
    return np.maximum(*means)
