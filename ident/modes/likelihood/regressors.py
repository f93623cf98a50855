"""The series that events and inputs add to a stretch, for a system in modal form.

A *source* is the stretch's first state or an input. Each gives every state one series: for a
complex mode the real and imaginary parts of its response, and for a real mode the response itself.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.stretches import Stretch, Term
from ident.modes.model.excitation import delayed, input_response
from ident.modes.model.system import Layout, System

_GAIN, _TAP = 1.0, 3.0
"""Prior standard deviations, for inputs and channels of unit spread."""
_RIPPLES = 4
"""Impulses at a stretch's start, which take up the tails of modes outside a band."""


class States:
    """A system's states, followed by two for each sinusoid, and how they pair up."""

    def __init__(self, system: System) -> None:
        self.count = n = len(system.blocks)
        self.tones, self.vectors = system.tones, np.hstack([system.shapes, system.phasors]).T
        index = np.arange(len(self.vectors))
        self.rates = system.blocks[index[:n], index[:n] % 2]
        self.seen = np.any(system.shapes != 0, axis=0)  # all but a state that pads a pair
        omega = np.append(system.blocks[1::2, 0], system.tones).repeat(2)
        turns, second = omega != 0, index % 2
        self._partner, self._own, self._other = index ^ 1, index - turns * second, index | 1
        self._sign = turns * (1.0 - 2 * second)
        self._entry = second[:n] * ~turns[:n]  # the column of `blocks` that each row is fitted by
        self.first = np.flatnonzero(self._own[:n] == index[:n])  # the first state of each pole
        self.poles = (self.rates + 1j * omega[:n])[self.first]

    def series(self, real: Array, imaginary: Array) -> Array:
        """From the two parts of each pole's response to a series for each state."""
        series = np.empty((*real.shape[:-2], self.count, real.shape[-1]), real.dtype)
        turns = self.poles.imag != 0
        series[..., self.first, :] = real
        series[..., self.first[turns] + 1, :] = imaginary[..., turns, :]
        return series

    def amplitudes(self, values: Array) -> Array:
        """From a number for each state to a complex one for each mode."""
        turns = self.poles.imag != 0
        return values[..., self.first] + 1j * turns * values[..., self.first + turns]

    def columns(self, series: Array) -> tuple[Term, Term]:
        """What the channels show of each source, when it gives each state in turn a unit push."""
        sources, n, points = series.shape
        across = self._sign[:n, None] * self.vectors[self._partner[:n]]
        return (
            (np.tile(self.vectors[:n], (sources, 1)), series[:, self._own[:n]].reshape(-1, points)),
            (np.tile(across, (sources, 1)), series[:, self._other[:n]].reshape(-1, points)),
        )

    def path(self, series: Array, pushes: Array) -> Array:
        """The states' path, for pushes with axes (source, state)."""
        n = self.count
        across = (pushes * self._sign[:n])[:, self._partner[:n], None]
        return np.sum(
            pushes[:, :, None] * series[:, self._own[:n]] + across * series[:, self._other[:n]], 0
        )

    def positions(self, layout: Layout) -> Array:
        """Where the numbers that the response depends on lie in the flat system."""
        return self.changes(layout.unflatten(np.arange(layout.size)[None]))[0]

    def changes(self, slopes: System) -> Array:
        """Those numbers, for each of many systems: the poles, then the vectors state by state."""
        poles = slopes.blocks[:, np.arange(self.count), self._entry]
        vectors = np.concatenate([slopes.shapes, slopes.phasors], axis=2).mT
        return np.hstack([poles, slopes.tones, vectors.reshape(len(poles), -1)])

    @property
    def fitted(self) -> Array:
        """The states whose column in `columns` is the derivative by a pole or a frequency."""
        return np.append(np.arange(self.count), np.arange(self.count + 1, len(self.vectors), 2))


@dataclass(frozen=True, eq=False)
class Inputs:
    """Measured inputs on an even grid, less their resting values, and the delays of their taps.

    `struck_s` is when a hammer first strikes. The modes begin no louder than the rows before that.
    """

    time: Array
    values: Array
    delays: Array
    struck_s: float = np.inf

    @cached_property
    def spreads(self) -> Array:
        return np.sqrt(np.mean(self.values**2, axis=0))

    def since(self, origin_s: float) -> "Inputs":
        return replace(self, time=self.time - origin_s, struck_s=self.struck_s - origin_s)


