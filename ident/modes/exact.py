"""The exact log-likelihood of a record, by the quickest route that its sampling allows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.modes import kalman, lags
from ident.modes.kalman import DEVIANCE, ESTIMATE, UNSETTLED
from ident.modes.system import Layout

Gradient = Callable[[], Array]
_Back = Callable[[Array], tuple[Array, Array]]

_SPARSEST_GRID = 4
"""With more grid points a sample than this, stepping straight over the gaps is quicker."""
_WORST_CANCELLATION = 1e6
"""The largest ratio of variance to innovation variance at which lagged products keep 1e-9."""


@dataclass
class _Stretch:
    """Consecutive rows with the same channels present."""

    first: int
    end: int
    rows: Array
    stand_ins: dict[int, Array]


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
        self._even = bool(step and not plain and span < _SPARSEST_GRID * len(time) * step)
        self._stretches: list[_Stretch] = []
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
        """The log-likelihood of each flat system, and a function that gives their gradients."""
        n = layout.states + 2 * layout.tones
        full = kalman.full_filter(n, self.channels, self._even)
        prepare, inputs = kalman.prepare(layout, self._even), self._timed(systems)
        prepared = prepare(inputs, repeated=lanes)
        state, parameters = prepared[:, : full.sizes[0]], prepared[:, full.sizes[0] :].copy()
        backs: list[_Back] = []
        done = 0

        def advance(end: int, watch: int = -1) -> None:
            nonlocal state, done
            if done < end:
                rows = self._rows[done:end]
                run = full.run(
                    state, rows, parameters, while_positive=watch, keep=keep, lanes=lanes
                )
                backs.append(run.pullback)
                state, done = run.state, done + run.rows

        shortest = 32 + 40_000 // (n * n * (self.channels + 3))
        for stretch in self._stretches:
            if stretch.end - stretch.first >= shortest:
                advance(stretch.first)
                advance(stretch.end, UNSETTLED)
                if done < stretch.end:
                    state, back = self._settled(
                        layout, stretch, done - stretch.first, state, parameters, keep, lanes
                    )
                    backs.append(back)
                    done = stretch.end
        advance(len(self._rows))

        def gradient() -> Array:
            state_bar, parameters_bar = np.zeros_like(state), np.zeros_like(parameters)
            state_bar[:, DEVIANCE] = -0.5
            for back in reversed(backs):
                state_bar, part = back(state_bar)
                parameters_bar += part
            bar = np.concatenate([state_bar, parameters_bar], axis=1)
            return prepare.pullback(inputs, bar, repeated=lanes)[:, :-2]

        return -0.5 * (state[:, DEVIANCE] + self._constant), gradient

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

    def _find_stretches(self) -> list[_Stretch]:
        values, present = np.split(self._rows, 2, axis=1)
        changes = np.flatnonzero((present[1:] != present[:-1]).any(axis=1)) + 1
        firsts, ends = np.append(0, changes), np.append(changes, len(present))
        long = ends - firsts >= 32
        return [
            _Stretch(
                first, end, np.column_stack([values[first:end], np.ones((end - first, 3))]), {}
            )
            for first, end in zip(firsts[long].tolist(), ends[long].tolist(), strict=True)
        ]

    def _settled(
        self,
        layout: Layout,
        stretch: _Stretch,
        done: int,
        state: Array,
        parameters: Array,
        keep: bool,
        lanes: bool,
    ) -> tuple[Array, _Back]:
        """Finish a stretch at fixed gain."""
        n, m = layout.states + 2 * layout.tones, self.channels
        carried = np.arange(ESTIMATE - 1, ESTIMATE + n)
        carried[0] = DEVIANCE
        covariance = slice(ESTIMATE + n, -2 * m)
        inputs = np.empty((len(state), kalman.settled_gain(n, m).inputs))
        packed = n * (n + 1) // 2
        inputs[:, :packed], inputs[:, packed:-m] = state[:, covariance], parameters
        inputs[:, -m:] = self._rows[stretch.first, m:]
        gains = kalman.settled_gain(n, m)(inputs, repeated=lanes)
        rows, remaining = stretch.rows, len(stretch.rows) - done
        # The covariance settles at twice the rate at which the filter forgets.
        memory = _rounded_up(3 * done)
        if not layout.tones and lags.length(m, memory) < remaining:
            whitening = gains[:, 1 : 1 + m * (m + 1) // 2]
            if not (whitening**2 > _WORST_CANCELLATION).any():
                if memory not in stretch.stand_ins:
                    stretch.stand_ins[memory] = lags.stand_in(rows, memory)
                rows = stretch.stand_ins[memory]
        run = kalman.settled_filter(n, m).run(
            state[:, carried], rows[done:], gains[:, 1:], keep=keep, lanes=lanes
        )
        following = state.copy()
        following[:, carried] = run.state
        following[:, DEVIANCE] += remaining * gains[:, 0]

        def back(state_bar: Array) -> tuple[Array, Array]:
            earlier = state_bar.copy()
            earlier[:, carried], gains_bar = run.pullback(state_bar[:, carried])
            bar = np.concatenate([remaining * state_bar[:, [DEVIANCE]], gains_bar], axis=1)
            inputs_bar = kalman.settled_gain(n, m).pullback(inputs, bar, repeated=lanes)
            earlier[:, covariance] += inputs_bar[:, :packed]
            return earlier, inputs_bar[:, packed:-m]

        return following, back


def _rounded_up(count: int) -> int:
    """The next of 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, ...: few stand-ins serve all parameters."""
    unit = 1 << max(0, count.bit_length() - 3)
    return -(-count // unit) * unit
