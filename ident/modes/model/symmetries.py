"""Counting the copies of a posterior mode, so that the evidence takes in each one once.

The same data density recurs with the modes in another order, with a source's sign reversed, and
with zeros mirrored. The first two copies weigh the same as the original; a mirror image does not.
"""

import itertools
import math

import numpy as np

from ident.arrays import Array
from ident.inference.laplace import Normal
from ident.modes.model import priors
from ident.modes.model.coordinates import Chart
from ident.modes.model.forcing_rank import Zeros
from ident.modes.model.modal_form import ModalForm
from ident.modes.model.parameters import SECOND_ORDER

_MOST_EXAMINED, _MOST_MIRRORS = 250, 8
"""Draws whose zeros are found, and mirror images weighed for each. The rest are sampled."""


def log_copies_at_mode(chart: Chart, normal: Normal) -> float:
    """What to add to Laplace's log evidence. A copy that overlaps the mode counts for less."""
    total = _log_orderings(chart) - _log_overlap(chart, normal)
    if not len(chart.pivots):
        return total
    model, factor = chart.model(normal.mean), chart.factors(normal.mean[None])[0]

    def apart(image: Array) -> float:
        point = _point_with(chart, normal.mean, factor, image, model.mode_of_state)
        return (
            math.erf(normal.distance(point[None])[0] / math.sqrt(8)) if point is not None else 1.0
        )

    signs = np.sign(factor[chart.pivots, np.arange(len(chart.pivots))])
    reverse_last = np.append(np.ones(len(signs) - 1), -1)
    total += (len(signs) - 1) * math.log(2) + math.log1p(apart(factor * reverse_last))
    if zeros := _zeros(model, factor):
        for group in zeros.groups():
            image, log_weight = _mirror_image(chart, model, factor, zeros, group)
            if np.isfinite(image).all():
                rotation, triangle = np.linalg.qr(image[chart.pivots].T)
                image = image @ rotation * np.sign(np.diag(triangle)) * signs
                # The Jacobian has an integrable spike where two zeros meet.
                total += math.log1p(math.exp(min(log_weight, 1.0)) * apart(image))
    return total


