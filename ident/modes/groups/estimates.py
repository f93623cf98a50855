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
from ident.modes.groups.fit import GroupFit
from ident.modes.groups.peaks import Peak
from ident.modes.groups.posterior import WindowPosterior
from ident.modes.groups.spectrum import Spectrum
from ident.modes.groups.tones import Tone
from ident.modes.search.forced_lines import LEAST_DAMPING
from ident.modes.shapes.uncertainty import NORMAL_95, in_phase_with_largest

_SKEW = 1.5
"""A rate's posterior leans towards zero: a gamma law has skew 1, a normal one 3."""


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


def mode_of_peak(
    peak: Peak,
    found: GroupFit,
    j: int,
    columns: Array,
    spectrum: Spectrum,
    thresholds: Sequence[float],
    as_lines: bool,
) -> Mode:
    """The group's peak number j, on the scaled channels. `columns` is as from `quantiles`.

    With `as_lines`, a peak that is surely too sharp for a mode is a sinusoid that comes and goes.
    """
    hz, damping = columns[:, j] / spectrum.duration, columns[:, found.posterior.size + j]
    shape = standard_deviations(peak, spectrum)
    error = standard_deviations(replace(peak, shape=_shape_error(found, j)), spectrum)
    mode = Mode(
        "complex",
        shape,
        share=float(np.vdot(shape, shape).real),
        frequency_hz=_estimate(hz),
        probability=chance(peak.support),
        shape_error=error,
    )
    if as_lines and np.quantile(damping[1:], 0.975) < LEAST_DAMPING:
        lasting = _estimate(1 / (2 * np.pi * hz * damping))
        return replace(mode, kind="sinusoid", time_constant_s=lasting)
    return replace(
        mode,
        damping_ratio=_estimate(damping),
        probability_damping_below={x: float(np.mean(damping[1:] < x)) for x in thresholds},
        probability_growing=0.0,
    )


def mode_of_tone(tone: Tone, spectrum: Spectrum) -> Mode:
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


def chance(log_odds: float) -> float:
    return float((1 + np.tanh(log_odds / 2)) / 2)


def _estimate(column: Array) -> Estimate:
    return replace(Estimate.from_draws(column[1:]), value=float(column[0]))


def _shape_error(found: GroupFit, j: int) -> Array:
    """The posterior's spread in the reduced directions, and the regression's in the others."""
    window, posterior = found.window, found.posterior
    steps = found.point + 1e-3 * np.vstack([np.zeros_like(found.point), found.normal.root.T])
    shapes = posterior.shapes(steps)[:, j]
    loadings = np.linalg.lstsq(window.reduced, window.rows, rcond=None)[0]
    design = np.hstack([window.reduced, found.amplitudes])
    residuals = window.rows - design @ np.linalg.lstsq(design, window.rows, rcond=None)[0]
    freedom = max(len(design) - design.shape[1], 1)
    scatter = np.linalg.qr(residuals, mode="r") * np.linalg.norm(found.reading[j])
    scatter /= np.sqrt(2 * freedom)
    rows = np.vstack([(shapes[1:] - shapes[0]) / 1e-3 @ loadings, scatter, 1j * scatter])
    return rows.T / window.gain(found.peaks[j].centre)
