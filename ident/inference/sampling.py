"""Drawing from a posterior with emcee, until the draws are enough or a budget is spent."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import emcee
import numpy as np

from ident.arrays import Array, Progress, silent
from ident.errors import ComputationError
from ident.inference.draws import arviz
from ident.inference.hamiltonian import HamiltonianMove, log_densities, with_gradient
from ident.inference.laplace import Normal
from ident.inference.posterior import Posterior
from ident.inference.workers import Workers

_ENSEMBLES = 2
_WARM_UP = (10, 15, 20, 15)
"""Steps in each round of tuning. Their draws are discarded."""
_FEWEST_TIMES = 10
"""Each walker must run for this many autocorrelation times."""
_MINOR_PART = 0.25
_POOR_GUIDE = 1.3
"""The spread, in nats, of the posterior over its guide, at which two paths in three are lost."""


@dataclass(frozen=True)
class SamplingReport:
    """How the sampling went, for the worst of the quantities watched."""

    effective_size: float
    autocorrelation_time: float  # steps
    walkers: int
    steps: int
    evaluations: int
    adequate: bool  # False: the budget ran out first


class Sampler:
    """Two emcee ensembles, each evaluated as one batch, that can be run on and on.

    `watch` maps points to the quantities whose effective sample sizes count. If there are none,
    the log density counts. A `guide` is followed for as long as it proves close to the posterior.
    """

    def __init__(
        self,
        posterior: Posterior,
        normal: Normal,
        watch: Callable[[Array], Array],
        seed: int,
        workers: Workers,
        progress: Progress = silent,
        guide: Posterior | None = None,
    ) -> None:
        self.posterior, self.guide, self._watch = posterior, guide, watch
        self._workers, self._progress = workers, progress
        self._rng = np.random.default_rng(seed)
        size = len(normal.mean)
        self._root, self.step, self._length = normal.root, 0.6 / size**0.25, 1.5
        walkers = _ENSEMBLES * (8 if size > 48 else 16)
        scatter = self._rng.standard_normal((walkers, size)) @ normal.root.T
        self._points = normal.mean + scatter * min(1.0, 2 / np.sqrt(size)) * 0.5
        self._points[~np.isfinite(with_gradient(posterior)(self._points)[0])] = normal.mean
        self._evaluations = 0
        self.points = np.empty((walkers, 0, size))
        """Walkers by steps by coordinates. `slopes` and `log_density` match it."""
        self.slopes, self.log_density = self.points.copy(), np.empty((walkers, 0))
        self._watched: list[Array] = []

    def run(self, effective_size: float, budget: int, minor: Sequence[int] = ()) -> SamplingReport:
        """Go on until both tests are met, or `budget` gradients have been evaluated in all.

        The watched quantities numbered in `minor` are waited for with only a part of the budget,
        and the report leaves them out.
        """
        if not self._watched:
            self._warm_up()
            self._keep(50)
        while True:
            walkers, steps = self.log_density.shape
            watched = np.moveaxis(np.concatenate(self._watched, axis=1), 2, 0)
            times = np.array([autocorrelation_time(chains) for chains in watched])
            time = float(np.delete(times, minor).max())
            wanted = max(effective_size / walkers, _FEWEST_TIMES)
            size, adequate = walkers * steps / time, steps >= time * wanted
            self._progress(f"Sampling: effective size {size:.0f} of {effective_size:.0f}")
            needed = wanted * (times.max() if adequate else time)
            allowed = budget * (_MINOR_PART if adequate else 1)
            affordable = int((allowed - self._evaluations) / self._cost)
            if steps >= needed or affordable < 1:
                return SamplingReport(size, time, walkers, steps, self._evaluations, adequate)
            self._keep(min(affordable, steps, max(5, math.ceil(needed) - steps)))

    def _warm_up(self) -> None:
        for turn, steps in enumerate(_WARM_UP):
            self._progress(f"Sampling: warming up ({turn + 1} of {len(_WARM_UP)})")
            points, slopes, values = (x[:, steps // 4 :] for x in self._advance(steps, True))
            self._check_guide(points, values)
            if turn < len(_WARM_UP) - 1:
                # A walker left far behind would hold up every estimate.
                levels = values.mean(axis=1)
                stuck = np.ptp(values, axis=1) == 0
                stuck |= levels < np.median(levels) - 10 - 3 * np.sqrt(points.shape[2])
                if stuck.all():
                    self.step /= 5
                    continue
                self._points[stuck] = self._rng.choice(self._points[~stuck], stuck.sum())
                normal = matched_normal(points[~stuck], slopes[~stuck], self._root)
                spread = np.linalg.solve(normal.root, (_flat(points[~stuck]) - normal.mean).T)
                self._root = normal.root
                self._length = 1.5 * float(np.quantile(spread.std(axis=1), 0.95))

    def _check_guide(self, points: Array, values: Array) -> None:
        if self.guide:
            with np.errstate(invalid="ignore"):
                excess = values.ravel() - log_densities(self.guide, _flat(points))
            self.guide = self.guide if np.std(excess) < _POOR_GUIDE else None

    def _keep(self, steps: int) -> None:
        before = self._evaluations
        points, slopes, values = self._advance(steps, False)
        if steps >= 50 and np.count_nonzero(np.diff(values), axis=1).min() < steps / 40:
            self.guide = None  # a walker is caught where the guide is far out
        self._cost = (self._evaluations - before) / steps
        self.points = np.concatenate([self.points, points], axis=1)
        self.slopes = np.concatenate([self.slopes, slopes], axis=1)
        self.log_density = np.concatenate([self.log_density, values], axis=1)
        watched = self._watch(_flat(points)).reshape(*values.shape, -1)
        self._watched.append(watched if watched.size else values[:, :, None])

    def _advance(self, steps: int, tuning: bool) -> tuple[Array, Array, Array]:
        settings = (self._root, self.step, self._length, tuning)
        jobs = [
            (self.posterior, self.guide, points, settings, steps, int(self._rng.integers(2**32)))
            for points in np.split(self._points, _ENSEMBLES)
        ]
        points, slopes, values, sizes, costs = zip(*self._workers.run(_steps, jobs), strict=True)
        self.step = float(np.exp(np.mean(np.log(sizes))))
        self._evaluations += sum(costs)
        self._points = np.concatenate(points)[:, -1].copy()
        return np.concatenate(points), np.concatenate(slopes), np.concatenate(values)


def _steps(
    posterior: Posterior,
    guide: Posterior | None,
    points: Array,
    settings: tuple,
    steps: int,
    seed: int,
) -> tuple[Array, Array, Array, float, int]:
    density = partial(log_densities, posterior)
    move = HamiltonianMove(with_gradient(guide or posterior), guide is not None, *settings)
    ensemble = emcee.EnsembleSampler(*points.shape, density, moves=move, vectorize=True)
    random_state = np.random.RandomState(seed).get_state()
    start = emcee.State(points, log_prob=density(points), random_state=random_state)
    if not np.isfinite(start.log_prob).all():
        raise ComputationError("the posterior cannot be evaluated at its own mode; try fewer modes")
    ensemble.run_mcmc(start, steps, skip_initial_state_check=True)
    chains = ensemble.get_chain().swapaxes(0, 1)
    slopes = np.stack(move.slopes, axis=1)
    return chains, slopes, ensemble.get_log_prob().T, move.step, move.leaps * len(points)


def matched_normal(points: Array, slopes: Array, guess: Array) -> Normal:
    """The normal whose covariance is the geometric mean of cov(points) and inv(cov(slopes)).

    For a normal posterior the sampling errors of the two cancel, so few draws are needed.
    `guess` is a covariance root that counts for a few draws more.
    """
    points, slopes = _flat(points), _flat(slopes)
    count, size = points.shape
    x, g = np.linalg.solve(guess, (points - points.mean(axis=0)).T), (slopes @ guess).T
    wide, steep = ((each @ each.T + 10 * np.eye(size)) / (count + 10) for each in (x, g))
    factor = np.linalg.cholesky(steep)
    values, vectors = np.linalg.eigh(factor.T @ wide @ factor)
    return Normal(points.mean(axis=0), guess @ np.linalg.solve(factor.T, vectors * values**0.25))


def autocorrelation_time(chains: Array) -> float:
    """Steps for each independent draw, from walkers by steps. Walkers that disagree raise it."""
    if np.ptp(chains) == 0:
        return 1.0
    with np.errstate(all="ignore"):
        return float(np.nanmax([1.0, chains.size / arviz().ess(chains)]))


def _flat(chains: Array) -> Array:
    return chains.reshape(-1, chains.shape[-1])
