"""Clipping and coarse rounding: naming them, and taking their marks off the spectrum.

Either turns a normal signal x into g(x). With Hermite coefficients c_k of g, the autocorrelation r
of x becomes the sum of c_k^2 r^k. The terms past the first widen each peak and add overtones. They
follow from the record alone, so a filter can level them into white noise, which the model allows.
"""

from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Array
from ident.inference.distributions import normal_quantile
from ident.modes.excitation.screen import screen_record
from ident.modes.trust.notices import Notice, Weight
from ident.records import Record
from ident.text import listing

_FEWEST, _SAMPLE = 200, 20_000
_LEAST_CLIPPED = 0.003
_TERMS = 80


@dataclass(frozen=True)
class _Distortion:
    """`limits` are where a channel is clipped, and `digit` the step of its rounding, if coarse."""

    limits: tuple[float, ...] = ()
    digit: float = 0.0


def undistorted(record: Record, correct: bool = True) -> Record:
    """The record with a warning for each kind of distortion, and with `correct` also without it.

    In a decay, clipped values are taken as missing. In a steady record that would leave out just
    the largest values, and bias the rest, so there the spectrum is corrected.
    """
    found = {i: x for i, column in enumerate(record.values.T) if (x := _distortion(column))}
    if not found:
        return record
    clipped = np.any([np.isin(record.values[:, i], x.limits) for i, x in found.items()], axis=0)
    gathered = 0 < np.mean([part.any() for part in np.array_split(clipped, 20)]) < 0.4
    values, decays = record.values.copy(), correct and (gathered or screen_record(record).dominant)
    notes: dict[tuple[str, str], list[str]] = {}
    for i, distortion in found.items():
        done = "Peaks may seem wider than they are, and overtones may pass for modes."
        if decays and distortion.limits:
            values[np.isin(values[:, i], distortion.limits), i] = np.nan
            done = "The clipped values were taken as missing."
        elif decays:
            continue  # a large response crosses many digits, so the rounding is only noise
        elif correct and record.step_s and (levelled := _levelled(record, i)) is not None:
            values[:, i] = levelled
            done = "The spectrum was corrected for that, as for a normal signal."
        cause = "Clipping" if distortion.limits else "Coarse rounding"
        notes.setdefault((cause, done), []).append(record.names[i])
    warnings = [
        Notice(
            f"{cause} distorts {listing(names)}. {done} A better recording is the cure.",
            Weight.INTERVALS,
        )
        for (cause, done), names in notes.items()
    ]
    return (
        replace(record, values=values, warnings=(*record.warnings, *warnings)) if notes else record
    )


def _distortion(column: Array) -> _Distortion | None:
    known = column[np.isfinite(column)]
    levels, counts = np.unique(known[:: len(known) // _SAMPLE + 1], return_counts=True)
    if len(known) < _FEWEST or len(levels) < 2:
        return None
    if (digit := np.diff(levels).min()) > known.std():
        return _Distortion(digit=digit)
    # A limit holds more values than the levels next to it, where a tail would hold fewer.
    ends = ((levels[0], counts[0], counts[1:4]), (levels[-1], counts[-1], counts[-4:-1]))
    least = max(5, _LEAST_CLIPPED * counts.sum())
    limits = tuple(
        x for x, count, near in ends if count > max(least, 4 * near.max()) and _is_brief(known == x)
    )
    if limits:
        return _Distortion(limits)
    return (
        _Distortion(digit=digit)
        if np.mean(np.diff(known) == 0) > 0.6 and digit > 0.1 * known.std()
        else None
    )


def _is_brief(at_limit: Array) -> bool:
    """Whether the limit is met again and again, and is not a rest before or after an event."""
    return int(np.sum(np.diff(at_limit.astype(int)) == 1)) >= 2


def _levelled(record: Record, channel: int) -> Array | None:
    """The channel with its distortion made white. None where it was hardly a normal signal."""
    assert record.step_s
    column = record.values[:, channel]
    known, rows = (
        np.isfinite(column),
        np.rint((record.time - record.time[0]) / record.step_s).astype(int),
    )
    if (terms := _hermite_squares(column[known])) is None or known.sum() < 0.8 * rows[-1]:
        return None
    series, mean = np.zeros(rows[-1] + 1), column[known].mean()
    series[rows[known]] = column[known] - mean
    size = 1 << (2 * len(series)).bit_length()
    coefficients = np.fft.rfft(series, size)
    lagged = np.fft.irfft(np.abs(coefficients) ** 2)[: len(series) // 10]
    seen, trial = lagged / lagged[0], np.linspace(-1, 1, 2001)
    bent = np.maximum.accumulate(np.polynomial.polynomial.polyval(trial, terms))
    added = seen - terms[1] * np.interp(seen, bent, trial)

    def spectrum(correlation: Array, lags: int) -> Array:
        window = np.cos(np.pi / 2 * np.arange(lags) / lags) ** 2
        return 2 * np.fft.rfft(correlation[:lags] * window, size).real - correlation[0]

    # The spectrum needs only as much detail as the distortion has.
    lags = int(np.clip(4 * np.flatnonzero(np.abs(added) > 0.01 * added[0]).max(), 16, len(seen)))
    distortion = np.maximum(spectrum(added, lags), 0)
    linear = np.maximum(spectrum(seen, lags) - distortion, 0)
    gain = np.sqrt((linear + added[0]) / np.maximum(linear + distortion, 0.02 * added[0]))
    levelled = np.fft.irfft(coefficients * gain)[rows]
    return np.where(known, mean + levelled, np.nan)


def _hermite_squares(values: Array) -> Array | None:
    """c_k^2 over the variance, for the g that takes a normal law to that of these values."""
    levels, counts = np.unique(values, return_counts=True)
    edges = normal_quantile(np.cumsum(counts)[:-1] / len(values))
    middles = (levels[1:] + levels[:-1]) / 2
    central = np.abs(edges) < 2
    if central.sum() > 3:  # between its limits or digits, a normal signal's quantiles lie on a line
        slope, offset = np.polyfit(middles[central], edges[central], 1)
        if np.std(edges[central] - slope * middles[central] - offset) > 0.08:
            return None
    # g is a staircase, so each coefficient is a sum over its steps.
    weights = np.diff(levels) * np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    before, now, squares = np.zeros(len(edges)), np.ones(len(edges)), [0.0]
    for k in range(1, _TERMS):
        squares.append((weights @ now) ** 2 / k)
        before, now = now, (edges * now - np.sqrt(k - 1) * before) / np.sqrt(k)
    return np.array(squares) / values.var()
