"""From a fitted candidate, and perhaps its draws, to the modes that are reported."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from ident.arrays import Array
from ident.inference.estimate import Estimate
from ident.modes import priors
from ident.modes.copies import labels, poles_of
from ident.modes.fit import Fit
from ident.modes.model import ModalModel, mode_variances
from ident.modes.observations import Observations
from ident.modes.parameters import SECOND_ORDER
from ident.modes.result import Mode

BACKGROUND_DAMPING = 0.3
_SKEW = 1.5
"""A rate's posterior leans towards zero: a gamma law has skew 1, a normal one 3."""
LEAST_DAMPING = 1e-3
"""A line surely narrower than this is taken for a forced oscillation that comes and goes."""


def unsteady_lines(found: Fit) -> Array:
    """Which of the complex modes are too narrow to be modes, at the top of their intervals."""
    chart, scales = found.chart, found.chart.scales
    if found.structure.process in SECOND_ORDER or scales.highest_damping <= LEAST_DAMPING:
        return np.zeros(found.structure.complex, dtype=bool)
    where = chart.at.rate[: found.structure.complex, 0]
    spread = np.linalg.norm(chart.basis[:, where].T @ found.normal.root, axis=1)
    upper = chart.inputs(found.normal.mean)[where] + 1.96 * spread
    span = np.log(scales.highest_damping / scales.lowest_damping)
    return scales.lowest_damping * np.exp(span * expit(upper)) < LEAST_DAMPING


def quantities(found: Fit, points: Array, relabel: bool = True) -> Array:
    """Columns of frequencies, damping ratios, time constants, then the sinusoids' frequencies."""
    chart, pairs = found.chart, found.structure.complex
    poles = poles_of(chart, points, pairs)
    if relabel and found.structure.process != "langevin":
        poles = np.take_along_axis(poles, labels(chart, found.normal.mean, points), axis=1)
    damping = -poles.real[:, :pairs] / np.abs(poles[:, :pairs])
    if found.structure.process == "langevin" and pairs:
        blocks = chart.systems(points).blocks
        damping = -blocks[:, 1:, 1] / (2 * blocks[:, :1, 1])
    tones = np.sort(chart.systems(points).tones, axis=1)
    frequencies = poles.imag[:, :pairs] / (2 * np.pi)
    return np.hstack([frequencies, damping, -1 / poles.real[:, pairs:], tones / (2 * np.pi)])


def summarise(
    found: Fit,
    seen: Observations,
    points: Array | None,
    thresholds: Sequence[float],
    as_lines: bool,
    on_channels: Callable[[Array, complex], Array],
) -> tuple[list[Mode], dict[str, Array]]:
    """The modes in reporting order, and the draws of their quantities by name.

    Without `points` the draws are the quantiles of the normal approximation. `on_channels` turns
    a shape on the fitted channels into one on those reported. `as_lines` reports
    `unsteady_lines` as sinusoids.
    """
    model, structure = found.model, found.structure
    pairs, count = structure.complex, len(model.poles)
    if points is None:
        function = partial(quantities, found, relabel=False)
        skews = np.repeat([0, _SKEW, -_SKEW, 0], [pairs, pairs, count - pairs, structure.sinusoids])
        columns, centres = (
            found.normal.marginals(function, skews=skews).T,
            function(found.normal.mean[None])[0],
        )
    else:
        columns = quantities(found, points).T
        centres = np.median(columns, axis=1)
    columns = np.column_stack([centres, columns])
    shares = shares_of(model, seen.scales, seen.step)
    users = seen.units.restore(model)
    shapes = np.hstack([users.shapes * np.sqrt(mode_variances(model)), users.phasors / np.sqrt(2)])
    poles = np.concatenate([model.poles, 2j * np.pi * model.sinusoid_hz])
    low, high = seen.band or (0, np.inf)
    lines = unsteady_lines(found) & as_lines
    entries = []
    for j, pole in enumerate(poles.tolist()):
        if j < pairs and lines[j]:
            coherence = 1 / (2 * np.pi * columns[j] * columns[pairs + j])
            kind, draws = "sinusoid", {"frequency_hz": columns[j], "time_constant_s": coherence}
        elif j < pairs:
            kind, draws = (
                "complex",
                {"frequency_hz": columns[j], "damping_ratio": columns[pairs + j]},
            )
        elif j < count:
            kind, draws = "real", {"time_constant_s": columns[pairs + j]}
        else:
            kind, draws = "sinusoid", {"frequency_hz": columns[pairs + j]}
        estimates = {
            name: replace(Estimate.from_draws(x[1:]), value=float(x[0]))
            for name, x in draws.items()
        }
        draws = {name: x[1:] for name, x in draws.items()}
        damping = draws.get("damping_ratio")
        if kind == "real":
            background = low > 0
        else:
            broad = damping is not None and estimates["damping_ratio"].value > BACKGROUND_DAMPING
            background = broad or not low <= estimates["frequency_hz"].value <= high
        shape = on_channels(shapes[:, j], pole)
        mode = Mode(
            kind,
            led_by_largest(shape),
            float(shares[j]),
            bool(background and structure.process != "langevin"),
            probability_damping_below=(
                {} if damping is None else {x: float(np.mean(damping < x)) for x in thresholds}
            ),
            **estimates,
        )
        entries.append(((mode.background, kind == "real", pole.imag, -pole.real), mode, draws))
    entries.sort(key=lambda entry: entry[0])
    named = {
        f"{name}_{number}": values
        for number, (_, _, draws) in enumerate(entries, 1)
        for name, values in draws.items()
    }
    return [mode for _, mode, _ in entries], named


def led_by_largest(shape: Array) -> Array:
    """The shape turned so that its largest entry has zero phase."""
    largest = shape[np.argmax(np.abs(shape))]
    return shape * largest.conjugate() / abs(largest) + 0.0


def shares_of(model: ModalModel, scales: priors.Scales, step: float) -> Array:
    """Each component's own variance in a standardised model, over the sum of all and the noise.

    Correlated modes can cancel or reinforce, so the record's variance is not that sum.
    """
    visible = priors.visible_fraction(-model.poles.real, model.poles.imag, scales)
    modes = np.sum(np.abs(model.shapes) ** 2, axis=0) * mode_variances(model) * visible
    parts = np.concatenate([modes, np.sum(np.abs(model.phasors) ** 2, axis=0) / 2])
    noise = np.sum(model.noise_sd**2) * (scales.band_high - scales.band_low) * step / np.pi
    return parts / (parts.sum() + noise)
