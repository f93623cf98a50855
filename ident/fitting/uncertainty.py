"""Intervals for the unknowns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, chndtrix, lambertw, stdtrit

from ident.arrays import Array
from ident.fitting.identifiability import WIDE, beyond_one_sinusoid, inseparable, ridges, sentence
from ident.fitting.likelihood import FAINT, FilterPosterior
from ident.fitting.search import refined
from ident.fitting.unknowns import only_noise, values_of
from ident.inference.estimate import Estimate
from ident.inference.laplace import Normal, expected_normal, laplace
from ident.inference.optimise import Optimum, maximise
from ident.inference.profiles import SCORE_95, Profile, profile
from ident.inference.workers import Workers
from ident.sde.model import Model
from ident.sde.signals import Signals
from ident.text import listing

_BETTER = 0.2
"""Nats by which a profile must rise above the peak for the fit to move there."""


@dataclass(frozen=True)
class Summary:
    """`point` is the maximum of the likelihood. `mode` and `normal` belong to the posterior.

    `settled` says that the peak was reached, and `hurried` that the time ran out first.
    """

    posterior: FilterPosterior
    point: Array
    mode: Optimum
    normal: Normal
    estimates: dict[str, Estimate]
    profiles: dict[str, Array]
    inseparable: tuple[tuple[str, ...], ...]
    settled: bool
    hurried: bool
    warnings: list[str]


class _Peak(NamedTuple):
    """`groups` and `flat` are those of `inseparable`, and `profiles` are by unknown. `doubtful`
    lists the unknowns that need one."""

    point: Array
    mode: Optimum
    normal: Normal
    information: Array
    groups: list[list[int]]
    flat: Array
    profiles: dict[int, Profile]
    doubtful: list[int]


def summarise(
    posterior: FilterPosterior, start: Array, confirmed: bool, profiled: bool, workers: Workers
) -> Summary:
    """Intervals are from the Hessian, or from profiles where those are asked for or needed.

    If a profile finds a better fit, the work begins again from there. If the time runs out, there
    are intervals only for a peak that a second climb has `confirmed`.
    """
    for attempt in range(6):
        posterior.watch("Finding the intervals")
        peak = _examined(posterior, start, profiled, workers)
        best = min(peak.profiles.values(), key=lambda each: each.drops.min(), default=None)
        rising = best is not None and best.drops.min() < -_BETTER
        if best is None or not rising or attempt == 5:
            break
        posterior, start, _ = refined(posterior, best.points[np.argmin(best.drops)])
    unknowns, names = posterior.unknowns, np.array([each.name for each in posterior.unknowns])
    limits = _limits(posterior, peak)
    groups, opened = [*peak.groups], np.isinf(limits).sum(axis=1)
    warnings = [sentence(unknowns, group, peak.flat, peak.point) for group in groups]
    loose = ridges(peak.information, groups, opened)
    if not (groups or loose):
        loose = beyond_one_sinusoid(posterior, peak.point)
    for group, spare in loose:
        groups.append(group)
        warnings.append(
            f"These data cannot separate {listing(names[group], 20)}: very different values fit "
            f"equally well. They have no intervals; hold {spare} of them with --fix, or use an "
            "input with more frequencies in it."
        )
    lost = [i for group in groups for i in group]
    opened[lost] = 0
    spiked = np.isin(np.arange(len(names)), posterior.rough) & _spiked(peak, len(names))
    remarks = {
        "The data hardly determine {}: no interval is given.": opened == 2,
        "The data limit {} on one side only.": opened == 1,
        "The likelihood jumps about with {}, so no interval is given; round off the switch that "
        "it moves, as with tanh.": spiked,
    }
    warnings += [text.format(listing(names[x], 20)) for text, x in remarks.items() if x.any()]
    warnings += ["Profiles keep finding better fits; raise --starts."] * bool(rising)
    limits[[*lost, *np.flatnonzero((opened == 2) | spiked)]] = np.nan
    limits[[i for i in peak.doubtful if i not in peak.profiles]] = np.nan
    if posterior.watch.expired and not (peak.mode.converged and confirmed):
        limits[:] = np.nan
    with np.errstate(invalid="ignore", over="ignore"):
        ends = np.sort(values_of(unknowns, limits.T), axis=0)
    values = np.vstack([values_of(unknowns, peak.point), ends]).T.tolist()
    return Summary(
        posterior=posterior,
        point=peak.point,
        mode=peak.mode,
        normal=peak.normal,
        estimates={x.name: Estimate(*row) for x, row in zip(unknowns, values, strict=True)},
        profiles={
            unknowns[i].name: np.array([unknowns[i].value(each.positions)[0], each.drops])
            for i, each in peak.profiles.items()
        },
        inseparable=tuple(tuple(names[group].tolist()) for group in groups),
        settled=peak.mode.converged or bool(posterior.rough),
        hurried=posterior.watch.expired,
        warnings=warnings,
    )


def beside_rivals(summary: Summary, rivals: Sequence[Mapping[str, float]]) -> Summary:
    """With no interval for a parameter that another peak, about as high, puts well outside it.

    Initial states keep theirs, since an angle and the same angle a turn later are one state.
    """
    split = [
        name
        for name, x in summary.estimates.items()
        if ".initial" not in name
        and any(max(x.low - other[name], other[name] - x.high) > x.high - x.low for other in rivals)
    ]
    if not split:
        return summary
    opened = {name: Estimate(summary.estimates[name].value, np.nan, np.nan) for name in split}
    warning = (
        f"Very different values of {listing(split, 20)} fit about as well, so no interval is given."
    )
    return replace(
        summary, estimates=summary.estimates | opened, warnings=[warning, *summary.warnings]
    )


def _examined(posterior: FilterPosterior, start: Array, profiled: bool, workers: Workers) -> _Peak:
    """The peak near `start`, its curvature, and the profiles that the curvature cannot replace."""
    rough, clock = posterior.rough, posterior.watch
    fixed = replace(posterior, anchor=start, watch=clock.unlimited())
    if clock.expired:
        mode = maximise(fixed, start, tolerance=0.1, max_iterations=0)
        normal = expected_normal(fixed, start)
    else:
        mode, normal = laplace(fixed, start)
    if rough:  # a Hessian taken across a corner is far too sharp
        expected = expected_normal(fixed, mode.point)
        normal = expected if (_deviations(expected) > 1.2 * _deviations(normal)).any() else normal
    bare = replace(posterior, prior_weight=FAINT)
    point = maximise(bare, mode.point, tolerance=1e-5, max_iterations=200).point
    with np.errstate(all="ignore"):
        around = replace(fixed, anchor=point)
        information = np.nan_to_num(around.information(point, central=True))
    groups, flat = inseparable(information)
    groups = [group for group in groups if not (len(group) == 1 and group[0] in rough)]
    lost, here = {i for group in groups for i in group}, Normal(point, normal.root)
    doubtful = (_deviations(normal) > WIDE) | _too_narrow(bare, here) | profiled
    chosen = [i for i in range(len(point)) if i not in lost and (doubtful[i] or i in rough)]
    if chosen and not clock.expired:
        clock(f"Profiling {listing(posterior.unknowns[i].name for i in chosen)}")
        found = workers.run(profile, [(bare, here, i, i in rough) for i in chosen])
    profiles = dict(zip(chosen, found, strict=True)) if chosen and not clock.expired else {}
    return _Peak(point, mode, normal, information, groups, flat, profiles, chosen)


def _limits(posterior: FilterPosterior, peak: _Peak) -> Array:
    """Each unknown's interval, in its coordinate.

    A Hessian's interval is stretched over the fits that the others' profiles found nearly as good:
    it cannot see a ridge that ends at a cliff.
    """
    covariance = peak.normal.root @ peak.normal.root.T
    low, high = peak.point + SCORE_95 * np.outer([-1, 1], _deviations(peak.normal))
    for i, each in peak.profiles.items():
        inside = each.drops < SCORE_95**2 / 2
        left = np.maximum(np.diag(covariance) - covariance[i] ** 2 / covariance[i, i], 0)
        reach = np.sqrt(np.outer(SCORE_95**2 - 2 * np.maximum(each.drops[inside], 0), left))
        low = np.vstack([low, each.points[inside] - reach]).min(axis=0)
        high = np.vstack([high, each.points[inside] + reach]).max(axis=0)
    for i, each in peak.profiles.items():
        low[i], high[i] = each.low, each.high
    limits = _for_few_values(posterior, peak, np.column_stack([low, high]))
    return _for_curved_inputs(posterior, peak, limits)


def _for_few_values(posterior: FilterPosterior, peak: _Peak, limits: Array) -> Array:
    """A noise level that is fitted to few values comes out too low, and is itself uncertain. So the
    limits are widened by as much as makes them exact for a linear regression."""
    point, profiled = peak.point[:, None], np.isin(range(len(peak.point)), list(peak.profiles))
    noise = np.array([only_noise(posterior.model, each.slot) for each in posterior.unknowns])
    if not noise.any():
        return limits
    count = sum(int(np.isfinite(each.outputs).sum()) for each in posterior.records)
    spare = count - np.sum(~noise)
    by_profile = np.sqrt(count * np.expm1(SCORE_95**2 / count))
    stretch = (
        stdtrit(spare, 0.975) * np.sqrt(count / spare) / np.where(profiled, by_profile, SCORE_95)
    )
    limits = point + (limits - point) * np.where(noise, 1, stretch)[:, None]
    by_profile = -np.log(-lambertw(-np.exp(-1 - SCORE_95**2 / count)).real) / 2
    reached = np.where(profiled, by_profile, SCORE_95 / np.sqrt(2 * count))
    limits[:, 1] += noise * (np.log(count / chdtri(spare, 0.975)) / 2 - reached)
    return limits


def _for_curved_inputs(posterior: FilterPosterior, peak: _Peak, limits: Array) -> Array:
    """Straight lines between the samples of a smooth input cut its corners, which biases the fit.
    The limits become the narrowest that hold 95% whether the input was straight or curved."""
    records = tuple(_uncut(posterior.model, each) for each in posterior.records)
    if all(x is y for x, y in zip(records, posterior.records, strict=True)):
        return limits
    fixed = replace(posterior, anchor=peak.point, watch=posterior.watch.unlimited())
    with np.errstate(all="ignore"):
        straight, curved = (
            x.evaluate(peak.point[None], keep=True)[1]()[0]
            for x in (fixed, replace(fixed, records=records))
        )
        half = peak.normal.root @ (peak.normal.root.T @ (curved - straight)) / 2
        sd = np.ptp(limits, axis=1) / (2 * SCORE_95)
        more = sd * (np.sqrt(chndtrix(0.95, 1, (half / sd) ** 2)) - SCORE_95)
        moved = limits + half[:, None] + np.outer(more, [-1, 1])
    return np.where(np.isfinite(moved), moved, limits)


def _uncut(model: Model, signals: Signals) -> Signals:
    """With each smooth, linear input moved so that its lines have the area of its curve."""
    channels, widths = model._timed.schedule.channels, np.diff(signals.time)
    chosen = [
        i
        for i, x in enumerate(signals.inputs.T)
        if channels[i].hold == "linear" and looks_smooth(x)
    ]
    if not chosen:
        return signals
    inputs, before, after = signals.inputs.copy(), widths[:-1, None], widths[1:, None]
    bends = np.diff(np.diff(inputs[:, chosen], axis=0) / widths[:, None], axis=0)
    inputs[1:-1, chosen] -= bends * (before**3 + after**3) / (6 * (before + after) ** 2)
    return replace(signals, inputs=inputs)


def looks_smooth(values: Array) -> bool:
    """Whether it changes on most rows, and by little beside its whole range."""
    changes = np.diff(values)
    if len(changes) < 5 or np.mean(changes != 0) < 0.3:
        return False
    return bool(np.mean(changes**2) < np.var(values))


def _deviations(normal: Normal) -> Array:
    return np.linalg.norm(normal.root, axis=1)


def _too_narrow(posterior: FilterPosterior, normal: Normal) -> Array:
    """Whether, at an end of each Hessian interval, the likelihood has fallen by under half of what
    it should. A profile can only be higher still."""
    reach = SCORE_95 * (normal.root @ normal.root.T) / _deviations(normal)[:, None]
    with np.errstate(all="ignore"):
        points = normal.mean + np.vstack([np.zeros(len(reach)), reach, -reach])
        peak, *ends = np.concatenate([posterior.evaluate(x[None])[0] for x in points])
        return (peak - np.reshape(ends, (2, -1)) < SCORE_95**2 / 4).any(axis=0)


def _spiked(peak: _Peak, count: int) -> Array:
    """Whether each profile falls off a cliff on both sides at once."""
    widths = np.array(
        [
            peak.profiles[i].high - peak.profiles[i].low if i in peak.profiles else 1
            for i in range(count)
        ]
    )
    return widths < 1e-3 * _deviations(peak.normal)
