"""A Hamiltonian move for emcee.

emcee's own moves need more walkers than parameters, and a number of steps that grows with their
square. This one follows the exact gradient, and each walker is a chain of its own.

Paths may follow a guide instead: a cheaper density that is close to the posterior. Accepting each
path by the posterior itself keeps the draws exact, however poor the guide.
"""

from collections.abc import Callable
from typing import Any

import emcee
import numpy as np

from ident.arrays import Array
from ident.inference.posterior import Posterior, finite_or_impossible

Density = Callable[[Array], tuple[Array, Array]]
"""Points -> their log densities and gradients."""


def with_gradient(posterior: Posterior) -> Density:
    def density(points: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            values, gradient = posterior.evaluate(points, keep=True, lanes=True)
            slopes = gradient()
        usable = np.isfinite(slopes.sum(axis=1))
        values = finite_or_impossible(np.where(usable, values, np.nan))
        return values, np.where(usable[:, None], slopes, 0.0)

    return density


def log_densities(posterior: Posterior, points: Array) -> Array:
    with np.errstate(all="ignore"):
        batches = np.split(points, range(16, len(points), 16))
        values = np.concatenate([posterior.evaluate(x, lanes=True)[0] for x in batches])
    return finite_or_impossible(values)


def trajectory(
    density: Density,
    start: tuple[Array, Array, Array],
    root: Array,
    step: float,
    leaps: int,
    random: Any,
) -> tuple[tuple[Array, Array, Array], Array, Array]:
    """One Metropolis-adjusted leapfrog path for each of (points, log densities, gradients).

    Returns the same three afterwards, which were accepted, and each one's chance of it.
    """
    points, values, slopes = start
    # Steps of many sizes let a walker out of places where the usual one is too long.
    steps = step * np.exp(random.uniform(-0.9, 0.35, (len(points), 1)))
    momenta = random.standard_normal(points.shape)
    energy = 0.5 * np.sum(momenta**2, axis=1) - values
    lost = np.zeros(len(points), dtype=bool)
    for _ in range(leaps):
        momenta = momenta + steps / 2 * (slopes @ root)
        # A lost walker waits at its start, where the likelihood is known to be cheap and finite.
        points = np.where(lost[:, None], start[0], points + steps * (momenta @ root.T))
        values, slopes = density(points)
        momenta = momenta + steps / 2 * (slopes @ root)
        with np.errstate(all="ignore"):
            error = 0.5 * np.sum(momenta**2, axis=1) - values - energy
        lost |= ~(error < 200)
        momenta[lost] = 0.0
    chance = np.exp(-np.where(lost, np.inf, np.maximum(error, 0)))
    taken = random.uniform(size=len(points)) < chance
    ends = (
        np.where(taken[:, None], points, start[0]),
        np.where(taken, values, start[1]),
        np.where(taken[:, None], slopes, start[2]),
    )
    return ends, taken, chance


class HamiltonianMove(emcee.moves.Move):
    """Paths of about `length` standard deviations, in coordinates whitened by `root`.

    While `tuning`, the step shrinks or grows until three paths in four are accepted. If `guided`,
    `density` is a guide, and a path that it accepts must then pass the test of the posterior.
    """

    MOST_LEAPS = 48

    def __init__(
        self, density: Density, guided: bool, root: Array, step: float, length: float, tuning: bool
    ) -> None:
        self._density, self._root, self._length, self._tuning = density, root, length, tuning
        self._guided, self._heights = guided, np.empty(0)
        self.step, self.leaps = step, 0
        self.slopes: list[Array] = []

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        here = (self._heights, self.slopes[-1]) if self.slopes else self._density(state.coords)
        usual = min(self._length / (0.8 * self.step), self.MOST_LEAPS)
        leaps = max(1, round(usual * model.random.uniform(0.6, 1.4)))
        start = (state.coords, *here)
        (points, values, slopes), taken, chance = trajectory(
            self._density, start, self._root, self.step, leaps, model.random
        )
        self._heights = values
        if self._guided:
            values = model.compute_log_prob_fn(points)[0]
            with np.errstate(invalid="ignore"):
                excess = (values - self._heights) - (state.log_prob - here[0])
            taken &= np.log(model.random.uniform(size=len(points))) < excess
            points, slopes = (
                np.where(taken[:, None], *x) for x in ((points, start[0]), (slopes, here[1]))
            )
            values = np.where(taken, values, state.log_prob)
            self._heights = np.where(taken, self._heights, here[0])
        self.slopes.append(slopes)
        self.leaps += leaps
        if self._tuning:
            self.step *= np.exp((chance.mean() - 0.75) * 1.2 / np.sqrt(len(self.slopes)))
        return emcee.State(points, log_prob=values), taken
