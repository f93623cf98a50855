"""Intervals for the unknowns, and the groups of them that the data cannot separate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ident.arrays import Array, Progress
from ident.fitting.likelihood import FAINT, FilterPosterior
from ident.fitting.unknowns import Unknown, values_of
from ident.inference.estimate import Estimate
from ident.inference.laplace import Normal, laplace
from ident.inference.optimise import Optimum, maximise
from ident.inference.profiles import SCORE_95, profile
from ident.inference.workers import Workers
from ident.text import listing

_WIDE = 0.35
"""A coordinate's standard deviation beyond which the Hessian is no guide to its interval."""


@dataclass(frozen=True)
class Summary:
    """`point` is the maximum of the likelihood. `mode` and `normal` belong to the posterior."""

    point: Array
    mode: Optimum
    normal: Normal
    estimates: dict[str, Estimate]
    profiles: dict[str, Array]
    inseparable: tuple[tuple[str, ...], ...]
    warnings: list[str]


def summarise(
    posterior: FilterPosterior, start: Array, profiled: bool, workers: Workers, progress: Progress
) -> Summary:
    """Intervals are from the Hessian, or from profiles where those are asked for or needed."""
    progress("Finding the intervals")
    unknowns, names = posterior.unknowns, [each.name for each in posterior.unknowns]
    mode, normal = laplace(posterior, start)
    bare = replace(posterior, prior_weight=FAINT)
    point = maximise(bare, mode.point, tolerance=1e-5, max_iterations=200).point
    with np.errstate(all="ignore"):
        information = np.nan_to_num(posterior.information(point, central=True))
    groups, flat = _inseparable(information)
    lost = {i for group in groups for i in group}
    sd = np.linalg.norm(normal.root, axis=1)
    limits = point[:, None] + SCORE_95 * np.outer(sd, [-1, 1])
    chosen = [i for i in range(len(point)) if i not in lost and (profiled or sd[i] > _WIDE)]
    if chosen:
        progress(f"Profiling {listing(names[i] for i in chosen)}")
    found = workers.run(profile, [(bare, Normal(point, normal.root), i) for i in chosen])
    warnings = [_sentence(unknowns, group, flat, point) for group in groups]
    profiles = {}
    for i, each in zip(chosen, found, strict=True):
        limits[i] = each.low, each.high
        profiles[names[i]] = np.array([unknowns[i].value(each.positions)[0], each.drops])
        if each.drops.min() < -0.5:
            warnings.append(f"The profile of {names[i]} found a better fit; raise --starts.")
    opened = np.isinf(limits).sum(axis=1)
    if (opened == 2).any():
        vague = listing(np.array(names)[opened == 2], 20)
        warnings.append(f"The data hardly determine {vague}: no interval is given.")
    if (opened == 1).any():
        sided = listing(np.array(names)[opened == 1], 20)
        warnings.append(f"The data limit {sided} on one side only.")
    limits[[*lost, *np.flatnonzero(opened == 2)]] = np.nan
    with np.errstate(invalid="ignore"):
        ends = np.sort(values_of(unknowns, limits.T), axis=0)
    values = np.vstack([values_of(unknowns, point), ends]).T.tolist()
    estimates = {name: Estimate(*row) for name, row in zip(names, values, strict=True)}
    named = tuple(tuple(names[i] for i in group) for group in groups)
    return Summary(point, mode, normal, estimates, profiles, named, warnings)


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
