"""From fitted groups and tones to the modes that are reported."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ident.arrays import Array
from ident.inference.estimate import Estimate
from ident.inference.laplace import Normal
from ident.modes.findings import Mode
from ident.modes.groups.assembly import standard_deviations
from ident.modes.groups.counting import chance
from ident.modes.groups.fit import GroupFit
from ident.modes.groups.posterior import WindowPosterior
from ident.modes.groups.search import Group
from ident.modes.groups.spectrum import Spectrum
from ident.modes.groups.survey import Survey
from ident.modes.groups.tones import Tone
from ident.modes.options import Options
from ident.modes.peaks import Peak
from ident.modes.search import envelopes
from ident.modes.search.forced_lines import LEAST_DAMPING, machine_lines
from ident.modes.search.pruning import Components
from ident.modes.shapes.uncertainty import NORMAL_95, in_phase_with_largest

_SKEW = 1.5
"""A rate's posterior leans towards zero: a gamma law has skew 1, a normal one 3."""
_FLANKS = 8
"""Rates on each side of a peak, over which the channels' residuals are taken to be alike."""


def quantities(posterior: WindowPosterior, points: Array) -> Array:
    """Columns of the group's centres, then of its damping ratios."""
    centres, rates = (x[:, : posterior.size] for x in posterior.poles(points))
    return np.hstack([centres, rates / np.hypot(centres, rates)])


def quantiles(found: GroupFit) -> Array:
    """The centre of each of `quantities`, then evenly spaced quantiles of its posterior."""
    function = partial(quantities, found.posterior)
    skews = np.repeat([0, _SKEW], found.posterior.size)
    normal = Normal(found.point, found.normal.root * widening(found))
    return np.vstack([function(found.point[None]), normal.marginals(function, skews=skews)])


def widening(found: GroupFit) -> float:
    """The factor on the posterior's width where the window's model plainly misses a peak."""
    misfits = (found.misfit(j) for j in range(found.posterior.size))
    return float(
        np.sqrt(max(1.0, *(ratio for ratio, spread in misfits if ratio > 1 + 2 * spread), 1))
    )


def reported(
    groups: Sequence[Group],
    columns: Sequence[Array],
    chosen: Sequence[Peak],
    survey: Survey,
    options: Options,
) -> dict[Peak | Tone, Mode]:
    """The chosen peaks and the tones as modes by frequency, on the scaled channels.

    `columns` holds each group's `quantiles`, or draws in their place. Peaks that draw one machine
    line become one sinusoid, and so does a peak that is surely too sharp for a mode.
    """
    spectrum, thresholds = survey.spectrum, options.damping_thresholds
    modes: dict[Peak | Tone, Mode] = {x: _mode_of_tone(x, spectrum) for x in survey.tones}
    drawn, sharp = {}, []
    for group, own in zip(groups, columns, strict=True):
        for j, peak in enumerate(group.peaks):
            if peak in chosen:
                hz, damping = own[:, j] / spectrum.duration, own[:, len(group.peaks) + j]
                drawn[peak], error = (hz, damping), _shape_error(group.fit, j)
                modes[peak] = _mode_of_peak(peak, error, hz, damping, spectrum, thresholds)
                sharp += [[peak]] * bool(np.quantile(damping[1:], 0.975) < LEAST_DAMPING)
    lines = _machine_lines(chosen, spectrum) if options.as_lines else []
    lines += [x for x in sharp if options.as_lines and not any(x[0] in line for line in lines)]
    for line in lines:
        hz, damping = np.transpose([drawn[x] for x in line], (1, 0, 2))
        modes[line[0]] = _as_sinusoid([modes.pop(x) for x in line], hz, damping)
    return dict(sorted(modes.items(), key=lambda item: float(item[1].frequency_hz or 0)))


def _mode_of_peak(
    peak: Peak,
    error: Array,
    hz: Array,
    damping: Array,
    spectrum: Spectrum,
    thresholds: Sequence[float],
) -> Mode:
    shape = standard_deviations(peak, spectrum)
    return Mode(
        "complex",
        shape,
        share=float(np.vdot(shape, shape).real),
        frequency_hz=_estimate(hz),
        damping_ratio=_estimate(damping),
        probability_damping_below={x: float(np.mean(damping[1:] < x)) for x in thresholds},
        probability=chance(peak.support),
        probability_growing=0.0,
        shape_error=standard_deviations(replace(peak, shape=error), spectrum),
    )