class Design:
    """A stretch, with the regressors that do not depend on the system, and their priors.

    Each prior is as wide as the stretch's own largest swing, so a quiet one costs little evidence.
    """

    def __init__(
        self, stretch: Stretch, values: Array, inputs: Inputs | None, ripple_s: float = 0.0
    ) -> None:
        self.stretch, self.inputs = stretch, inputs
        self.since = stretch.time - stretch.time[0]
        self.length = float(self.since[-1])
        known = np.nan_to_num(values)
        centre = known.sum(axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
        swings = np.nan_to_num(values - centre)
        swing = float(np.abs(swings).max()) + 1e-3
        trends = [np.ones(len(self.since)), self.since / self.length - 0.5]
        spreads = [3 + np.abs(centre).max(), swing]
        if ripple_s and stretch.periodic:
            swings = stretch.on_grid(stretch.data).T  # type: ignore[union-attr]
            for row in np.searchsorted(self.since, ripple_s * (np.arange(_RIPPLES) - 1e-3)):
                trends.append(1.0 * (np.arange(len(self.since)) == row))
                spreads.append(30 * swing * ripple_s / self.since[1])
        if inputs and stretch.time[0] <= inputs.struck_s < stretch.time[-1]:
            swings = swings[: np.searchsorted(stretch.time, inputs.struck_s)]
        self._state_spread = float(np.linalg.norm(swings, axis=1).max(initial=0)) + 1e-3
        self._spreads, self.trends = np.array(spreads), len(trends)
        self.direct = stretch.transform(np.array(trends))
        if inputs:
            taps = delayed(inputs.time, inputs.values, inputs.delays, stretch.time)
            self.direct = np.vstack([self.direct, stretch.transform(np.vstack(list(taps)))])

    def own_precision(self, states: States) -> Array:
        """Of the first state, and of each trend in each channel."""
        spreads = self._spreads.repeat(states.vectors.shape[1])
        return np.append(np.full(states.count, self._state_spread), spreads) ** -2.0

    def shared_precision(self, states: States) -> Array:
        """Of each input's push on each state, and of each tap in each channel."""
        if not (given := self.inputs):
            return np.empty(0)
        taps = np.tile(given.spreads, len(given.delays)).repeat(states.vectors.shape[1])
        return np.append(given.spreads.repeat(states.count) / _GAIN, taps / _TAP) ** 2

    def sources(self, states: States, slope: bool = False) -> Array:
        """The transformed series of each source and state, or their derivatives by the pole."""
        series = states.series(*self.stretch.decays(states.poles, slope))[None]
        if given := self.inputs:
            time = self.stretch.time
            driven = input_response(states.poles, given.time, given.values, time[0], time, slope)
            driven = self.stretch.transform(states.series(driven.real, driven.imag))
            series = np.concatenate([series, driven])
        return series


class Response:
    """One stretch's regression on one system. Its columns are the first state and the trends,
    which are its own, then the inputs' gains and taps, which are shared, and last the data."""

    def __init__(self, design: Design, states: States, layout: Layout, flat: Array) -> None:
        self.design, self._states, stretch = design, states, design.stretch
        self.whiten = stretch.whitener(layout, flat)
        self._series = design.sources(states)
        self._tones = stretch.transform(self._turns())
        n, m = states.count, layout.channels
        self._data = stretch.data - states.vectors[n:].T @ self._tones
        modes, direct = self.whiten(*states.columns(self._series)), self._each(design.direct)
        own = len(design.own_precision(states)) - n
        data = self.whiten(
            *((unit[None], row[None]) for unit, row in zip(np.eye(m), self._data, strict=True))
        )
        self._white = np.vstack([modes[:n], direct[:own], modes[n:], direct[own:], data])
        self.gram = self._white @ self._white.T

    def settle(self, own: Array, shared: Array) -> None:
        """Take these coefficients, and find the path of the states and the residual."""
        states, driven = self._states, (len(self._series) - 1) * self._states.count
        self.pushes = np.append(own[: states.count], shared[:driven]).reshape(-1, states.count)
        self.weights = np.append(own[states.count :], shared[driven:]).reshape(-1, len(self._data))
        self.path = states.path(self._series, self.pushes)
        explained = states.vectors[: states.count].T @ self.path
        self.residual = self._data - explained - self.weights.T @ self.design.direct

    def squares(self) -> Array:
        """Each state's sum of squares, less its level and ramp, which are fitted anyway."""
        root = np.sqrt(self.design.stretch.row_weight)
        trends, path = (
            np.ascontiguousarray(x * root).view(float) for x in (self.design.direct[:2], self.path)
        )
        rest = path - np.linalg.lstsq(trends.T, path.T, rcond=None)[0].T @ trends
        return np.sum(rest**2, axis=1)

    def pullback(self, bar: Array) -> Array:
        """From a gradient by the response to that by the numbers of `States.changes`."""
        paths, terms = self._slopes
        by_pole = sum(
            np.sum((series @ bar.conj().T).real * vectors, 1) for vectors, series in terms
        )
        return np.append(by_pole, (paths @ bar.conj().T).real)

    def gram_with_slopes(self) -> Array:
        """The Gram matrix, with the response's derivatives by those numbers in the data's place."""
        paths, terms = self._slopes
        slopes, columns = np.vstack([self.whiten(*terms), self._each(paths)]), self._white[:-1]
        cross = columns @ slopes.T
        return np.block([[self.gram[:-1, :-1], cross], [cross.T, slopes @ slopes.T]])

    @cached_property
    def _slopes(self) -> tuple[Array, list[Term]]:
        states, stretch = self._states, self.design.stretch
        moving = states.path(self.design.sources(states, slope=True), self.pushes)
        moving = np.vstack([moving, stretch.transform(self._turns() * stretch.time)])
        terms = [(a[states.fitted], b[states.fitted]) for a, b in states.columns(moving[None])]
        return np.vstack([self.path, self._tones]), terms

    def _turns(self) -> Array:
        angles = np.outer(self._states.tones, self.design.stretch.time)
        return np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, angles.shape[1])

    def _each(self, series: Array) -> Array:
        """Each series in each channel alone, whitened."""
        m = len(self._data)
        return self.whiten((np.tile(np.eye(m), (len(series), 1)), series.repeat(m, axis=0)))
