"""A whole record as one run of Fourier coefficients, with its gaps left blank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood import fourier
from ident.records import Record

_LOWEST = 4
"""Coefficients below this one belong to the record's mean and trend."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Row k of `values` is the tapered Fourier sum at k cycles a record, of the scaled channels.

    White noise of unit variance gives coefficients of unit variance. Rows from `low` to just below
    `high` are used.
    """

    values: Array
    step: float
    start: float  # the time of the first sample
    mean: Array
    scale: Array
    taper: Array  # of unit length, with one weight a sample
    missing: Array  # samples x channels
    low: int
    high: int

    @staticmethod
    def of(record: Record) -> "Spectrum":
        start, step, series = _on_grid(record)
        mean, scale = np.nanmean(series, axis=0), np.nanstd(series, axis=0)
        series -= mean
        series /= scale
        count, missing = len(series), np.isnan(series)
        for channel in np.flatnonzero(missing.any(axis=0)):
            _bridge(series[:, channel], missing[:, channel])
        edge = np.minimum(np.arange(count) + 0.5, count - 0.5 - np.arange(count))
        taper = np.sin(np.pi / 2 * np.minimum(edge / (fourier.TAPERED * count), 1)) ** 2
        taper /= np.linalg.norm(taper)
        series -= taper @ series / taper.sum()
        series *= taper[:, None]
        values = np.fft.rfft(series, axis=0)[: (count + 1) // 2]
        values /= np.sqrt(taper**2 @ ~missing if missing.any() else 1.0)
        return Spectrum(values, step, start, mean, scale, taper, missing, _LOWEST, len(values))

    @property
    def duration(self) -> float:
        return len(self.taper) * self.step

    @property
    def channels(self) -> int:
        return self.values.shape[1]

    @cached_property
    def gaps(self) -> Array:
        """The lengths, in samples, of the gaps in all the channels together."""
        edges = np.diff(self.missing.T, axis=1, prepend=False, append=False)
        return np.diff(np.nonzero(edges)[1].reshape(-1, 2))[:, 0]

    def blurring(self, centre: float) -> tuple[Array, Array]:
        """What gaps do to a peak: it becomes a sum of peaks with these weights and added rates.

        Two samples a lag t apart are both present with a chance that falls from 1 by
        sum(min(t, gap)) / samples. That is matched by one exponential for each scale of gap. Gaps
        much shorter than the period are bridged well, and do nothing.
        """
        count = len(self.taper)
        felt = self.gaps[self.gaps > count / centre / 4]
        if not len(felt):
            return np.ones(1), np.zeros(1)
        scales = np.unique(np.log(felt) // 2, return_inverse=True)[1]
        lost, number = np.bincount(scales, felt), np.bincount(scales)
        weights = lost / self.missing.size
        # The chance falls at first by the number of gaps over the samples that are present.
        rates = number / lost * count / (2 * np.pi) / (1 - weights.sum())
        return np.append(1 - weights.sum(), weights), np.append(0.0, rates)


def _on_grid(record: Record) -> tuple[float, float, Array]:
    """The first time, the step, and the values at even times, with NaN where there are none."""
    present = np.isfinite(record.values).any(axis=1)
    time, values = record.time[present], record.values[present]
    steps = np.diff(time)
    step = record.step_s or float(steps[steps < 3 * np.median(steps)].mean())
    places = np.rint((time - time[0]) / step).astype(int)
    if record.step_s:  # the rows that hold values may lie on a coarser grid than all rows do
        stride = int(np.gcd.reduce(places))
        step, places = step * stride, places // stride
    if record.step_s and places[-1] == len(time) - 1:
        return float(time[0]), step, values
    series = np.full((places[-1] + 1, values.shape[1]), np.nan)
    if record.step_s:
        series[places] = values
        return float(time[0]), step, series
    grid = time[0] + step * np.arange(len(series))
    for channel, column in enumerate(values.T):
        known = time[np.isfinite(column)]
        after = np.searchsorted(known, grid).clip(1, len(known) - 1)
        near = np.minimum(abs(known[after] - grid), abs(grid - known[after - 1])) < step
        series[near, channel] = fourier.on_grid(grid, known, column[np.isfinite(column)], step)[
            near
        ]
    return float(time[0]), step, series


def _bridge(column: Array, missing: Array) -> None:
    """Fill each gap with a line between the means of stretches half its length on either side.

    That carries slow drifts across, and leaves out whatever swings within the gap's length.
    """
    firsts, ends = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2).T
    sums = np.append(0, np.cumsum(np.where(missing, 0, column)))
    counts = np.append(0, np.cumsum(~missing))
    reach = (ends - firsts + 1) // 2
    before, after = (firsts - reach).clip(0), (ends + reach).clip(None, len(column))
    with np.errstate(invalid="ignore"):
        left = (sums[firsts] - sums[before]) / (counts[firsts] - counts[before])
        right = (sums[after] - sums[ends]) / (counts[after] - counts[ends])
    left, right = np.where(firsts, left, right), np.where(ends < len(column), right, left)
    places = np.column_stack([firsts - 1, ends - 1e-6]).ravel()
    levels = np.column_stack([left, right]).ravel()
    column[missing] = np.interp(np.flatnonzero(missing), places, levels)
