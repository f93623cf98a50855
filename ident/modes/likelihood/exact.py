"""The exact log-likelihood of a record, by the quickest route that its sampling allows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood import kalman
from ident.modes.likelihood.interface import Gradient
from ident.modes.likelihood.kalman import DEVIANCE, ESTIMATE
from ident.modes.likelihood.routes import Sweep
from ident.modes.likelihood.settled.lagged_products import Pool, Stretch
from ident.modes.model.system import Layout
from ident.modes.sizes import SPARSEST_GRID
from ident.native import Scan

_COLUMNS = 8
"""Series that share one pass of the filter's covariance."""


class Slopes(NamedTuple):
    """The log-likelihood's gradient by the flat system, by each value and by each level."""

    system: Array
    values: Array
    level: Array


class ExactLikelihood:
    """The Kalman likelihood of standardised samples, with NaN for missing values.

    On an even grid the full filter runs only until its gain settles, at the start and after each
    change in the channels present. `plain` turns that off, and so does `level`, which multiplies
    the forcing's covariance over the step before each sample. With `at_rest`, the state is zero a
    step before the first sample, and not drawn from the stationary law.
    """

    def __init__(
        self,
        time: Array,
        values: Array,
        step: float | None,
        plain: bool = False,
        level: Array | None = None,
        at_rest: bool = False,
    ) -> None:
        present = np.isfinite(values)
        rows = np.concatenate([np.where(present, values, 0.0), present], axis=1)
        self.channels = values.shape[1]
        self.counts = present.sum(axis=0)
        self._constant = float(self.counts.sum()) * math.log(2 * math.pi)
        span = time[-1] - time[0]
        self._even = bool(step and not plain and span < SPARSEST_GRID * len(time) * step)
        self._varying, self._at_rest = level is not None, at_rest
        self._stretches: list[tuple[Stretch, Pool]] = []
        if step and self._even:
            self._index = np.rint((time - time[0]) / step).astype(int)
            self._rows = np.zeros((self._index[-1] + 1, rows.shape[1]))
            self._rows[self._index] = rows
            self._timing = np.array([step, -span / 2 - step])
            self._stretches = [] if self._varying else self._find_stretches()
        else:
            lead = span / len(time) if at_rest else 0.0
            self._index = np.arange(len(time))
            self._rows = np.column_stack([rows, np.diff(time, prepend=time[0] - lead)])
            self._timing = np.array([0.0, -span / 2 - lead])
        if level is not None:
            spread = np.repeat(level, np.diff(self._index, prepend=-1))
            self._rows = np.column_stack([self._rows, spread])

    def evaluate(
        self, layout: Layout, systems: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Gradient]:
        prepared, back = self._prepared(layout, systems, lanes)
        sweep = Sweep(layout, self._filter(layout), self._rows, prepared, keep, lanes)
        for stretch, pool in self._stretches:
            sweep.take(stretch, pool)
        sweep.advance(len(self._rows))
        return self._value(sweep.state), lambda: back(sweep.pullback(_seed(sweep.state)))

    def slopes(self, layout: Layout, system: Array) -> tuple[float, Callable[[], Slopes]]:
        """With a level: the log-likelihood, and a function that gives all its gradients."""
        full, (prepared, back) = self._filter(layout), self._prepared(layout, system[None])
        state, parameters = np.split(prepared, [full.sizes[0]], axis=1)
        run = full.run(state, self._rows, parameters, keep=True)

        def gradients() -> Slopes:
            rows_bar = np.empty(self._rows.shape)
            by_system = back(np.hstack(run.pullback(_seed(run.state), rows_bar)))[0]
            by_level = np.add.reduceat(rows_bar[:, -1], np.append(0, self._index[:-1] + 1))
            return Slopes(by_system, rows_bar[self._index, : self.channels], by_level)

        return float(self._value(run.state)[0]), gradients

    def trace(
        self, layout: Layout, system: Array, entries: slice, first: Array | None = None
    ) -> Array:
        """Entries of the filter's state after each sample. `first` sets its first covariance."""
        full = self._filter(layout)
        state, parameters = np.split(self._prepared(layout, system[None])[0][0], [full.sizes[0]])
        if first is not None:
            packed, at = first[np.tril_indices(len(first))], ESTIMATE + len(first)
            state[at : at + len(packed)] = packed
        return full.trace(state, self._rows, parameters, entries)[self._index]

    def innovations(self, layout: Layout, system: Array) -> Array:
        """Prediction errors over their standard deviations."""
        m = self.channels
        errors, variances = np.split(self.trace(layout, system, slice(-2 * m, None)), 2, axis=1)
        return np.where(self._rows[self._index, m : 2 * m] > 0, errors / np.sqrt(variances), np.nan)

    def whitened(self, layout: Layout, system: Array, series: Array) -> Array:
        """The innovations of other series, with axes (series, sample, channel), and zero where a
        value is missing. The filter must start at rest, and the system have no mean or sinusoid."""
        m, full = self.channels, self._filter(layout, _COLUMNS)
        parameters = self._prepared(layout, system[None])[0][0, -full.sizes[2] :]
        rows = np.hstack([np.zeros((len(self._rows), m * (_COLUMNS - 1))), self._rows])
        present, white = self._rows[self._index, m : 2 * m], np.empty_like(series)
        for first in range(0, len(series), _COLUMNS):
            some = series[first : first + _COLUMNS]
            rows[self._index, : m * len(some)] = np.hstack(list(some))
            last = slice(-m * (_COLUMNS + 1), None)
            traced = full.trace(np.zeros(full.sizes[0]), rows, parameters, last)[self._index]
            traced = traced.reshape(len(traced), -1, m).swapaxes(0, 1)
            white[first : first + _COLUMNS] = traced[: len(some)] * (present / np.sqrt(traced[-1]))
        return white

    def _filter(self, layout: Layout, columns: int = 1) -> Scan:
        n = layout.states + 2 * layout.tones
        return kalman.full_filter(n, self.channels, self._even, self._varying, columns)

    def _value(self, state: Array) -> Array:
        return -0.5 * (state[:, DEVIANCE] + self._constant)

    def _prepared(
        self, layout: Layout, systems: Array, lanes: bool = False
    ) -> tuple[Array, Callable[[Array], Array]]:
        """The filter's first state and parameters, and the way back from their gradient."""
        prepare, inputs = kalman.prepare(layout, self._even), self._timed(systems)
        n = layout.states + 2 * layout.tones
        covariance = slice(ESTIMATE + n, ESTIMATE + n + self._at_rest * n * (n + 1) // 2)
        prepared = prepare(inputs, repeated=lanes)
        prepared[:, covariance] = 0.0

        def back(bar: Array) -> Array:
            bar[:, covariance] = 0.0
            return prepare.pullback(inputs, bar, repeated=lanes)[:, :-2]

        return prepared, back

    def _timed(self, systems: Array) -> Array:
        inputs = np.empty((len(systems), systems.shape[1] + 2))
        inputs[:, :-2], inputs[:, -2:] = systems, self._timing
        return inputs

    def _find_stretches(self) -> list[tuple[Stretch, Pool]]:
        values, present = np.split(self._rows, 2, axis=1)
        changes = np.flatnonzero((present[1:] != present[:-1]).any(axis=1)) + 1
        firsts, ends = np.append(0, changes), np.append(changes, len(present))
        long = ends - firsts >= 32
        pools: dict[bytes, Pool] = {}
        found = []
        for a, b in zip(firsts[long].tolist(), ends[long].tolist(), strict=True):
            stretch = Stretch(a, b, present[a], np.column_stack([values[a:b], np.ones((b - a, 3))]))
            pool = pools.setdefault(present[a].tobytes(), Pool())
            pool.stretches.append(stretch)
            found.append((stretch, pool))
        return found


def _seed(state: Array) -> Array:
    """The log-likelihood's gradient by the filter's last state."""
    bar = np.zeros_like(state)
    bar[:, DEVIANCE] = -0.5
    return bar
