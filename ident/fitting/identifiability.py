"""The groups of unknowns that the data cannot separate."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import connected_components

from ident.arrays import Array
from ident.fitting.likelihood import FilterPosterior
from ident.fitting.unknowns import PRIOR_SD, Unknown, only_noise, only_starts
from ident.text import listing

WIDE = 0.35
"""A coordinate's standard deviation beyond which the Hessian is no guide to its interval."""

Groups = list[list[int]]


def ridges(information: Array, known: Groups, opened: Array) -> list[tuple[list[int], int]]:
    """Groups of unknowns that the data would each determine, but that together can move without
    limit; and how many of each must be held. `opened` counts each unknown's open sides."""
    size = np.sqrt(np.diag(information))
    alone = size > 1 / WIDE
    alone[[i for group in known for i in group]] = False
    chosen = np.flatnonzero(alone)
    values, vectors = np.linalg.eigh(information[np.ix_(chosen, chosen)])
    weak = vectors[:, values < PRIOR_SD**-2 * 4]
    shared = np.abs(weak @ weak.T) > 0.01
    labels = connected_components(shared)[1] if len(chosen) else chosen
    found = []
    for label in np.unique(labels[np.diag(shared)]):
        own = labels == label
        if own.sum() > 1 and opened[chosen[own]].any():
            found.append((chosen[own].tolist(), max(1, round(float(np.sum(weak[own] ** 2))))))
    return found


def inseparable(information: Array) -> tuple[Groups, Array]:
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


def sentence(unknowns: Sequence[Unknown], group: list[int], flat: Array, point: Array) -> str:
    """The warning about one group of `inseparable`, with the product that is seen if any is."""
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


def beyond_one_sinusoid(posterior: FilterPosterior, point: Array) -> list[tuple[list[int], int]]:
    """As `ridges`, for a record that shows only the steady answer to one sinusoid.

    That is an amplitude and a phase for each output, and perhaps a mean. More unknowns than that
    cannot be found, though an uncertain initial state tilts the likelihood to make it seem so.
    """
    model, signals, q = posterior.model, posterior.records[0], posterior.model._timed
    shaping = [
        i
        for i, each in enumerate(posterior.unknowns)
        if not (only_noise(model, each.slot) or only_starts(model, each.slot))
    ]
    time, inputs = signals.time, [x for x in signals.inputs.T if np.ptp(x)]
    outputs = [(time[seen], y[seen]) for y in signals.outputs.T if (seen := ~np.isnan(y)).sum() > 9]
    forced = bool(inputs) or ca.depends_on(model._equations.drift, q.t)
    if len(posterior.records) > 1 or not forced or not 0 < 2 * len(outputs) < len(shaping):
        return []
    cycles = _strongest(*((time, inputs[0]) if inputs else outputs[0]))
    pure = all(_sinusoid(time, x, cycles)[1] < 0.05 * x.var() for x in inputs)
    if not pure or cycles * np.ptp(time) < 1.5:
        return []
    height, shown = 0.0, 0 if inputs else int(_sets_frequency(posterior, point))
    for times, values in outputs:
        mean, left = _sinusoid(times, values, cycles)
        height -= len(times) / 2 * np.log(2 * np.pi * np.e * left + 1e-300)
        shown += 2 + int(len(times) * mean**2 > 16 * left)
    own = posterior.filtered(point, 0)[1].log_density.sum()
    needless = height > own - 3 - len(shaping)
    return [(shaping, len(shaping) - shown)] * bool(needless and len(shaping) > shown)


def _sinusoid(time: Array, values: Array, cycles: float) -> tuple[float, float]:
    """The mean about which a sinusoid of this frequency fits best, and the variance it leaves."""
    angle = 2 * np.pi * cycles * (time - time[0])
    basis = np.column_stack([np.ones_like(angle), np.sin(angle), np.cos(angle)])
    weights = np.linalg.lstsq(basis, values)[0]
    return weights[0], float(np.mean((values - basis @ weights) ** 2))


def _strongest(time: Array, values: Array) -> float:
    """The frequency of the sinusoid that fits best, in cycles for each unit of time."""
    even, step = np.linspace(time[0], time[-1], len(time), retstep=True)
    spectrum = np.fft.rfft(np.interp(even, time, values) - values.mean(), 4 * len(time))
    nearest, spacing = np.argmax(np.abs(spectrum)), 1 / (4 * len(time) * step)
    best = minimize_scalar(
        lambda x: _sinusoid(time, values, (nearest + x) * spacing)[1], bounds=(-2, 2)
    )
    return float((nearest + best.x) * spacing)


def _sets_frequency(posterior: FilterPosterior, point: Array) -> bool:
    """Whether an unknown's effect on the drift grows with time, as that of w in sin(w*t) does."""
    q, time = posterior.model._equations, posterior.records[0].time
    effects = q.function(ca.jacobian(q.drift, q.p)[:, [x.slot for x in posterior.unknowns]])
    p, some = posterior.model_at(point, 0)._vector, np.linspace(time[0], time[-1], 17)
    now, later = (
        np.max([np.abs(effects(1, 1, t + shift, p).full()) for t in some], axis=0)
        for shift in (0, 1e6 * np.ptp(time))
    )
    return bool((later > 1e3 * now).any())
