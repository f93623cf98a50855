"""Intervals for the unknowns, and the groups of them that the data cannot separate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ident.arrays import Array
from ident.fitting.likelihood import FAINT, FilterPosterior
from ident.fitting.search import refined
from ident.fitting.unknowns import PRIOR_SD, Unknown, values_of
from ident.inference.estimate import Estimate
from ident.inference.laplace import Normal, expected_normal, laplace
from ident.inference.optimise import Optimum, maximise
from ident.inference.profiles import SCORE_95, Profile, profile
from ident.inference.workers import Workers
from ident.text import listing

_WIDE = 0.35
"""A coordinate's standard deviation beyond which the Hessian is no guide to its interval."""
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
    """`groups` and `flat` are those of `_inseparable`, and `profiles` are by unknown."""

    point: Array
    mode: Optimum
    normal: Normal
    information: Array
    groups: list[list[int]]
    flat: Array
    profiles: dict[int, Profile]


def summarise(
    posterior: FilterPosterior, start: Array, profiled: bool, workers: Workers
) -> Summary:
    """Intervals are from the Hessian, or from profiles where those are asked for or needed.

    If a profile finds a better fit, the work begins again from there.
    """
    for attempt in range(6):
        posterior.watch("Finding the intervals")
        peak = _examined(posterior, start, profiled, workers)
        best = min(peak.profiles.values(), key=lambda each: each.drops.min(), default=None)
        rising = best is not None and best.drops.min() < -_BETTER
        if best is None or not rising or attempt == 5:
            break
        posterior, start, _ = refined(posterior, best.best)
    unknowns, names = posterior.unknowns, np.array([each.name for each in posterior.unknowns])
    limits = peak.point[:, None] + SCORE_95 * np.outer(_deviations(peak.normal), [-1, 1])
    for i, each in peak.profiles.items():
        limits[i] = each.low, each.high
    groups, opened = [*peak.groups], np.isinf(limits).sum(axis=1)
    warnings = [_sentence(unknowns, group, peak.flat, peak.point) for group in groups]
    for group, spare in _ridges(peak, opened):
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
    if posterior.watch.expired and not peak.mode.converged:
        limits[:] = np.nan
    with np.errstate(invalid="ignore"):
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
    groups, flat = _inseparable(information)
    groups = [group for group in groups if not (len(group) == 1 and group[0] in rough)]
    lost, here = {i for group in groups for i in group}, Normal(point, normal.root)
    doubtful = (_deviations(normal) > _WIDE) | _too_narrow(bare, here) | profiled
    chosen = [i for i in range(len(point)) if i not in lost and (doubtful[i] or i in rough)]
    if chosen and not clock.expired:
        clock(f"Profiling {listing(posterior.unknowns[i].name for i in chosen)}")
        found = workers.run(profile, [(bare, here, i, i in rough) for i in chosen])
    profiles = dict(zip(chosen, found, strict=True)) if chosen and not clock.expired else {}
    return _Peak(point, mode, normal, information, groups, flat, profiles)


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


def _ridges(peak: _Peak, opened: Array) -> list[tuple[list[int], int]]:
    """Groups of unknowns that the data would each determine, but that together can move without
    limit; and how many of each group must be held."""
    size = np.sqrt(np.diag(peak.information))
    alone = size > 1 / _WIDE
    alone[[i for group in peak.groups for i in group]] = False
    chosen = np.flatnonzero(alone)
    values, vectors = np.linalg.eigh(peak.information[np.ix_(chosen, chosen)])
    weak = vectors[:, values < PRIOR_SD**-2 * 4]
    shared = np.abs(weak @ weak.T) > 0.01
    labels = connected_components(shared)[1] if len(chosen) else chosen
    found = []
    for label in np.unique(labels[np.diag(shared)]):
        own = labels == label
        if own.sum() > 1 and opened[chosen[own]].any():
            found.append((chosen[own].tolist(), max(1, round(float(np.sum(weak[own] ** 2))))))
    return found


def _inseparable(information: Array) -> tuple[list[list[int]], Array]:
    """The groups that directions of no information join, and those directions as columns."""
    size = np.sqrt(np.diag(information))
    size = np.where(size > 0, size, 1.0)
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    flat = vectors[:, values < 1e-11]
    shared = np.abs(flat @ flat.T)
    involved = np.sqrt(np.diag(shared))
    joined = (shared > 1e-3 * np.outer(involved, involved)) & np.outer(*[involved > 1e-5] * 2)
    labels = connected_components(joined)[1]
    groups = [np.flatnonzero(labels == x).tolist() for x in np.unique(labels[np.diag(joined)])]
    return groups, flat / size[:, None]


def _sentence(unknowns: Sequence[Unknown], group: list[int], flat: Array, point: Array) -> str:
    names = [unknowns[i].name for i in group]
    if len(group) == 1:
        return f"The data say nothing about {names[0]}, so it has no interval."
    values, slopes, _ = np.array([unknowns[i].value(point[i]) for i in group]).T
    directions = flat[group] * (slopes / np.where(values, values, 1))[:, None]
    bases, sizes, _ = np.linalg.svd(directions)
    spare = int(np.sum(sizes > 1e-6 * sizes[0]))
    powers = bases[:, -1] / (bases[0, -1] or 1)
    seen = ""
    if spare == len(group) - 1 and np.allclose(2 * powers, np.round(2 * powers), atol=1e-4):
        factors = (
            f"{'/' if x < 0 else '*'}{name}{f'**{abs(x):g}' * bool(abs(x) != 1)}"
            for name, x in zip(names, np.round(powers, 1), strict=True)
        )
        with np.errstate(invalid="ignore"):
            product = np.prod(values ** np.round(powers, 1))
        seen = f": only {''.join(factors)[1:]} = {product:.5g} is seen"
    return (
        f"The data cannot separate {listing(names, 20)}{seen}. They have no intervals; "
        f"hold {spare} of them with --fix."
    )
