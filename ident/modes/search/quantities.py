"""The frequencies, damping ratios and time constants at points of a candidate's posterior."""

from functools import partial

import numpy as np

from ident.arrays import Array
from ident.modes.model.symmetries import labels, poles_of
from ident.modes.search.fit import Fit

BACKGROUND_DAMPING = 0.3
_SKEW = 1.5
"""A rate's posterior leans towards zero: a gamma law has skew 1, a normal one 3."""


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


def quantiles(found: Fit) -> Array:
    """Columns as in `quantities`, each of evenly spaced quantiles of the normal approximation."""
    counts = found.structure
    skews = np.repeat([0, _SKEW, -_SKEW, 0], [counts.complex] * 2 + [counts.real, counts.sinusoids])
    if found.chart.signed:  # the damping's coordinate is then nearly the damping itself
        skews[: 2 * counts.complex] = 0
    return found.normal.marginals(partial(quantities, found, relabel=False), skews=skews)


def is_background(frequency_hz: float, damping: float, band: tuple[float, float] | None) -> bool:
    """Whether a component only shapes the spectrum. One with no damping ratio is given 0."""
    low, high = band or (0, np.inf)
    return bool(damping > BACKGROUND_DAMPING or not low <= frequency_hz <= high)


def minor_columns(found: Fit, band: tuple[float, float] | None) -> list[int]:
    """The columns of real and background modes, unless there are no others.

    Such modes often trade places along a ridge, which a sampler crosses only slowly.
    """
    pairs, real = found.structure.complex, found.structure.real
    background = [
        j
        for j, pole in enumerate(found.model.poles[:pairs])
        if is_background(pole.imag / (2 * np.pi), -pole.real / abs(pole), band)
    ]
    if len(background) == pairs:
        return []
    return [*background, *(pairs + j for j in background), *range(2 * pairs, 2 * pairs + real)]
