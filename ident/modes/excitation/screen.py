"""A first look for events, before any mode is known.

A short autoregression predicts each row from those before it. A *burst* is a run of rows that it
misses by far more than it does nearby. Predicting backwards shows where the burst's cause ended.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ident.arrays import Array
from ident.inference.distributions import chi_square_limit
from ident.modes.likelihood.driven import FEWEST_ROWS, Event
from ident.modes.likelihood.fourier import on_grid
from ident.records import Record

_WEAK = 4.0
"""Bursts with less than this many times the energy that chance allows may be mere heavy tails."""
MOST_EVENTS = 30
_CHANCE = 1e-3
"""That a steady record has a burst anywhere."""
_FAINTEST = 3e-4
"""The least error of a prediction, over the channel's spread. Rounding makes no bursts then."""
_LOUD = 30.0
_SWELL = 20
"""Rows on each side of a burst's worst one, whose errors say whether the forcing has risen."""
_SHORT, _MANY = 20_000, 10
_WINDOWS, _BLOCK = (1, 3, 8), 4
_SERIES, _FITTED_ROWS, _LONGEST_HOLE = 6, 4000, 10


@dataclass(frozen=True)
class Screen:
    """What a record's prediction errors suggest.

    Attributes:
        events: In the order of time.
        transient: Whether the record plainly starts with a decay or ends with a growth.
        dominant: Whether a steady model would be too far wrong to start from.
    """

    events: tuple[Event, ...] = ()
    transient: bool = False
    dominant: bool = False


def screen_record(record: Record) -> Screen:
    rows = np.isfinite(record.values).any(axis=1)
    time, values = record.time[rows], record.values[rows]
    values = (values - np.nanmean(values, axis=0)) / (np.nanstd(values, axis=0) + 1e-300)
    return screen(time, values, record.step_s or float(np.median(np.diff(time))))


def screen(time: Array, values: Array, step: float, memory: int = 1) -> Screen:
    """`values` has a column of unit spread for each channel, and NaN where a value is missing.

    Each row is predicted from `memory` times as many rows as a record with a few modes needs.
    A step in force starts a slow mode so gently that no single row stands out. So a record that is
    sampled far faster than it moves is also screened as the means of blocks of rows.
    """
    found = _screened(time, values, step, memory)
    count = len(time) // _BLOCK * _BLOCK
    if count < 100 * _BLOCK or values.size > 3 * _SHORT or memory > 1:
        return found
    middles, means = (
        x[:count].reshape(-1, _BLOCK, *x.shape[1:]).mean(axis=1) for x in (time, values)
    )
    kept = means[np.isfinite(means).all(axis=1)]
    if len(kept) < 0.9 * len(means) or kept.var(axis=0).mean() < 0.9:
        return found
    coarse, step = screen(middles, means, _BLOCK * step), _BLOCK * step
    known, reach = [Event(time[0], time[0]), *found.events], _SWELL * step
    added = [
        Event(x.time_s - step, x.resumed_s + step / 2)
        for x in coarse.events
        if x.resumed_s - x.time_s < reach
        and not any(y.time_s - reach < x.time_s < y.resumed_s + reach for y in known)
    ]
    if not (added and (found.dominant or coarse.dominant)):
        return found
    return Screen(tuple(sorted([*found.events, *added])), found.transient, True)


