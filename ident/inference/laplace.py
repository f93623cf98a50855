"""The normal approximation at a posterior's mode, and the evidence that it implies."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.inference.distributions import gamma_quantile, normal_quantile
from ident.inference.optimise import Optimum, maximise
from ident.inference.posterior import Posterior, whitening

_MANY_PARAMETERS = 150
"""Beyond this many, each observed Hessian takes seconds or more, and few are afforded."""
_CLOSE = 0.02
"""Nats left to gain at the mode. The point is then within a fifth of a standard deviation."""
_FLATTEST = 0.15
"""The least curvature allowed, over Fisher's. On a flatter ridge, higher orders set the width."""


@dataclass(frozen=True)
class Normal:
    """point = mean + root z, with z standard normal."""

    mean: Array
    root: Array

    @property
    def log_volume(self) -> float:
        """The log of its integral over its peak."""
        return float(len(self.mean) / 2 * np.log(2 * np.pi) + np.linalg.slogdet(self.root)[1])

    def undetermined(self, precision: Array) -> float:
        """The sum over principal axes of its variance over the prior's, each at most 1."""
        widths = np.linalg.svd(self.root * np.sqrt(precision)[:, None], compute_uv=False)
        return float(np.sum(np.minimum(widths, 1) ** 2))

    def distance(self, points: Array) -> Array:
        """Each point's Mahalanobis distance from the mean."""
        return np.linalg.norm(np.linalg.solve(self.root, (points - self.mean).T), axis=0)

    def log_density(self, points: Array) -> Array:
        return -0.5 * self.distance(points) ** 2 - self.log_volume

    def marginals(
        self, function: Callable[[Array], Array], count: int = 1000, skews: Array | None = None
    ) -> Array:
        """Evenly spaced quantiles of each output of `function`, one column an output.

        Each is read along the line on which that output rises most steeply. That is exact for a
        monotone function of one linear combination, and it respects the function's bounds.
        A positive output y with a skew c has y^c follow the gamma distribution that has the same
        mode and curvature in log y.
        """
        centre = function(self.mean[None])
        if not centre.size or not len(self.mean):
            return np.repeat(centre, count, axis=0)
        slopes = function(self.mean + 1e-4 * self.root.T) - function(self.mean - 1e-4 * self.root.T)
        knots, levels = np.linspace(-7, 7, 113), (np.arange(count) + 0.5) / count
        columns, unskewed = [], normal_quantile(levels)
        for i, slope in enumerate(slopes.T):
            size, scores = float(np.linalg.norm(slope)), unskewed
            if size and skews is not None and skews[i]:
                bend = np.sign(skews[i]) * np.clip(
                    abs(skews[i]) * size / 2e-4 / centre[0, i], 1e-3, 1
                )
                scores = np.sort(np.log(gamma_quantile(bend**-2, levels) * bend**2) / bend)
            along = function(self.mean + np.outer(knots, self.root @ slope / (size or 1.0)))[:, i]
            columns.append(np.interp(scores, knots, along))
        return np.column_stack(columns)


def expected_normal(posterior: Posterior, point: Array) -> Normal:
    """The approximation from Fisher information: quick, and enough to steer a search."""
    curvature = posterior.information(point) + np.diag(posterior.precision)
    return Normal(point, whitening(curvature, posterior.precision))


def laplace(posterior: Posterior, start: Array) -> tuple[Optimum, Normal]:
    """Climb to the mode, confirm it with the observed Hessian, and approximate the posterior there.

    The log evidence of this one mode is `optimum.log_density + normal.log_volume`.
    """
    optimum = maximise(posterior, start, tolerance=1e-3, max_iterations=60)
    if not len(start):
        return optimum, Normal(start, np.empty((0, 0)))
    attempts = 2 if len(start) > _MANY_PARAMETERS else 4
    for attempt in range(attempts):
        point, height = optimum.point, optimum.log_density
        axes, curvatures, slopes = _principal_axes(posterior, point)
        root = axes / np.sqrt(np.maximum(curvatures, _FLATTEST))
        promise = 0.5 * np.sum(slopes**2 / np.maximum(np.abs(curvatures), _FLATTEST))
        saddle = curvatures[0] < -_FLATTEST
        if (promise < _CLOSE and not saddle) or attempt == attempts - 1:
            break
        if saddle:
            trials = point + np.outer([0, -1, -0.3, -0.1, 0.1, 0.3, 1], axes[:, 0])
            with np.errstate(all="ignore"):
                point = trials[np.nanargmax(posterior.evaluate(trials)[0])]
        inverse = np.linalg.inv(root)
        optimum = maximise(posterior, point, curvature=inverse.T @ inverse, max_iterations=30)
        if not optimum.converged:
            optimum = maximise(posterior, optimum.point, tolerance=1e-3, max_iterations=60)
    converged = bool(promise < 4 * _CLOSE and not saddle)
    return Optimum(point, height, converged), Normal(point, root)


def _principal_axes(posterior: Posterior, point: Array) -> tuple[Array, Array, Array]:
    """Axes of unit Fisher information, with the exact curvature and slope along each.

    The Hessian is the difference of exact gradients, over a small part of a standard deviation.
    """
    step = 1e-4
    basis = expected_normal(posterior, point).root
    points = np.vstack([point, point + step * basis.T])
    lanes = len(point) > 48  # enough to repay compiling for vector lanes
    batches = np.split(points, range(4, len(points), 4)) if lanes else points[:, None]
    with np.errstate(all="ignore"):
        slopes = np.vstack([posterior.evaluate(x, keep=True, lanes=lanes)[1]() for x in batches])
    slopes = slopes @ basis
    if not np.isfinite(slopes).all():
        return basis, np.ones(len(point)), np.ones(len(point))
    hessian = (slopes[0] - slopes[1:]) / step
    curvatures, rotation = np.linalg.eigh((hessian + hessian.T) / 2)
    return basis @ rotation, curvatures, slopes[0] @ rotation
