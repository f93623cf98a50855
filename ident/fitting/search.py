"""Finding the highest of a likelihood's many peaks.

With little or no process noise, a simulation that is slightly too fast soon has nothing in common
with the record, and the likelihood is a field of spikes. So half of the climbs begin with noise
added to every state, whose size is fitted too. The filter then follows the data, as the pieces of
a multiple-shooting fit do, and the noise fades as the parameters come right.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ident.arrays import Array, Progress
from ident.errors import ComputationError
from ident.filters.engines import run_from_start
from ident.filters.rows import as_rows
from ident.fitting.likelihood import MOST_STEPS, SLACK, FilterPosterior
from ident.fitting.unknowns import Unknown
from ident.inference.optimise import Optimum, maximise
from ident.inference.workers import Workers

_SEARCH_ROWS = 3000
"""Of each record, for the climbs from scattered starts. The best go on with all the rows."""
_FIRST_ROUND = 4
_SAME = 0.1
"""Nats within which two climbs have found the same peak."""
_STEP_BIAS = 0.01
"""The squared bias, in standard errors, that the fixed steps may cause."""
_FINEST = 32
"""Steps between rows beyond which only a gross error is worth more."""


@dataclass(frozen=True)
class Found:
    """`heights` is the log density that each climb of the search reached, highest first."""

    posterior: FilterPosterior
    point: Array
    heights: tuple[float, ...]
    step_error: float

    @property
    def agreeing(self) -> int:
        return sum(height > self.heights[0] - _SAME for height in self.heights)


def search(
    posterior: FilterPosterior, starts: int, seed: int, workers: Workers, progress: Progress
) -> Found:
    """Climb from the model's values and from points around them. Stop if the first few agree."""
    short, origin = posterior.shortened(_SEARCH_ROWS), posterior.origin
    with np.errstate(all="ignore"):
        short = _roughly_stepped(short, origin)
        scatter = np.random.default_rng(seed).standard_normal((starts, len(origin)))
        scatter[:2] = 0
        scatter[2 * _FIRST_ROUND :] *= 2.5  # in case the start is orders of magnitude off
        slack = _slack(short)
    jobs = [(short, origin + shift, () if i % 2 else slack) for i, shift in enumerate(scatter)]
    optima: list[Optimum] = []
    for first in range(0, starts, _FIRST_ROUND):
        heights = [each.log_density for each in optima]
        if optima and min(heights) > max(heights) - _SAME:
            break
        progress(f"Fitting: start {first + 1} of up to {starts}")
        bar = max(heights, default=-np.inf) - 5
        optima += workers.run(_climb, [(*job, bar) for job in jobs[first : first + _FIRST_ROUND]])
    optima.sort(key=lambda each: -each.log_density)
    heights = [each.log_density for each in optima]
    if not np.isfinite(heights[0]):
        raise ComputationError(
            f"the {posterior.method.name} filter diverges from every start; give values nearer "
            "the truth with --set, or check them with ident estimate."
        )
    progress("Fitting: refining the best")
    best, posterior = optima[0].point, replace(posterior, step_s=short.step_s)
    if any(len(x.time) > _SEARCH_ROWS for x in posterior.records):
        # The rows left out may rank the peaks otherwise, or be the only ones that say anything.
        others = [x.point for x in optima if -np.inf < x.log_density < heights[0] - _SAME][:2]
        again: list[tuple] = [(posterior, point, (), -np.inf) for point in (best, *others)]
        again.append((posterior, origin, slack, -np.inf))
        best = max(workers.run(_climb, again), key=lambda each: each.log_density).point
    posterior = replace(posterior, step_s=2 * short.step_s)
    for _ in range(6):
        finer, error = _finely_stepped(posterior, best)
        moved = maximise(finer, best, tolerance=1e-3, max_iterations=150)
        best, posterior = moved.point, finer
        if moved.gain < _SAME:
            break
    return Found(posterior, best, tuple(heights), error)


def _finely_stepped(posterior: FilterPosterior, point: Array) -> tuple[FilterPosterior, float]:
    """Halve the step until it no longer moves the estimates. Also gives the error that is left."""
    interval, previous = posterior.usual_interval, np.inf
    count = sum(np.isfinite(x.outputs).sum() for x in posterior.records)
    while True:
        with np.errstate(all="ignore"):
            error, misfit = posterior.step_error(point)
        error *= count / misfit
        # At a switch or an empty tank the error falls slowly, and is not worth chasing far.
        between = interval / posterior.step_s
        tired = between >= _FINEST or (between >= _FINEST / 4 and error > previous / 8)
        finer = replace(posterior, step_s=posterior.step_s / 2)
        if finer.steps > MOST_STEPS:
            return posterior, error
        if not error > (0.01 * count if tired else _STEP_BIAS):
            # A step can be unstable for a fast variance that is zero, which only the slope shows.
            with np.errstate(all="ignore"):
                slope = posterior.evaluate(point[None], keep=True)[1]()
            return posterior if np.isfinite(slope).all() else finer, error
        posterior, previous = finer, error


def simplified(found: Found, plain: FilterPosterior) -> Found:
    """The fit of `plain`, which has fewer unknowns, unless the data clearly need the others."""
    names = [each.name for each in found.posterior.unknowns]
    start = found.point[[names.index(each.name) for each in plain.unknowns]]
    plain = replace(plain, step_s=found.posterior.step_s)
    point = maximise(plain, start, tolerance=1e-3, max_iterations=150).point
    fits = ((found.posterior, found.point), (plain, point))
    with np.errstate(all="ignore"):
        full, less = (replace(x, prior_weight=0).evaluate(at[None])[0][0] for x, at in fits)
    if 2 * (full - less) < chdtri(len(names) - len(point), 1e-3):
        return replace(found, posterior=plain, point=point)
    return found


def _roughly_stepped(posterior: FilterPosterior, point: Array) -> FilterPosterior:
    """Half the step that would do at the start, since the truth may be faster."""
    posterior = replace(posterior, step_s=posterior.usual_interval)
    while 8 * posterior.steps < MOST_STEPS:
        error, misfit = posterior.step_error(point)
        if not error > 1e-3 * misfit:
            break
        posterior = replace(posterior, step_s=posterior.step_s / 2)
    return replace(posterior, step_s=posterior.step_s / 2)


def _slack(posterior: FilterPosterior) -> tuple[Unknown, ...]:
    """A noise intensity for each state that would spread it over its range in 50 rows."""
    report, status = run_from_start(posterior.engine, as_rows(posterior.records[0]))
    path, spread = report.mean[: 10 if status else None], np.ones(len(posterior.model.states))
    if len(path):
        spread = np.median(np.abs(path - np.median(path, axis=0)), axis=0)
        spread = np.maximum(spread, 0.1 * np.std(path[:100], axis=0))
    levels = np.where(spread > 1e-100, spread, 1.0) ** 2 / (50 * posterior.usual_interval)
    first = posterior.engine.graphs.first_extra
    return tuple(Unknown(SLACK, first + i, float(x), low=0.0) for i, x in enumerate(levels))


def _climb(
    posterior: FilterPosterior, point: Array, slack: tuple[Unknown, ...], bar: float
) -> Optimum:
    if slack:
        loose = replace(posterior, unknowns=(*posterior.unknowns, *slack))
        start = np.append(point, loose.origin[len(point) :])
        point = maximise(loose, start, tolerance=0.05, max_iterations=60).point[: len(point)]
    return maximise(posterior, point, tolerance=3e-3, max_iterations=150, must_reach=bar)
