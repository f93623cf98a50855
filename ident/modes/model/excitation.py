"""What moved the modes in one record, beyond steady random forcing."""

from dataclasses import dataclass, field, replace

import numpy as np

from ident.arrays import Array


def no_numbers() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Excitation:
    """Events, measured inputs and the forcing's level, as they were fitted to one record.

    Events cut a record into stretches. Each stretch has its own first state, level and ramp. In
    stretch k, with s = t - start_s[k] and inputs w on an even grid, the modes and channels gain

        z(t) = states[k] exp(poles s) + sum over the stretch's rows r <= t of
               exp(poles (t - r)) gains w(r)
        y(t) = levels[k] + ramps[k] s + sum over i of taps[i] w(t - tap_s[i]).

    The taps stand for modes beyond the fitted frequencies. With no stretch, the record is one
    stationary process, but for its level.

    Attributes:
        event_s: The times of the events. The first row's is listed if the record starts with one.
        start_s, end_s: The first and last time of each stretch. Rows between two are left out.
        states: Stretches by modes.
        levels, ramps: Stretches by channels.
        input_s, inputs: The grid's times, and the inputs there, less their resting values.
        gains: Modes by inputs.
        tap_s, taps: The delays, and a matrix of channels by inputs for each.
        level_s, level: What multiplies the forcing's covariance, at these times.
        power: The mean square over the record of each of a mode's states.
    """

    event_s: Array = field(default_factory=no_numbers)
    start_s: Array = field(default_factory=no_numbers)
    end_s: Array = field(default_factory=no_numbers)
    states: Array = field(default_factory=no_numbers)
    levels: Array = field(default_factory=no_numbers)
    ramps: Array = field(default_factory=no_numbers)
    input_s: Array = field(default_factory=no_numbers)
    inputs: Array = field(default_factory=no_numbers)
    gains: Array = field(default_factory=no_numbers)
    tap_s: Array = field(default_factory=no_numbers)
    taps: Array = field(default_factory=no_numbers)
    level_s: Array = field(default_factory=no_numbers)
    level: Array = field(default_factory=no_numbers)
    power: Array = field(default_factory=no_numbers)

    def of_modes(self, chosen: Array, factors: Array | float = 1.0) -> "Excitation":
        """For these modes only, with each one's amplitude multiplied by its factor."""
        changed = {"power": self.power[chosen] * np.abs(factors) ** 2}
        if self.states.size:
            changed["states"] = self.states[:, chosen] * factors
        if self.gains.size:
            changed["gains"] = (self.gains[chosen].T * factors).T
        return replace(self, **changed)

    def on_channels(self, change: Array) -> "Excitation":
        """For the channels y @ change."""
        changed = {}
        if len(self.start_s):
            changed = {"levels": self.levels @ change, "ramps": self.ramps @ change}
        if self.taps.size:
            changed["taps"] = change.T @ self.taps
        return replace(self, **changed)

    def level_at(self, time: Array) -> Array:
        if not len(self.level):
            return np.ones(len(time))
        return np.exp(np.interp(time, self.level_s, np.log(self.level)))

    def stretch_at(self, time: Array) -> Array:
        """Each stretch lasts until the next one starts."""
        return np.maximum(np.searchsorted(self.start_s, time, side="right") - 1, 0)

    def left_out(self, time: Array) -> Array:
        """Which times belong to no stretch, because an event was under way."""
        if not len(self.start_s):
            return np.zeros(len(time), dtype=bool)
        stretch, slack = self.stretch_at(time), 1e-9 * np.ptp(time)
        between = (time > self.end_s[stretch] + slack) & (stretch < len(self.start_s) - 1)
        return between | (time < self.start_s[0] - slack)

    def response(self, poles: Array, time: Array) -> tuple[Array, Array]:
        """The two sums above: times by modes, and times by channels. There must be a stretch."""
        stretch = self.stretch_at(time)
        since = np.maximum(time - self.start_s[stretch], 0)[:, None]
        amplitudes = (
            self.states[stretch] * np.exp(poles * since) * (time >= self.start_s[0])[:, None]
        )
        direct = self.levels[stretch] + self.ramps[stretch] * since
        if self.inputs.size:
            for k, start in enumerate(self.start_s):
                if (mine := (stretch == k) & (time >= start)).any():
                    driven = input_response(poles, self.input_s, self.inputs, start, time[mine])
                    amplitudes[mine] += np.einsum("pjt,jp->tj", driven, self.gains)
            taps = delayed(self.input_s, self.inputs, self.tap_s, time)
            direct += np.einsum("ipt,imp->tm", taps, self.taps)
        return amplitudes, direct


def input_response(
    poles: Array, grid: Array, inputs: Array, start: float, time: Array, slope: bool = False
) -> Array:
    """Each mode's response at unit gain to each input from `start` on, or its derivative by the
    pole. The axes are inputs, modes and times. Past the grid's end, the inputs rest."""
    from scipy.signal import lfilter

    step = grid[1] - grid[0]
    first, rows = (_row(grid, x) for x in (start, time))
    pushes, lag = inputs[first : rows.max() + 1].T + 0j, time - grid[rows]
    paths = np.empty((len(pushes), len(poles), len(time)), dtype=complex)
    for j, move in enumerate(np.exp(poles * step)):
        path = lfilter([1], [1, -move], pushes)
        paths[:, j] = path[:, rows - first]
        if slope:
            paths[:, j] *= lag
            paths[:, j] += lfilter([0, step * move], [1, -move], path)[:, rows - first]
    return paths * np.exp(poles[:, None] * lag) if np.abs(lag).max() > 1e-6 * step else paths


def delayed(grid: Array, inputs: Array, delays: Array, time: Array) -> Array:
    """The inputs at each delay before each time, with axes delays, inputs and times."""
    slack = grid[1] - grid[0]
    then = time - delays[:, None]
    known = (time > grid[0] - slack) & (time < grid[-1] + slack)
    return np.stack([np.interp(then, grid, each) * known for each in inputs.T], axis=1)


def _row(grid: Array, time: Array | float) -> Array:
    return np.clip(np.rint((time - grid[0]) / (grid[1] - grid[0])), 0, len(grid) - 1).astype(int)
