"""Profiles: the highest log density that is left when one coordinate is held at each value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.inference.distributions import normal_quantile
from ident.inference.laplace import Normal
from ident.inference.optimise import maximise
from ident.inference.posterior import Posterior, finite_or_impossible

SCORE_95 = float(normal_quantile(0.975))
_REACH = 2.5
"""Prior standard deviations beyond which a side counts as open."""


@dataclass(frozen=True)
class Profile:
    """The fall from the peak at each position, and where it is 1.92: infinite on an open side.

    `points` holds the whole point at each position. One may lie above the supposed peak.
    """

    positions: Array
    drops: Array
    low: float
    high: float
    points: Array


def profile(posterior: Posterior, normal: Normal, index: int, cliffs: bool = False) -> Profile:
    """Walk away from the peak at `normal.mean` on each side, climbing again at each step.

    `cliffs` says that the density may truly jump along this coordinate. Otherwise a sudden fall is
    taken for a failure of the climbs, and ends no interval.
    """
    peak = float(posterior.evaluate(normal.mean[None])[0][0])
    below, low = _side(posterior, normal, index, peak, -1, cliffs)
    above, high = _side(posterior, normal, index, peak, 1, cliffs)
    points, drops = (np.array(x) for x in zip(*below[:0:-1], *above, strict=True))
    return Profile(points[:, index], drops, low, high, points)


def _side(
    posterior: Posterior, normal: Normal, index: int, peak: float, sign: int, cliffs: bool
) -> tuple[list[tuple[Array, float]], float]:
    """The points and drops on one side, from the peak outwards, and the interval's end."""
    covariance = normal.root @ normal.root[index]
    prior_sd = posterior.precision[index] ** -0.5
    point, slope = normal.mean, covariance / covariance[index]
    step, score = min(0.6 * covariance[index] ** 0.5, 0.2 * prior_sd), 0.0
    found, refusals = [(point, 0.0)], 0
    for _ in range(60 if cliffs else 30):
        position = point[index] + sign * step
        pinned = _Pinned(posterior, index, position)
        guesses = np.delete([point + sign * step * slope, point], index, axis=1)
        with np.errstate(all="ignore"):
            heights = finite_or_impossible(pinned.evaluate(guesses)[0])
        optimum = maximise(pinned, guesses[np.argmax(heights)], tolerance=2e-3, max_iterations=40)
        drop = peak - optimum.log_density
        reached = float(np.sqrt(2 * max(drop, 0)))
        sheer = step < 0.03 * abs(point[index] - normal.mean[index]) or refusals > 10
        if reached > score + 1.3 and not (cliffs and sheer and np.isfinite(reached)):
            step, refusals = step / 2.5, refusals + 1
            continue
        following = np.insert(optimum.point, index, position)
        found.append((following, drop))
        if reached >= SCORE_95:
            return found, float(position - sign * step * (reached - SCORE_95) / (reached - score))
        if abs(position - normal.mean[index]) > _REACH * prior_sd:
            return found, sign * np.inf
        slope, refusals = (following - point) / (sign * step), 0
        step = min(step * min(2, 0.6 / max(reached - score, 0.1)), 0.5 * prior_sd)
        point, score = following, reached
    # The walk has met a cliff, or a ridge that the climbs cannot follow: the Hessian must do.
    reach = max(SCORE_95 * covariance[index] ** 0.5, abs(point[index] - normal.mean[index]))
    return found, float(normal.mean[index] + sign * reach)


@dataclass(frozen=True)
class _Pinned:
    """The posterior of the other coordinates, with this one held at `position`."""

    whole: Posterior
    index: int
    position: float

    @property
    def precision(self) -> Array:
        return np.delete(self.whole.precision, self.index)

    def evaluate(
        self, points: Array, *, keep: bool = False, lanes: bool = False
    ) -> tuple[Array, Callable[[], Array]]:
        full = np.insert(points, self.index, self.position, axis=1)
        values, gradient = self.whole.evaluate(full, keep=keep, lanes=lanes)
        return values, lambda: np.delete(gradient(), self.index, axis=1)

    def information(self, point: Array) -> Array:
        whole = self.whole.information(np.insert(point, self.index, self.position))
        return np.delete(np.delete(whole, self.index, axis=0), self.index, axis=1)
