"""The mass under a sampled posterior, by bridge sampling (Meng and Wong, 1996).

The bridge joins the draws to a normal distribution fitted to other draws. Where the two hardly
overlap, as on a curved ridge in many dimensions, paths are annealed from each to the other, and
the same estimator is applied to their weights.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ident.arrays import Array
from ident.inference.hamiltonian import log_densities, trajectory, with_gradient
from ident.inference.laplace import Normal
from ident.inference.posterior import Posterior
from ident.inference.sampling import Sampler, autocorrelation_time, matched_normal
from ident.inference.workers import Workers

_PROPOSALS = 1500
_POOR = 0.3
"""An error in nats beyond which annealing is tried."""
_PATHS, _TEMPERATURES, _LEAPS = 16, 70, 5


def log_mass(sampler: Sampler, guess: Array, seed: int, workers: Workers) -> tuple[float, float]:
    """The log of the integral over the region sampled, and its Monte Carlo standard error.

    Each half of the walkers fits the normal for the other. `guess` is a rough covariance root.
    """
    halves = np.split(np.arange(len(sampler.points)), 2)
    normals = [matched_normal(sampler.points[h], sampler.slopes[h], guess) for h in halves[::-1]]
    jobs = [
        (sampler.posterior, normal, sampler.points[half], sampler.log_density[half], [seed, i])
        for i, (normal, half) in enumerate(zip(normals, halves, strict=True))
    ]
    direct = _pooled(
        [
            _bridged(drawn.ravel(), drawn.size / autocorrelation_time(drawn), proposed)
            for drawn, proposed in workers.run(_log_weights, jobs)
        ]
    )
    if direct[1] < _POOR:
        return direct
    return _pooled(workers.run(_annealed, [(*job, sampler.step, sampler.guide) for job in jobs]))


def _pooled(halves: list[tuple[float, float]]) -> tuple[float, float]:
    (first, first_error), (second, second_error) = halves
    error = max(np.hypot(first_error, second_error), abs(first - second)) / 2
    return (first + second) / 2, float(error)


def _log_weights(
    posterior: Posterior, normal: Normal, points: Array, values: Array, seed: list[int]
) -> tuple[Array, Array]:
    """The posterior's density over the normal's, at the draws and at proposals from the normal."""
    rng = np.random.default_rng(seed)
    proposals = normal.mean + rng.standard_normal((_PROPOSALS, len(normal.mean))) @ normal.root.T
    drawn = values - normal.log_density(points.reshape(values.size, -1)).reshape(values.shape)
    proposed = log_densities(posterior, proposals) - normal.log_density(proposals)
    return drawn, proposed


def _annealed(
    posterior: Posterior,
    normal: Normal,
    points: Array,
    values: Array,
    seed: list[int],
    step: float,
    guide: Posterior | None,
) -> tuple[float, float]:
    """Paths between the normal and the guide, if any, with one more step to the posterior."""
    rng = np.random.default_rng(seed)
    target, inverse = with_gradient(guide or posterior), np.linalg.inv(normal.root)
    flat = points.reshape(values.size, -1)
    drawn = flat[np.linspace(0, len(flat) - 1, _PATHS).astype(int)]
    x = np.vstack([normal.mean + rng.standard_normal(drawn.shape) @ normal.root.T, drawn])
    ladder = np.linspace(0, 1, _TEMPERATURES + 1) ** 2
    shares = np.repeat(np.column_stack([ladder, ladder[::-1]]), _PATHS, axis=1)
    volume = normal.log_volume

    def reference(at: Array) -> tuple[Array, Array]:
        white = (at - normal.mean) @ inverse.T
        return -0.5 * np.sum(white**2, axis=1) - volume, -white @ inverse

    def mixed(at: Array, share: Array) -> tuple[Array, Array]:
        (p, dp), (q, dq) = target(at), reference(at)
        return q + share * (p - q), dq + share[:, None] * (dp - dq)

    weights, (p, dp) = np.zeros(len(x)), target(x)
    weights[_PATHS:] = log_densities(posterior, drawn) - p[_PATHS:]
    for turn, (before, share) in enumerate(pairwise(shares), 1):
        q, dq = reference(x)
        weights += np.abs(share - before) * (p - q)
        if turn < _TEMPERATURES:
            start = (x, q + share * (p - q), dq + share[:, None] * (dp - dq))
            density = partial(mixed, share=share)
            x, height, slope = trajectory(density, start, normal.root, step, _LEAPS, rng)[0]
            q, dq = reference(x)
            p, dp = q + (height - q) / share, dq + (slope - dq) / share[:, None]
    weights[:_PATHS] += log_densities(posterior, x[:_PATHS]) - p[:_PATHS]
    return _bridged(weights[_PATHS:], _PATHS, weights[:_PATHS])


def _bridged(drawn: Array, worth: float, proposed: Array) -> tuple[float, float]:
    """Solve for the log ratio of masses, from log weights at the draws and at the proposals.

    `worth` is the draws' effective number.
    """
    odds = np.log(worth / len(proposed))

    def shares(log_ratio: float) -> tuple[Array, Array]:
        return expit(log_ratio - drawn - odds), expit(proposed - log_ratio + odds)

    def imbalance(log_ratio: float) -> float:
        at_draws, at_proposals = shares(log_ratio)
        return float(worth * at_draws.mean() - at_proposals.sum())

    root = brentq(imbalance, drawn.min() - 1000, max(drawn.max(), proposed.max()) + 1000)
    at_draws, at_proposals = shares(root)
    overlap = at_proposals.sum()
    if overlap < 1:
        # No path made it across. The truth lies somewhere between the two sets of weights.
        return root, float(min(max(drawn.min() - proposed.max(), 2.0) / 2, 1e3))
    variance = at_draws.var() / at_draws.mean() ** 2 / worth
    return root, float(np.sqrt(variance + at_proposals.var() * len(proposed) / overlap**2))
