"""The exact log-likelihood of a record, by the quickest route that its sampling allows."""

import math
from collections.abc import Callable

import numpy as np

from ident.arrays import Array
from ident.modes import kalman
from ident.modes.kalman import DEVIANCE, UNSETTLED
from ident.modes.stretch import Back, FixedGain, Stretch
from ident.modes.system import Layout

Gradient = Callable[[], Array]

_SPARSEST_GRID = 4
"""With more grid points a sample than this, stepping straight over the gaps is quicker."""
_DOUBLING_COST = 1_500_000
"""In the units of a full step's cost, n^2 (M + 3)."""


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
        self._stretches: list[Stretch] = []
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
        backs: list[Back] = []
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

        cost = n * n * (self.channels + 3)
        for stretch in self._stretches:
            if stretch.end - stretch.first < 32 + 40_000 // cost:
                continue
            advance(stretch.first)
            rows, unsettled, slow = 64 + 100_000 // cost, math.inf, False
            while done < stretch.end and unsettled > 1 and not slow:
                advance(min(done + rows, stretch.end), UNSETTLED)
                before, unsettled = unsettled, float(np.fmax.reduce(state[:, UNSETTLED])) + 1
                if 1 < unsettled < math.inf > before:
                    slow = _worth_doubling(before, unsettled, rows, stretch.end - done, cost)
                    slow = slow and bool(np.isfinite(state).all())
                    rows *= 2
            if done < stretch.end:
                fixed = FixedGain(layout, stretch, done - stretch.first, parameters, lanes)
                try:
                    state, back = fixed.unsettled(state) if slow else fixed.settled(state, keep)
                except np.linalg.LinAlgError:
                    continue  # the full filter takes these rows instead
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

    def _find_stretches(self) -> list[Stretch]:
        values, present = np.split(self._rows, 2, axis=1)
        changes = np.flatnonzero((present[1:] != present[:-1]).any(axis=1)) + 1
        firsts, ends = np.append(0, changes), np.append(changes, len(present))
        long = ends - firsts >= 32
        return [
            Stretch(a, b, present[a], np.column_stack([values[a:b], np.ones((b - a, 3))]))
            for a, b in zip(firsts[long].tolist(), ends[long].tolist(), strict=True)
        ]


def _worth_doubling(before: float, after: float, rows: int, left: int, cost: int) -> bool:
    """Whether settling at its recent pace would cost more than going straight to the limit."""
    pace = math.log(before / after) / rows if before > after else 0.0
    wait = min(math.log(after) / pace if pace else math.inf, left)
    return wait * cost > _DOUBLING_COST + left * cost / 6
