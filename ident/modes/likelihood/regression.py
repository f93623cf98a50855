"""The likelihood of a record with events or inputs.

Given the poles and shapes, the response to them is linear in each stretch's first state, level and
ramp, and in the inputs' gains. These have normal priors, and are found by one regression on the
whitened record. What is left is the random forcing and the noise, weighed as for any other record.

The optimiser climbs the *profile*: the density with those coefficients at their best. Evidence and
sampling use the *marginal*, which also counts the volume that the coefficients can move in.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.exact import Slopes
from ident.modes.likelihood.interface import Gradient
from ident.modes.likelihood.regressors import Design, Response, States
from ident.modes.model.system import Layout, System

_MOST_GROWTH = 25.0
"""The logarithm of a mode's growth over a stretch, beyond which rounding swamps the regression."""


@dataclass(frozen=True)
class DrivenLikelihood:
    designs: tuple[Design, ...]  # one for each stretch
    marginal: bool = True

    @cached_property
    def counts(self) -> Array:
        return np.sum([design.stretch.counts for design in self.designs], axis=0)

    def evaluate(
        self, layout: Layout, systems: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Gradient]:
        """The gradient is always the profile's. A sampler that steers by it stays exact."""
        solved = [self._attempt(layout, system) for system in systems]
        values = [x.profile + self.marginal * x.log_volume if x else np.nan for x in solved]
        return np.array(values), lambda: np.array(
            [x.gradient() if x else np.full(layout.size, np.nan) for x in solved]
        )

    def solve(self, layout: Layout, system: Array) -> "Regression":
        """Raises LinAlgError where the arithmetic fails."""
        return _solved(self.designs, layout, system.tobytes())

    def _attempt(self, layout: Layout, system: Array) -> "Regression | None":
        try:
            return self.solve(layout, system)
        except np.linalg.LinAlgError:
            return None


@lru_cache(maxsize=1)  # the value, the information and the evidence are asked for in turn
def _solved(designs: tuple[Design, ...], layout: Layout, system: bytes) -> "Regression":
    with np.errstate(all="ignore"):
        return Regression(designs, layout, np.frombuffer(system).copy())


class Regression:
    """The best coefficients for one system. `responses` holds each stretch's part."""

    def __init__(self, designs: tuple[Design, ...], layout: Layout, flat: Array) -> None:
        self.designs, self._layout = designs, layout
        self.states = states = States(layout.unflatten(flat))
        quiet = replace(layout, tones=0)
        self._growth = np.outer([each.length for each in designs], states.rates)
        if not (self._growth < _MOST_GROWTH).all():
            raise np.linalg.LinAlgError("a mode grows too fast")
        self.responses = [Response(each, states, quiet, flat[: quiet.size]) for each in designs]

        own = [_Eliminated(x.gram, x.design.own_precision(states)) for x in self.responses]
        shared_precision = designs[0].shared_precision(states)
        shared = _Eliminated(np.sum([each.rest for each in own], axis=0), shared_precision)
        self._own, self._shared = own, shared
        self.shared = shared.solution(np.ones(1))
        self.profile = -0.5 * self.shared**2 @ shared_precision
        self._slopes = []
        for response, part in zip(self.responses, own, strict=True):
            response.settle(coefficients := part.solution(np.append(-self.shared, 1)), self.shared)
            value, slopes = response.whiten.slopes(response.residual)
            self.profile += value - 0.5 * coefficients**2 @ part.precision
            self._slopes.append(slopes)
        self.log_volume = shared.log_volume + sum(part.log_volume for part in own)

        # Run backwards, a growing mode is a stable one with the same spectrum. Only the narrow
        # range of first states that keeps it bounded tells them apart, so the profile counts that.
        self._periodic = np.array([each.stretch.periodic for each in designs])[:, None]
        narrowing = 0.5 * np.sum(self._periodic * states.seen * np.logaddexp(0, 2 * self._growth))
        self.profile, self.log_volume = self.profile - narrowing, self.log_volume + narrowing

    @cached_property
    def slopes(self) -> list[Slopes]:
        with np.errstate(all="ignore"):
            return [each() for each in self._slopes]

    def gradient(self) -> Array:
        gradient = np.zeros(self._layout.size)
        by_response = np.zeros(len(self.states.positions(self._layout)))
        for response, slopes in zip(self.responses, self.slopes, strict=True):
            gradient[: len(slopes.system)] += slopes.system
            by_response += response.pullback(-slopes.values)
        gradient[self.states.positions(self._layout)] += by_response
        lengths = self._periodic[:, 0] * [each.length for each in self.designs]
        rising = lengths @ (1 + np.tanh(self._growth)) / 2 * self.states.seen
        index = np.arange(len(rising))
        gradient[index + len(rising) * (index % 2)] -= rising  # the blocks' diagonals
        return gradient

    def information(self, slopes: System) -> Array:
        """What the response to events, inputs and sinusoids tells of each coordinate, once the
        coefficients have taken what they can. `slopes` holds the system's derivative by each."""
        chain = self.states.changes(slopes)
        total = np.sum(
            [
                _Eliminated(each.gram_with_slopes(), each.design.own_precision(self.states)).rest
                for each in self.responses
            ],
            axis=0,
        )
        rest = _Eliminated(total, self.designs[0].shared_precision(self.states)).rest
        values, vectors = np.linalg.eigh(chain @ rest @ chain.T)
        return vectors * np.maximum(values, 0) @ vectors.T

    def response_gains(self) -> Array:
        """For each mode, the log-likelihood that its response gains, less its coefficients' price.
        No pole, shape or forcing is refitted."""
        gains, first = (
            np.zeros(len(self.states.first)),
            np.append(self.states.first, self.states.count),
        )
        for response, part in zip(self.responses, self._own, strict=True):
            gains += part.gains(response.pushes[0], first)
        for k, pushes in enumerate(self.responses[0].pushes[1:]):
            gains += self._shared.gains(pushes, first, k * self.states.count)
        return gains

    def errors(self) -> tuple[Array, Array]:
        """Times, and the whitened residuals of every stretch."""
        times, errors = zip(*(x.whiten.errors(x.residual) for x in self.responses), strict=True)
        return np.concatenate(times), np.concatenate(errors)


class _Eliminated:
    """A Gram matrix with its first columns regressed out, under priors of this precision."""

    def __init__(self, gram: Array, precision: Array) -> None:
        count, self.precision = len(precision), precision
        self._root = np.linalg.cholesky(gram[:count, :count] + np.diag(precision))
        self._scale = np.diag(self._root)[:, None]
        self._root = self._root / self._scale
        self._cross = np.linalg.solve(self._root, gram[:count, count:] / self._scale)
        self.rest = gram[count:, count:] - self._cross.T @ self._cross
        self.log_volume = float(np.log(precision).sum() / 2 - np.log(self._scale).sum())

    def solution(self, weights: Array) -> Array:
        """The coefficients that best fit this combination of the other columns."""
        return np.linalg.solve(self._root.T, self._cross @ weights) / self._scale[:, 0]

    def gains(self, values: Array, edges: Array, offset: int = 0) -> Array:
        """The log Bayes factor against zero of each run of the coefficients from `offset` on."""
        inverse = np.linalg.inv(self._root * self._scale)[:, offset:]
        gains = []
        for run in map(slice, edges, edges[1:]):
            covariance = inverse[:, run].T @ inverse[:, run]
            volume = np.linalg.slogdet(covariance * self.precision[offset:][run])[1]
            gains.append((values[run] @ np.linalg.solve(covariance, values[run]) + volume) / 2)
        return np.array(gains)
