"""The exact log-likelihood of a record, by the quickest route that its sampling allows."""

import math

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood import kalman
from ident.modes.likelihood.interface import Gradient
from ident.modes.likelihood.kalman import DEVIANCE
from ident.modes.likelihood.lagged_products import Pool, Stretch
from ident.modes.likelihood.routes import Sweep
from ident.modes.model.system import Layout
from ident.modes.sizes import SPARSEST_GRID


class ExactLikelihood:
    """The Kalman likelihood of standardised samples, with NaN for missing values.

    On an even grid the full filter runs only until its gain settles, at the start and after each
    change in the channels present. `plain` turns that off.
    """

    def __init__(self, time: Array, values: Array, step: float | None, plain: bool = False) -> None:
        present = np.isfinite(values)
        rows = np.concatenate([np.where(present, values, 0.0), present], axis=1)
        self.channels = values.shape[1]
        self.counts = present.sum(axis=0)
        self._constant = float(self.counts.sum()) * math.log(2 * math.pi)
        span = time[-1] - time[0]
        self._even = bool(step and not plain and span < SPARSEST_GRID * len(time) * step)
        self._stretches: list[tuple[Stretch, Pool]] = []
        if step and self._even:
            self._index = np.rint((time - time[0]) / step).astype(int)
            self._rows = np.zeros((self._index[-1] + 1, rows.shape[1]))
            self._rows[self._index] = rows
            self._timing = np.array([step, -span / 2 - step])
            self._stretches = self._find_stretches()
        else:
            self._index = np.arange(len(time))
            self._rows = np.column_stack([rows, np.diff(time, prepend=time[0])])
            self._timing = np.array([0.0, -span / 2])

    def evaluate(
        self, layout: Layout, systems: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Gradient]:
        full = kalman.full_filter(layout.states + 2 * layout.tones, self.channels, self._even)
        prepare, inputs = kalman.prepare(layout, self._even), self._timed(systems)
        sweep = Sweep(layout, full, self._rows, prepare(inputs, repeated=lanes), keep, lanes)
        for stretch, pool in self._stretches:
            sweep.take(stretch, pool)
        sweep.advance(len(self._rows))

        def gradient() -> Array:
            state_bar = np.zeros_like(sweep.state)
            state_bar[:, DEVIANCE] = -0.5
            return prepare.pullback(inputs, sweep.pullback(state_bar), repeated=lanes)[:, :-2]

        return -0.5 * (sweep.state[:, DEVIANCE] + self._constant), gradient

    def trace(self, layout: Layout, system: Array, entries: slice) -> Array:
        """Entries of the filter's state after each sample."""
        full = kalman.full_filter(layout.states + 2 * layout.tones, self.channels, self._even)
        prepared = kalman.prepare(layout, self._even)(self._timed(system[None]))[0]
        state, parameters = np.split(prepared, [full.sizes[0]])
        return full.trace(state, self._rows, parameters, entries)[self._index]

    def innovations(self, layout: Layout, system: Array) -> Array:
        """Prediction errors over their standard deviations."""
        m = self.channels
        errors, variances = np.split(self.trace(layout, system, slice(-2 * m, None)), 2, axis=1)
        return np.where(self._rows[self._index, m : 2 * m] > 0, errors / np.sqrt(variances), np.nan)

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