def _machine_lines(peaks: Sequence[Peak], spectrum: Spectrum) -> list[list[Peak]]:
    if not peaks:
        return []
    unit, places = 2 * np.pi / spectrum.duration, np.arange(1, len(spectrum.values))
    poles = unit * np.array([complex(-x.rate, x.centre) for x in peaks])
    shapes = np.transpose([x.shape for x in peaks])
    rates = np.maximum(-poles.real, 2 / spectrum.duration)
    parts = Components(poles, rates, shapes, np.sum(np.abs(shapes) ** 2, axis=0))
    centred = spectrum.values[1:] * np.where(places % 2, -1, 1)[:, None]
    lines = machine_lines(
        parts, envelopes.Spectrum(unit * places, centred, spectrum.duration), len(peaks)
    )
    return [[peaks[j] for j in line] for line in lines]


def _as_sinusoid(parts: Sequence[Mode], hz: Array, damping: Array) -> Mode:
    """The centre of the line that these modes draw, and how long it keeps its phase."""
    first, shares = parts[0], [x.share for x in parts]
    centre = np.average(hz, axis=0, weights=shares)
    width = np.average(np.hypot(hz * damping, hz - centre), axis=0, weights=shares)
    scale = np.sqrt(sum(shares) / first.share)
    assert first.shape_error is not None
    return Mode(
        "sinusoid",
        scale * first.shape,
        sum(shares),
        frequency_hz=_estimate(centre),
        time_constant_s=_estimate(1 / (2 * np.pi * width)),
        probability=max(x.probability or 0 for x in parts),
        shape_error=scale * first.shape_error,
    )


def _mode_of_tone(tone: Tone, spectrum: Spectrum) -> Mode:
    hz = (tone.centre + NORMAL_95 * tone.error * np.array([0, -1, 1])) / spectrum.duration
    shape, error = tone.phasors / np.sqrt(2), np.diag(tone.scatter / 2)
    return Mode(
        "sinusoid",
        shape,
        share=float(np.vdot(shape, shape).real),
        frequency_hz=Estimate(*hz.tolist()),
        probability=1.0,
        shape_error=np.hstack([error, 1j * error]),
    )


def in_user_units(mode: Mode, scale: Array, positions: Sequence[int], total: float) -> Mode:
    """The mode on the channels at `positions`, with its share out of `total`."""
    assert mode.shape_error is not None
    shape, error = in_phase_with_largest(
        (mode.shape * scale)[positions], (mode.shape_error * scale[:, None])[positions]
    )
    return replace(mode, shape=shape, shape_error=error, share=mode.share / total)


def _estimate(column: Array) -> Estimate:
    return replace(Estimate.from_draws(column[1:]), value=float(column[0]))


def _shape_error(found: GroupFit, j: int) -> Array:
    """The posterior's spread in the reduced directions, and the regression's in the others.

    The residuals on the peak itself set the size of the latter. They are too few to tell its
    directions, some of which would come out far too certain, so the flanks help with those.
    """
    window, posterior = found.window, found.posterior
    steps = found.point + 1e-3 * np.vstack([np.zeros_like(found.point), found.normal.root.T])
    shapes = posterior.shapes(steps)[:, j]
    design, inverse, point = found.regression(j)
    levelled = window.rows
    slopes = inverse @ levelled
    leverage = np.sum(design * inverse.T, axis=1).real
    residuals = (levelled - design @ slopes) / (1 - leverage)[:, None]
    peak = window.peaks[j]
    terms = residuals / np.hypot(1, (window.places - peak.centre) / (_FLANKS * peak.rate))[:, None]
    size = np.linalg.norm((point @ inverse)[:, None] * residuals) / (np.linalg.norm(terms) + 1e-300)
    scatter = size * np.asarray(np.linalg.qr(terms, mode="r"))
    turns = (shapes[1:] - shapes[0]) / 1e-3 @ slopes[: shapes.shape[1]]
    rows = np.vstack([turns, scatter / np.sqrt(2), 1j * scatter / np.sqrt(2)])
    return rows.T / window.gain(found.peaks[j].centre)
