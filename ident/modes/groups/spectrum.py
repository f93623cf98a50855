"""A whole record as one run of Fourier coefficients, with its gaps left blank."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ident.arrays import Array
from ident.modes.groups.gaps import fill, on_grid, runs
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
    missing: Array  # samples x channels, where a gap was only bridged
    low: int
    high: int

    @staticmethod
    def of(record: Record) -> "Spectrum":
        start, step, series = on_grid(record)
        mean, scale = np.nanmean(series, axis=0), np.nanstd(series, axis=0)
        series -= mean
        series /= scale
        count, missing = len(series), fill(series)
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
        return np.concatenate([ends - firsts for firsts, ends in map(runs, self.missing.T)])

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
