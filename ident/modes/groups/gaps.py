"""A record on an even grid of times, with its gaps filled so that they harm its spectrum least."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ident.arrays import Array
from ident.modes.likelihood import fourier
from ident.modes.likelihood.driven import Event
from ident.records import Record

_LONG = 16
"""Samples in a gap, from which it is worth predicting a channel from the others."""
_LONGEST_FRAME = 2048
_FRAMES_A_CHANNEL = 2


def without_events(record: Record, events: Sequence[Event]) -> Record:
    """The record with each event's rows left blank, and any lasting step across them taken out."""
    if not events:
        return record
    values = record.values.copy()
    for event in events:
        first, end = np.searchsorted(record.time, [event.time_s, event.resumed_s], side="right")
        reach = max(end - first, _LONG)
        sides = (values[max(first - reach, 0) : first], values[end : end + reach])
        for channel, (before, after) in enumerate(zip(*(x.T for x in sides), strict=True)):
            before, after = before[np.isfinite(before)], after[np.isfinite(after)]
            if (
                len(before)
                and len(after)
                and abs(step := after.mean() - before.mean()) > before.std()
            ):
                values[end:, channel] -= step
        values[first:end] = np.nan
    return replace(record, values=values)


def on_grid(record: Record) -> tuple[float, float, Array]:
    """The first time, the step, and a copy of the values at even times, with NaN in the gaps."""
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
        known, samples = time[np.isfinite(column)], column[np.isfinite(column)]
        after = np.searchsorted(known, grid).clip(1, len(known) - 1)
        near = np.minimum(abs(known[after] - grid), abs(grid - known[after - 1])) < step
        series[near, channel] = fourier.on_grid(grid, known, samples, step)[near]
    return float(time[0]), step, series


def fill(series: Array) -> Array:
    """Fill the gaps in place, and say where they are only bridged, and so hold no oscillation."""
    missing = np.isnan(series)
    lost = np.zeros_like(missing)
    for channel in np.flatnonzero(missing.any(axis=0)):
        firsts, ends = runs(missing[:, channel])
        _bridge(series[:, channel], missing[:, channel], firsts, ends)
        lost[missing[:, channel], channel] = np.repeat(ends - firsts >= _LONG, ends - firsts)
    if (lost.any(axis=1) & ~lost.all(axis=1)).any():
        missing &= ~_predict(series, lost)
    return missing


def runs(missing: Array) -> tuple[Array, Array]:
    """The first sample and the end of each gap."""
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _bridge(column: Array, missing: Array, firsts: Array, ends: Array) -> None:
    """Fill each gap with a line between the means of stretches half its length on either side.

    That carries slow drifts across, and leaves out whatever swings within the gap's length.
    """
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


def _predict(series: Array, lost: Array) -> Array:
    """Fill a lost channel from the others, by regression at each frequency. Says what was filled.

    Left blank, it would change every mode's shape for a while, and each would be fitted as two.
    The record is cut into half-overlapping frames, and whole ones teach the regression.
    """
    count, channels = series.shape
    fewest = _FRAMES_A_CHANNEL * channels + 4
    size = min(_LONGEST_FRAME, 1 << max(4, (count // (2 * fewest)).bit_length() - 1))
    hop, taper = size // 2, np.sin(np.pi * (np.arange(size) + 0.5) / size)
    padding = ((hop, size - count % hop), (0, 0))

    def framed(values: Array) -> Array:
        return sliding_window_view(np.pad(values, padding, "symmetric"), size, axis=0)[::hop]

    spectra = np.fft.rfft(framed(series) * taper).transpose(2, 0, 1)
    absent: Array = np.asarray(framed(lost).any(axis=2))
    left = np.zeros(spectra.shape[1:], dtype=bool)
    patterns, which = np.unique(absent, axis=0, return_inverse=True)
    for number, wanted in enumerate(patterns):
        frames, given = which.ravel() == number, ~wanted
        lessons = ~absent[:, wanted].any(axis=1)
        while given.any() and (lessons & ~absent[:, given].any(axis=1)).sum() < fewest:
            given[np.argmax(np.where(given, absent[lessons].sum(axis=0), -1))] = False
        if not (wanted.any() and given.any()):
            left[frames] = wanted
            continue
        taught = spectra[:, lessons & ~absent[:, given].any(axis=1)]
        products = taught[:, :, given].conj().mT @ taught
        gram = products[:, :, given]
        gram += 1e-6 * gram * np.eye(given.sum()) + 1e-30 * np.eye(given.sum())
        slopes = np.linalg.solve(gram, products[:, :, wanted])
        spectra[np.ix_(range(len(spectra)), frames, wanted)] = (
            spectra[:, frames][..., given] @ slopes
        )
    pieces = np.fft.irfft(spectra.transpose(1, 0, 2), axis=1) * taper[:, None]
    predicted = (pieces[:-1, hop:] + pieces[1:, :hop]).reshape(-1, channels)[:count]
    filled = lost & ~np.repeat(left[:-1] | left[1:], hop, axis=0)[:count]
    series[filled] = predicted[filled]
    return filled
