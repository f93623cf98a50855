"""Finding the highest of a likelihood's many peaks.

With little or no process noise, a simulation that is slightly too fast soon has nothing in common
with the record, and the likelihood is a field of spikes. So half of the climbs begin with noise
added to every state, whose size is fitted too. The filter then follows the data, as the pieces of
a multiple-shooting fit do, and the noise fades as the parameters come right.

Along a lag, the time of an event or a threshold, the likelihood has many peaks, corners or flat
steps, which a gradient cannot cross. Those unknowns are also swept over their whole range.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from ident.arrays import Array
from ident.errors import ComputationError
from ident.filters.diagnosis import failure
from ident.fitting.likelihood import FilterPosterior
from ident.fitting.plans import MOST_STEPS, SLACK
from ident.fitting.unknowns import Unknown, values_of
from ident.fitting.watch import Watch
from ident.inference.optimise import Optimum, maximise
from ident.inference.posterior import finite_or_impossible
from ident.inference.workers import Workers
from ident.sde.interpreted import NOT_FINITE

_SEARCH_ROWS = 3000
"""Of each record, for the climbs from scattered starts. The best go on with all the rows."""
_FIRST_ROUND = 4
_SAME = 0.1
"""Nats within which two climbs have found the same peak."""
_AS_GOOD = 1.92
"""Nats within which another peak belongs in a 95% interval."""
_STEP_BIAS = 0.01
"""The squared bias, in standard errors, that the fixed steps may cause."""
_FINEST = 32
"""Explicit steps between rows beyond which only a gross error is worth more."""
_TIGHTEST = 1e-8
"""Of the tolerances that place implicit steps."""

Inspect = Callable[[FilterPosterior, Array], None]


@dataclass(frozen=True)
class Found:
    """`heights` is the log density that each climb of the search reached, highest first.

    `rivals` holds the unknowns' values at the lower peaks that the data cannot rule out.
    """

    posterior: FilterPosterior
    point: Array
    heights: tuple[float, ...]
    step_error: float
    rivals: tuple[dict[str, float], ...] = ()

    @property
    def agreeing(self) -> int:
        return sum(height > self.heights[0] - _SAME for height in self.heights)


def search(
    posterior: FilterPosterior,
    starts: int,
    seed: int,
    workers: Workers,
    inspect: Inspect | None = None,
) -> Found:
    """Climb from the model's values and from points around them, and refine the best.

    After each round, `inspect` is shown the best point that a climb with added noise has reached.
    """
    with np.errstate(all="ignore"):
        short = _roughly_stepped(posterior.shortened(_SEARCH_ROWS), posterior.origin)
        optima = _climbs(short, starts, seed, workers, inspect)
        if not np.isfinite(optima[0].log_density) and not short.stiff and short.stiff_rule():
            short = replace(short, stiff=True)
            optima = _climbs(short, starts, seed, workers, inspect)
        if posterior.watch.expired and not np.isfinite(optima[0].log_density):
            optima = [maximise(replace(short, watch=Watch()), short.origin, max_iterations=0)]
        heights = tuple(each.log_density for each in optima)
        if not np.isfinite(heights[0]):
            raise ComputationError(_why_none(short))
        posterior.watch("Fitting: refining the best")
        best, posterior = optima[0].point, replace(short, records=posterior.records)
        close = [x.point for x in optima if _SAME < heights[0] - x.log_density < _AS_GOOD]
        if any(len(x.time) > _SEARCH_ROWS for x in posterior.records):
            close = []
            # The rows left out may rank the peaks otherwise, or be the only ones that say anything.
            others = [x.point for x in optima if -np.inf < x.log_density < heights[0] - _SAME][:2]
            again: list[tuple] = [(posterior, point, (), -np.inf) for point in (best, *others)]
            again.append((posterior, posterior.origin, _slack(short), -np.inf))
            best = max((x for x, _ in workers.run(_climb, again)), key=_height).point
        best = _past_corners(posterior, best)
        posterior, best, error = refined(replace(posterior, step_s=2 * short.step_s), best)
    names = [each.name for each in short.unknowns]
    rivals = (dict(zip(names, values_of(short.unknowns, x).tolist(), strict=True)) for x in close)
    return Found(posterior, best, heights, error, tuple(rivals))


def refined(posterior: FilterPosterior, point: Array) -> tuple[FilterPosterior, Array, float]:
    """Shorten the steps and climb, in turns. Gives the error that the steps still cause too."""
    for _ in range(6):
        with np.errstate(all="ignore"):
            posterior, error = _finely_stepped(posterior.sited(point), point)
        moved = _ascend(posterior, point, 1e-3)
        point = moved.point
        if moved.gain < _SAME:
            break
    return posterior, point, error


def simplified(found: Found, plain: FilterPosterior) -> Found:
    """The fit of `plain`, which has fewer unknowns, unless the data clearly need the others."""
    names = [each.name for each in found.posterior.unknowns]
    start = found.point[[names.index(each.name) for each in plain.unknowns]]
    plain = replace(found.posterior, model=plain.model, unknowns=plain.unknowns)
    point = _ascend(plain, start, 1e-3).point
    fits = ((found.posterior, found.point), (plain, point))
    with np.errstate(all="ignore"):
        full, less = (replace(x, prior_weight=0).evaluate(at[None])[0][0] for x, at in fits)
        if 2 * (full - less) < chdtri(len(names) - len(point), 1e-3):
            return replace(found, posterior=plain, point=point)
    return found


def spreads(posterior: FilterPosterior, point: Array) -> Array:
    """How far each state ranges, per root of the time of 50 rows: a noise of its own size."""
    _, report, status = posterior.filtered(point, 0)
    path, spread = report.mean[: 10 if status else None], np.ones(len(posterior.model.states))
    if len(path):
        spread = np.median(np.abs(path - np.median(path, axis=0)), axis=0)
        spread = np.maximum(spread, 0.1 * np.std(path[:100], axis=0))
    return np.where(spread > 1e-100, spread, 1.0) / np.sqrt(50 * posterior.usual_interval)


def _climbs(
    posterior: FilterPosterior, starts: int, seed: int, workers: Workers, inspect: Inspect | None
) -> list[Optimum]:
    """The peaks reached, highest first. The search stops early if the first few agree."""
    origin, slack = posterior.origin, _slack(posterior)
    scatter = np.random.default_rng(seed).standard_normal((starts, len(origin)))
    scatter[:2] = 0
    scatter[2 * _FIRST_ROUND :] *= 2.5  # in case the start is orders of magnitude off
    jobs = [(posterior, origin + x, () if i % 2 else slack) for i, x in enumerate(scatter)]
    optima, loosened = list[Optimum](), list[Optimum]()
    for first in range(0, starts, _FIRST_ROUND):
        heights = [each.log_density for each in optima]
        if optima and (min(heights) > max(heights) - _SAME or posterior.watch.expired):
            break
        posterior.watch(f"Fitting: start {first + 1} of up to {starts}")
        bar = max(heights, default=-np.inf) - 5
        for optimum, loose in workers.run(
            _climb, [(*job, bar) for job in jobs[first : first + _FIRST_ROUND]]
        ):
            optima.append(optimum)
            loosened.append(loose)
        if inspect:
            inspect(posterior, max(loosened, key=_height).point[: len(origin)])
    return sorted(optima, key=_height, reverse=True)


def _climb(
    posterior: FilterPosterior, point: Array, slack: tuple[Unknown, ...], bar: float
) -> tuple[Optimum, Optimum]:
    """The peak reached, and the one reached first with the noise `slack`."""
    loose = None
    if posterior.rough and not (slack and np.array_equal(point, posterior.origin)):
        point = _swept(posterior, point)  # but for the first climb, which trusts the model's values
    if slack:
        noisy = replace(posterior, unknowns=(*posterior.unknowns, *slack))
        start = np.append(point, noisy.origin[len(point) :])
        loose = maximise(noisy, start, tolerance=0.05, max_iterations=60)
        point = loose.point[: len(point)]
    optimum = _ascend(posterior, point, 3e-3, bar)
    return optimum, loose or optimum


def _ascend(
    posterior: FilterPosterior, point: Array, tolerance: float, bar: float = -np.inf
) -> Optimum:
    """Implicit steps shift a little from point to point, so a climb ends on steps that stay."""
    optimum = maximise(posterior, point, tolerance=tolerance, max_iterations=150, must_reach=bar)
    if optimum.log_density > bar and not optimum.converged and _implicit(posterior, optimum.point):
        fixed = replace(posterior, anchor=optimum.point)
        last = maximise(fixed, optimum.point, tolerance=tolerance, max_iterations=30)
        if last.gain < 5:
            return replace(last, gain=optimum.gain + last.gain)
    return optimum


def _swept(posterior: FilterPosterior, point: Array) -> Array:
    """The point with each rough unknown in turn at its best, of values all over its range."""
    interval, point = posterior.usual_interval, point.copy()
    first, last = (
        min(x.time[0] for x in posterior.records),
        max(x.time[-1] for x in posterior.records),
    )
    for i in posterior.rough:
        unknown, grid = posterior.unknowns[i], point[i] + np.linspace(-3, 3, 25)
        if unknown.slot in posterior.model._timed.schedule.timing:
            near = unknown.value(point[i])[0] + interval * (np.arange(-5, 5) + 0.5)
            far = [np.linspace(first, last, 30), np.linspace(0, (last - first) / 4, 30)]
            grid = np.append(grid, unknown.coordinates(np.concatenate([near, *far])))
        for _ in range(3 if unknown.slot in posterior.model._timed.stepped else 1):
            grid = np.append(point[i], np.unique(grid))  # so that a tie leaves it where it is
            trials = np.repeat(point[None], len(grid), axis=0)
            trials[:, i] = grid
            with np.errstate(all="ignore"):
                point[i] = grid[np.argmax(finite_or_impossible(posterior.evaluate(trials)[0]))]
            gaps = np.sort(np.abs(grid - point[i]))
            grid = point[i] + gaps[min(3, len(gaps) - 1)] * np.linspace(-1, 1, 17)
    return point


def _past_corners(posterior: FilterPosterior, point: Array) -> Array:
    """Sweep and climb in turns, while a sweep finds a better point."""
    for _ in range(8 if posterior.rough else 0):
        swept = _swept(posterior, point)
        if np.array_equal(swept, point):
            break
        point = _ascend(posterior, swept, 3e-3).point
    return point


def _roughly_stepped(posterior: FilterPosterior, point: Array) -> FilterPosterior:
    """Half the step that would do at the start, since the truth may be faster."""
    posterior = replace(posterior, step_s=posterior.usual_interval).sited(point)
    rows = sum(len(x.time) for x in posterior.records)
    if posterior.steps > 20 * rows + 2000 and posterior.stiff_rule():  # as on a logarithmic clock
        return replace(posterior, stiff=True)
    (rate,), (slopes,) = posterior.pace(posterior.parameters(point[None], 0))
    rule, turns = posterior.stiff_rule(slopes), rate * posterior.step_s
    # A few explicit steps a row cost less than one of the others.
    if 2 < turns < (np.inf if rule is None else 8 if rule.name == "exact" else 32):
        pieces = min(2 ** np.ceil(np.log2(turns / 2)), MOST_STEPS / 8 / posterior.steps)
        posterior = replace(posterior, step_s=posterior.step_s / max(pieces, 1))
    while 8 * posterior.steps < MOST_STEPS and _explicit(posterior, point):
        error, misfit = posterior.step_error(point)
        if not error > 1e-3 * misfit or (rule and _between(posterior) >= _FINEST / 2):
            break
        posterior = replace(posterior, step_s=posterior.step_s / 2)
    return replace(posterior, step_s=posterior.step_s / 2)


def _finely_stepped(posterior: FilterPosterior, point: Array) -> tuple[FilterPosterior, float]:
    """Shorten the steps until they no longer move the estimates. Also gives the error left."""
    count, previous = sum(np.isfinite(x.outputs).sum() for x in posterior.records), np.inf
    while True:
        error, misfit = posterior.step_error(point)
        error *= count / misfit
        if _explicit(posterior, point):
            # At a switch or an empty tank the error falls slowly, and is not worth chasing far.
            between = _between(posterior)
            tired = between >= _FINEST or (between >= _FINEST / 4 and error > previous / 8)
            finer = replace(posterior, step_s=posterior.step_s / 2)
            spent = finer.steps > MOST_STEPS
            if (spent or between >= 2 * _FINEST) and posterior.stiff_rule():
                finer, spent = replace(posterior, stiff=True), False
        else:
            finer, tired = replace(posterior, tolerance=posterior.tolerance / 10), False
            spent = finer.tolerance < _TIGHTEST
        if spent or posterior.watch.expired:
            return posterior, error
        if not error > (0.01 * count if tired else _STEP_BIAS):
            # A step can be unstable for a fast variance that is zero, which only the slope shows.
            slope = posterior.evaluate(point[None], keep=True)[1]()
            return posterior if np.isfinite(slope).all() else finer, error
        posterior, previous = finer, error


def _slack(posterior: FilterPosterior) -> tuple[Unknown, ...]:
    """A noise intensity for each state that would spread it over its range in 50 rows."""
    origin, first = posterior.origin, posterior.engine.graphs.first_extra
    levels = spreads(posterior, origin) ** 2
    slack = tuple(Unknown(SLACK, first + i, float(x), low=0.0) for i, x in enumerate(levels))
    noisy = replace(posterior, unknowns=(*posterior.unknowns, *slack))
    return slack if _explicit(posterior, origin) or noisy.stiff_rule() else ()


def _why_none(posterior: FilterPosterior) -> str:
    """Why no climb could begin. Only a filter that itself diverges puts the starts in doubt."""
    model, method = posterior.model, posterior.method
    for record in range(len(posterior.records)):
        line, report, status = posterior.filtered(posterior.origin, record)
        if status == NOT_FINITE:
            return (
                f"the {method.name} filter diverges from every start, and from the model's own "
                f"values at {line.time[len(report.mean)]:g} {model.time_unit}; give values nearer "
                "the truth with --set, or check them with ident estimate."
            )
        if status:
            return failure(method, line.time[len(report.mean)], model.time_unit, status)
    return (
        "the fit's integrator cannot follow this model, though its filter runs from these values. "
        "A stiff model may have 9 states if any is uncertain, and else 30; replace its fastest "
        "states by their steady values."
    )


def _height(optimum: Optimum) -> float:
    return optimum.log_density


def _between(posterior: FilterPosterior) -> float:
    return posterior.usual_interval / posterior.step_s


def _explicit(posterior: FilterPosterior, point: Array) -> bool:
    return posterior.rules(posterior.parameters(point[None], 0))[0].name == "explicit"


def _implicit(posterior: FilterPosterior, point: Array) -> bool:
    return posterior.rules(posterior.parameters(point[None], 0))[0].name == "implicit"