def log_copies_of_draws(
    chart: Chart, mode: Array, points: Array, rng: "np.random.Generator"
) -> Array:
    """For each draw, the log weight of all its copies, or -inf if another copy stands for it.

    The copy that stands for the rest has its modes matched to those at `mode`, positive pivots and
    minimum phase. The evidence is the sampled mass times the mean of these weights.
    """
    matched = labels(chart, mode, points)
    weights = np.where((np.diff(matched) == 1).all(axis=1), _log_orderings(chart), -np.inf)
    if not len(chart.pivots):
        return weights
    factors = chart.factors(points)
    positive = (factors[:, chart.pivots, np.arange(len(chart.pivots))] > 0).all(axis=1)
    log_copies = _log_orderings(chart) + len(chart.pivots) * math.log(2)
    weights = np.where(positive & np.isfinite(weights), log_copies, -np.inf)
    if chart.structure.states <= chart.channels:
        return weights
    standing = np.flatnonzero(np.isfinite(weights))
    examined = standing[:: len(standing) // _MOST_EXAMINED + 1]
    weights[standing] = -np.inf
    for i in examined:
        model = chart.model(points[i])
        zeros = _zeros(model, factors[i])
        if zeros is None or (zeros.values.real > 0).any():
            continue
        groups = zeros.groups()
        others = 2 ** len(groups) - 1
        codes = (
            range(1, others + 1)
            if others <= _MOST_MIRRORS
            else rng.integers(others, size=_MOST_MIRRORS) + 1
        )
        images = []
        for code in codes:
            chosen = itertools.chain(*(group for k, group in enumerate(groups) if code >> k & 1))
            images.append(_mirror_image(chart, model, factors[i], zeros, list(chosen))[1])
        weights[i] = log_copies + math.log1p(others * np.mean(np.exp(images)))
        weights[i] += math.log(len(standing) / len(examined))
    return weights


def poles_of(chart: Chart, points: Array, pairs: int) -> Array:
    """Each point's poles, with its first `pairs` blocks read as complex modes."""
    blocks = chart.systems(points).blocks.reshape(len(points), -1, 2, 2)
    poles = np.einsum("pbii->pbi", blocks) + 0j
    centre, half = poles.mean(axis=2), (poles[:, :, 0] - poles[:, :, 1]) / 2
    coupling = blocks[:, :, 0, 1] * blocks[:, :, 1, 0]
    root = np.sqrt((half**2 + coupling).real + 0j)
    coupled = centre[:, :, None] + root[:, :, None] * [1, -1]
    poles = np.where(coupling[:, :, None] != 0, coupled, poles)
    real = poles[:, pairs:].reshape(len(points), -1)[:, : chart.structure.states - 2 * pairs]
    return np.concatenate([poles[:, :pairs, 0], real], axis=1)


def labels(chart: Chart, mode: Array, points: Array) -> Array:
    """For each draw, which of its modes answers to each mode at the posterior's own mode.

    Modes are matched on pole and shape together, since close modes often differ only in shape.
    """
    from scipy.optimize import linear_sum_assignment

    structure = chart.structure
    pairs, count = structure.complex, structure.complex + structure.real
    if structure.process in SECOND_ORDER:
        if structure.process == "filtered-ou":
            order = np.argsort(points[:, :2] + chart.origin[chart.at.rate[:, 0]], axis=1)
            return order if np.diff(mode[:2] + chart.origin[chart.at.rate[:, 0]]) > 0 else 1 - order
        return np.tile(np.arange(count), (len(points), 1))
    everything = np.vstack([mode, points])
    poles, columns = poles_of(chart, everything, pairs), chart.systems(everything).shapes
    turning = columns[:, :, 0 : 2 * pairs : 2] - 1j * columns[:, :, 1 : 2 * pairs : 2]
    shapes = np.concatenate([turning, columns[:, :, 2 * pairs : structure.states]], axis=2)
    own, drawn = poles[0][:, None], poles[1:, None, :]
    costs = np.abs(drawn - own) ** 2 / (drawn.real * own.real)
    costs += 8 * (1 - np.abs(shapes[0].conj().T @ shapes[1:]) ** 2)
    costs[:, :pairs, pairs:] = costs[:, pairs:, :pairs] = np.inf
    matched = [linear_sum_assignment(cost)[1] for cost in costs]
    return np.reshape(matched, (len(points), count))


def _log_orderings(chart: Chart) -> float:
    structure = chart.structure
    real = 0 if structure.process == "langevin" else structure.real
    return sum(math.lgamma(n + 1) for n in (real, structure.complex, structure.sinusoids))


def _log_overlap(chart: Chart, normal: Normal) -> float:
    """How many orderings the normal approximation already covers, as a logarithm.

    Two modes that the data cannot tell apart are counted in both orders by it.
    """
    at, pairs = chart.at, chart.structure.complex
    if chart.structure.process == "langevin":
        return 0.0
    centre, spread = chart.inputs(normal.mean), chart.basis.T @ normal.root
    shapes = chart.model(normal.mean).shapes
    total = 0.0
    for first, where in ((0, at.omega[:, 0]), (pairs, at.rate[pairs:, 0])):
        for i in range(len(where)):
            covered = 1.0
            for j in range(i):
                gap = centre[where[i]] - centre[where[j]]
                distance = gap**2 / np.sum((spread[where[i]] - spread[where[j]]) ** 2)
                if (
                    distance < 50
                    and chart.channels > 1
                    and chart.structure.process != "filtered-ou"
                ):
                    modes = [first + i, first + j]
                    states = [
                        k for n in modes for k in ([2 * n, 2 * n + 1] if n < pairs else [pairs + n])
                    ]
                    unlike = 1 - abs(np.vdot(*shapes[:, modes].T)) ** 2
                    distance += (
                        unlike * (chart.channels - 1) / np.sum(spread[at.shape[states]] ** 2)
                    )
                covered += math.erfc(math.sqrt(max(distance, 0) / 2))
            total += math.log(covered)
    return total


def _zeros(model: ModalForm, factor: Array) -> Zeros | None:
    if len(factor) <= len(model.shapes):
        return None
    try:
        return Zeros.of(model.drift, model.observation, factor)
    except np.linalg.LinAlgError:
        return None


def _mirror_image(
    chart: Chart, model: ModalForm, factor: Array, zeros: Zeros, chosen: list[int]
) -> tuple[Array, float]:
    """The mirrored factor, and the log of its posterior weight over the original's."""
    try:
        image, log_jacobian = zeros.mirrored(factor, chosen)
    except np.linalg.LinAlgError:
        return factor, -np.inf
    owner, scales = model.mode_of_state, chart.scales
    states, rates = np.bincount(owner), -model.poles.real
    before, after = (_log_lengths(each, owner) for each in (factor, image))
    visible = priors.visible_fraction(rates, model.poles.imag, scales)
    offset = 0.5 * np.log(visible / (2 * rates * states * chart.channels * priors.AMPLITUDE**2))
    spread = priors.LOG_SPREAD * scales.width
    log_ratio = ((before + offset) ** 2 - (after + offset) ** 2) / (2 * spread**2)
    log_ratio -= states * factor.shape[1] * (after - before)
    return image, float(np.nan_to_num(log_jacobian + log_ratio.sum(), nan=-np.inf))


def _log_lengths(factor: Array, owner: Array) -> Array:
    return 0.5 * np.log(np.bincount(owner, np.sum(factor**2, axis=1)))


def _point_with(
    chart: Chart, point: Array, factor: Array, image: Array, owner: Array
) -> Array | None:
    """`point` with another triangular factor; None where a sign puts that outside the chart."""
    inputs, at = chart.inputs(point), chart.at
    lengths = _log_lengths(image, owner)
    inputs[at.size[:, 0]] += lengths - _log_lengths(factor, owner)
    direction, anchor = image / np.exp(lengths)[owner, None], inputs[at.forcing_anchor]
    cosine = np.bincount(owner, np.sum(direction * anchor, axis=1))[owner, None]
    if cosine.min() < -0.999:
        return None
    inputs[at.forcing] = 2 * (direction - cosine * anchor) / (1 + cosine)
    return chart.basis @ (inputs - chart.origin)