def _screened(time: Array, values: Array, step: float, memory: int = 1) -> Screen:
    flat = _flat_start(values)
    rest_s = time[max(flat - 1, 0)]
    time, series, measured = _evenly(time[flat:], values[flat:], step)
    changes = _leading_components(np.diff(series, axis=0))  # change i leads from row i to i + 1
    measured, m = measured[1:] & measured[:-1], max(changes.shape[1], 1)
    order = min(memory * int(np.clip(48 // m, 8, 24)), changes.size // 20, len(changes) // (6 * m))
    events = [Event(rest_s, time[0])] if flat else []
    if order < 2:
        return Screen(tuple(events), bool(flat), bool(flat))
    forwards = _Predictor(changes, measured, order)
    found = bursts(forwards.energy, m, quiet_rows=2 * order)
    found = [x for x in found if not (forwards.is_spike(x[0]) or forwards.is_gust(*x))]
    transient = bool(flat) or forwards.is_transient(series)
    if not (found or transient):
        return Screen()
    backwards = _Predictor(changes[::-1], measured[::-1], order)
    missed = np.flatnonzero(backwards.energy[::-1] > 2 * chi_square_limit(m, 1e-3 / order))
    if transient and (early := missed[missed <= order]).size:  # where nothing predicts forwards
        last = found.pop(0)[1] if found and found[0][0] < early[-1] + 2 * order else order
        onset = min(np.argmax(forwards.sizes(changes[:order]) > 100 * m), early[-1])
        resumed = time[missed[missed <= last].max() + 1]
        events = [Event(rest_s if flat else time[onset], resumed)]
    for first, last in found:
        resumed = time[missed[missed <= last].max(initial=first) + 1]
        if np.isnan(forwards.errors[first - 2 : first, 0]).any():  # it may have begun unseen
            first = np.flatnonzero(np.isfinite(forwards.errors[: first - 2, 0])).max(initial=-1) + 1
        events.append(Event(time[first], resumed))
    # In a short record a few wild rows spoil a steady fit. A long one has time for a second look.
    wild = sum(forwards.energy[first : last + 1].sum() for first, last in found) / changes.size
    # Many blows in a long record are as good as random forcing, to begin with.
    if values.size > _SHORT and len(found) >= _MANY:
        return Screen(tuple(events))
    spoilt = wild > 0.15 and values.size <= _SHORT
    loud = any(_is_loud(series, first) for first, _ in found)
    return Screen(tuple(events), transient, transient or loud or spoilt)


def _is_loud(series: Array, row: int) -> bool:
    """Whether the motion just after this row dwarfs that of most of the record."""
    size = int(np.clip(len(series) // 40, 8, 512))
    after = series[max(row - 1, 0) : row + size].var(axis=0)
    blocks = series[: len(series) // size * size].reshape(-1, size, series.shape[1]).var(axis=1)
    return bool(np.median(after / (np.quantile(blocks, 0.3, axis=0) + _FAINTEST**2)) > _LOUD)


def bursts(energy: Array, freedom: int, quiet_rows: int) -> list[tuple[int, int]]:
    """The first and last row of each burst in `local_energy`. They are `quiet_rows` apart."""
    count, strength = len(energy), np.zeros(len(energy))
    for window in _WINDOWS:
        limit = 1.2 * chi_square_limit(window * freedom, _CHANCE / (len(_WINDOWS) * count))
        strength = np.maximum(strength, np.convolve(energy, np.ones(window))[:count] / limit)
    loud, raised = np.flatnonzero(strength > 1), energy > chi_square_limit(freedom, 0.005)
    found = {}
    for rows in np.split(loud, np.flatnonzero(np.diff(loud) > quiet_rows) + 1) if len(loud) else ():
        lead = energy[max(0, rows[0] - max(_WINDOWS) + 1) : rows[0] + 1]
        first = rows[0] + 1 - len(lead) + np.argmax(lead > lead.max() / 2)
        while first > 0 and raised[first - 1]:
            first -= 1
        if rows[-1] - first < max(count / 10, 3 * quiet_rows):  # else the level has changed
            found[int(first), int(rows[-1])] = strength[rows].max()
    # Where the tails are heavy throughout, only a burst far above the rest is an event of its own.
    ranked = sorted(found.values(), reverse=True)
    weak = [x for x in ranked if x < _WEAK]
    bar = 3 * max([0, *ranked[MOST_EVENTS:], *weak * (len(weak) > 3)])
    return [rows for rows, size in found.items() if size > bar]


def local_energy(errors: Array) -> Array:
    """Each row's sum of squares over the usual one nearby, times the number of columns.

    The usual one is the median of nine blocks' means, which a burst in a few of them leaves alone.
    """
    energy, known = np.nansum(errors**2, axis=1), np.isfinite(errors).any(axis=1)
    size = int(np.clip(known.sum() // 18, 8, 64))
    if (blocks := known.sum() // size) < 3:
        return 0 * energy
    means = energy[known][: blocks * size].reshape(blocks, size).mean(axis=1)
    usual = np.median(sliding_window_view(means, min(9, blocks)), axis=1)
    usual = np.maximum(usual, min(np.median(means), 4 * usual.min()) + 1e-300)
    nearest = np.clip(np.cumsum(known) // size - min(9, blocks) // 2, 0, len(usual) - 1)
    return energy * errors.shape[1] / np.maximum(usual[nearest], 0.2 * errors.shape[1])


class _Predictor:
    """An autoregression, refitted with less weight on the rows that it misses.

    `errors` are white with unit variance, and NaN where a row or its past is not measured.
    """

    def __init__(self, series: Array, measured: Array, order: int) -> None:
        self._order, self._series = order, series
        usable = measured.copy()
        if measured.mean() > 0.98:  # else the usual error allows for the values that were filled in
            usable = np.convolve(~measured, np.ones(order + 1))[: len(series)] == 0
        usable[:order] = False
        rows = np.flatnonzero(usable if usable.sum() > order else np.arange(len(series)) >= order)
        rows = rows[:: len(rows) // _FITTED_ROWS + 1]
        past = series[rows[:, None] - np.arange(1, order + 1)].reshape(len(rows), -1)
        weights, m = np.ones((len(rows), 1)), series.shape[1]
        for _ in range(4):
            ridge = _FAINTEST**2 * weights.sum() * np.eye(past.shape[1])
            self._slopes = np.linalg.solve(
                past.T @ (weights * past) + ridge, past.T @ (weights * series[rows])
            )
            missed = series[rows] - past @ self._slopes
            covariance = missed.T @ (weights * missed) / weights.sum() + _FAINTEST**2 * np.eye(m)
            self._unit = np.linalg.inv(np.linalg.cholesky(covariance)).T
            distance = np.sum((missed @ self._unit) ** 2, axis=1, keepdims=True)
            bar = 2 * chi_square_limit(m, 1e-3)
            weights = np.minimum(1, bar / np.maximum(distance, 1e-300)) ** 2
            if distance.max() < bar:
                break
        self.errors = np.where(usable[:, None], self._errors(series), np.nan)
        self.energy = local_energy(self.errors)

    def is_spike(self, first: int) -> bool:
        """Whether a few wrong values explain the burst, with no effect on the rows after them."""
        m, rows = self._series.shape[1], slice(first, first + self._order + 5)
        errors = self.errors[rows]
        columns = []
        for row, channel in np.ndindex(3, m):
            wrong = np.zeros((self._order + 5, m))
            wrong[row : row + 2, channel] = 1, -1
            columns.append(self._errors(wrong)[: len(errors)].ravel())
        known = np.isfinite(errors).ravel()
        design, seen = np.array(columns).T[known], errors.ravel()[known]
        left = seen - design @ np.linalg.lstsq(design, seen, rcond=None)[0]
        scale = np.sum(self.energy[rows]) / max(np.sum(seen**2), 1e-300)
        return bool(left @ left * scale < chi_square_limit(max(len(seen) - 3 * m, 1), 0.01))

    def is_gust(self, first: int, last: int) -> bool:
        """Whether the burst is only the top of a swell: its worst row is as loud as chance allows
        among the rows around it, and those are not loud enough to be a disturbance themselves."""
        m, worst = self._series.shape[1], first + int(np.argmax(self.energy[first : last + 1]))
        sides = self.energy[max(worst - _SWELL, 0) : worst + 1], self.energy[worst:][: _SWELL + 1]
        around = min(map(np.median, sides)) / chi_square_limit(m, 0.5)
        bar = 2 * chi_square_limit(m, _CHANCE / len(self.energy))
        return bool(1.5 < around < _LOUD and self.energy[worst] < bar * around)

    def sizes(self, changes: Array) -> Array:
        """Their energy, as if they were errors."""
        return np.sum((changes @ self._unit) ** 2, axis=1)

    def is_transient(self, series: Array) -> bool:
        """Whether the record's two ends differ by more than all its errors could have built up,
        and it is much louder at one of them. A steady sinusoid does only the first."""
        order, changes = self._order, self._series
        seam = self._errors(np.vstack([changes[-order:], changes[:order]]))[order:]
        if np.sum(seam**2) < changes.size:
            return False
        thirds = np.array(
            [np.array_split(x, 3)[k].var(axis=0).sum() for x in (series, changes) for k in (0, 2)]
        )
        return bool(np.abs(np.diff(np.log(thirds.reshape(2, 2) + 1e-300))).min() > np.log(2))

    def _errors(self, series: Array) -> Array:
        errors = series.copy()
        for lag, slopes in enumerate(np.split(self._slopes, self._order), 1):
            errors[lag:] -= series[:-lag] @ slopes
        return errors @ self._unit


def _evenly(time: Array, values: Array, step: float) -> tuple[Array, Array, Array]:
    """Times of an even grid with its long gaps cut out, values there, and which were measured."""
    position = np.rint((time - time[0]) / step)
    if (
        np.isfinite(values).all()
        and np.abs(time - time[0] - step * np.arange(len(time))).max() < 1e-3 * step
    ):
        return time, values, np.ones(len(time), dtype=bool)
    runs = np.split(position, np.flatnonzero(np.diff(position) > _LONGEST_HOLE) + 1)
    points = np.concatenate([np.arange(run[0] - (run[0] > 0), run[-1] + 1) for run in runs])
    grid, whole = time[0] + step * points, np.isfinite(values).mean(axis=1) > 0.5
    columns = [on_grid(grid, time[np.isfinite(x)], x[np.isfinite(x)], step) for x in values.T]
    usual = np.isfinite(values)[:, np.isfinite(values).mean(axis=0) > 0.9].all(axis=1)
    return grid, np.column_stack(columns), np.isin(points, position[whole & usual])


def _flat_start(values: Array) -> int:
    """How many rows repeat the first, if rounding alone would not make that many."""
    changes = np.abs(np.nan_to_num(np.diff(values, axis=0)))
    moved = (changes > 1e-7 * (np.nanmax(values, axis=0) - np.nanmin(values, axis=0))).any(axis=1)
    rests = np.diff(np.flatnonzero(moved), prepend=-1)
    long = len(rests) > FEWEST_ROWS and rests[0] > max(2, 3 * rests[1 : len(rests) // 2].max())
    return int(rests[0]) if long else 0


def _leading_components(series: Array) -> Array:
    variances, axes = np.linalg.eigh(series.T @ series)
    return series @ axes[:, variances > 1e-12 * variances[-1]][:, -_SERIES:]
