"""Consecutive rows with the same channels present, filtered at a fixed gain.

Where the covariance P has settled, that is all there is to it. Where it would settle only slowly,
its limit is found by doubling, and the excess E = P - limit is an unknown offset of the start:

    deviance += log det(I + E W) - b' inv(I + E W) E b

W is the information that the stretch holds on its starting state, and b the score. Both are exact.
"""

import math
from collections.abc import Callable

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood import kalman
from ident.modes.likelihood.kalman import DEVIANCE, ESTIMATE
from ident.modes.likelihood.settled import riccati
from ident.modes.model.system import Layout, triangle_index

Back = Callable[[Array], tuple[Array, Array]]
"""From the gradient by the later state, to those by the earlier state and the parameters."""

Choose = Callable[[Array], tuple[Array, int]]
"""From the gains, to the rows to run and the number of samples that they stand for."""

_WORST_CANCELLATION = 1e6
"""The largest ratio of variance to innovation variance at which lagged products keep 1e-9."""


class FixedGain:
    """The rest of a stretch, for a batch of full-filter states and parameters."""

    def __init__(self, layout: Layout, present: Array, parameters: Array, lanes: bool) -> None:
        self._layout, self._present = layout, present
        self._parameters, self._lanes = parameters, lanes
        self._n = n = layout.states + 2 * layout.tones
        self._m = layout.channels
        self._carried = np.append(DEVIANCE, np.arange(ESTIMATE, ESTIMATE + n))
        self._covariance = slice(ESTIMATE + n, -2 * self._m)
        self._filter = kalman.settled_filter(n, self._m)

    def memory(self, state: Array, gains: Array, longest: float) -> float:
        """Rows after which the filter has forgotten; infinite if lagged products cannot serve."""
        n, m = self._n, self._m
        cancellation = max(float(np.max(gains[:, 1 : 1 + m * (m + 1) // 2] ** 2)), 1.0)
        if self._layout.tones or not cancellation < _WORST_CANCELLATION:
            return math.inf
        move = kalman.closed_loop(n, m)(gains[:, 1:], repeated=self._lanes)[:, : n * n]
        return riccati.memory(
            move.reshape(-1, n, n) * self._uncertain(state), 1e-10 / cancellation, longest
        )

    def settled(self, state: Array, choose: Choose, keep: bool) -> tuple[Array, Back]:
        gains, gains_back = self._gains(state[:, self._covariance])
        rows, count = choose(gains)
        run = self._filter.run(
            state[:, self._carried], rows, gains[:, 1:], keep=keep, lanes=self._lanes
        )
        following = state.copy()
        following[:, self._carried] = run.state
        following[:, DEVIANCE] += count * gains[:, 0]

        def back(state_bar: Array) -> tuple[Array, Array]:
            earlier = state_bar.copy()
            earlier[:, self._carried], gains_bar = run.pullback(state_bar[:, self._carried])
            covariance_bar, parameters_bar = gains_back(count * state_bar[:, DEVIANCE], gains_bar)
            earlier[:, self._covariance] += covariance_bar
            return earlier, parameters_bar

        return following, back

    def unsettled(self, state: Array, choose: Choose) -> tuple[Array, Back]:
        n, lanes, index = self._n, self._lanes, triangle_index(self._n)
        lower, twice = np.tril_indices(n), 2 - np.eye(n)
        blank = np.concatenate([0 * self._present, self._present])[None]
        full, loop = kalman.full_filter(n, self._m, True), kalman.closed_loop(n, self._m)

        def matrices(gains: Array) -> Array:
            return loop(gains[:, 1:], repeated=lanes).reshape(-1, 2, n, n).swapaxes(0, 1)

        change = full.run(state, blank, self._parameters, lanes=lanes).state - state
        move, seen = matrices(self._gains(state[:, self._covariance])[0])
        first_change = change[:, self._covariance][:, index]
        to_come, doublings = riccati.change_to_come(
            move * self._uncertain(state), seen, first_change
        )
        excess, at_limit = -(to_come + to_come.mT) / 2, state.copy()
        at_limit[:, self._covariance] -= excess[:, *lower]
        gains, gains_back = self._gains(at_limit[:, self._covariance])
        move, seen = matrices(gains)

        (rows, count), start = choose(gains), state[:, self._carried]
        run = self._filter.run(start, rows, gains[:, 1:], keep=True, lanes=lanes)
        score = -0.5 * run.pullback(np.eye(n + 1)[[0] * len(state)])[0][:, 1:, None]
        information, power, gramian_back = riccati.gramian(move, seen, count)
        shrink = np.linalg.inv(np.eye(n) + excess @ information)
        spread = shrink @ excess
        offset = spread @ score

        following = at_limit.copy()
        following[:, self._carried] = run.state
        following[:, DEVIANCE] += count * gains[:, 0] - np.log(np.linalg.det(shrink))
        following[:, DEVIANCE] -= (score.mT @ offset)[:, 0, 0]
        following[:, self._carried[1:]] += (power @ offset)[:, :, 0]
        following[:, self._covariance] += (power @ spread @ power.mT)[:, *lower]

        def back(state_bar: Array) -> tuple[Array, Array]:
            weight = state_bar[:, DEVIANCE, None, None]
            estimate_bar = state_bar[:, self._carried[1:], None]
            later_bar = state_bar[:, self._covariance][:, index] / twice
            carried_back = power.mT @ estimate_bar
            # The deviance is quadratic in the start, so one run from this start differentiates
            # the score too. What that adds through W and F^t is taken off again below.
            shifted = offset - spread @ carried_back / (2 * weight)
            moved = start + np.pad(shifted[:, :, 0], ((0, 0), (1, 0)))
            again = self._filter.run(moved, rows, gains[:, 1:], keep=True, lanes=lanes)
            earlier = state_bar.copy()
            earlier[:, self._carried], gains_bar = again.pullback(state_bar[:, self._carried])

            mixed = carried_back @ score.mT
            spread_bar = (
                (mixed + mixed.mT) / 2 - weight * score @ score.mT + power.mT @ later_bar @ power
            )
            information_bar = (
                weight * (spread - shifted @ shifted.mT) - spread @ spread_bar @ spread
            )
            excess_bar = shrink.mT @ spread_bar @ shrink + weight * information @ shrink
            power_bar = estimate_bar @ (offset - shifted).mT + 2 * later_bar @ power @ spread
            seen_bar, move_bar = gramian_back((information_bar + information_bar.mT) / 2, power_bar)
            loop_bar = np.stack([move_bar, seen_bar], axis=1).reshape(len(state), -1)
            gains_bar = gains_bar + loop.pullback(gains[:, 1:], loop_bar, repeated=lanes)
            limit_bar, parameters_bar = gains_back(count * weight[:, 0, 0], gains_bar)

            # The limit is a fixed point of one full step, and is differentiated as such.
            excess_bar = (excess_bar + excess_bar.mT) / 2
            total = riccati.summed(
                move, limit_bar[:, index] / twice + later_bar - excess_bar, doublings
            )
            seed = np.zeros_like(state)
            seed[:, self._covariance] = (total * twice)[:, *lower]
            parameters_bar += full.run(at_limit, blank, self._parameters, lanes=lanes).pullback(
                seed
            )[1]
            earlier[:, self._covariance] = (excess_bar * twice)[:, *lower]
            return earlier, parameters_bar

        return following, back

    def _gains(
        self, covariance: Array
    ) -> tuple[Array, Callable[[Array, Array], tuple[Array, Array]]]:
        kernel, packed = kalman.settled_gain(self._n, self._m), covariance.shape[1]
        inputs = np.empty((len(covariance), kernel.inputs))
        inputs[:, :packed], inputs[:, packed : -self._m] = covariance, self._parameters
        inputs[:, -self._m :] = self._present

        def back(determinant_bar: Array, gains_bar: Array) -> tuple[Array, Array]:
            bar = np.concatenate([determinant_bar[:, None], gains_bar], axis=1)
            inputs_bar = kernel.pullback(inputs, bar, repeated=self._lanes)
            return inputs_bar[:, :packed], inputs_bar[:, packed : -self._m]

        return kernel(inputs, repeated=self._lanes), back

    def _uncertain(self, state: Array) -> Array:
        """Which states have any variance. Sinusoids and padding have none, and need not decay."""
        return state[:, self._covariance][:, None, np.diag(triangle_index(self._n))] != 0
