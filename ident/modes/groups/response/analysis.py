"""From a record with events or inputs, and many modes, to its findings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ident.arrays import Array, Progress
from ident.inference.checks import check_residuals
from ident.inference.estimate import Estimate
from ident.modes import diagnostics
from ident.modes.channels import Channels
from ident.modes.excitation.causes import Cut
from ident.modes.findings import Findings, Mode
from ident.modes.groups.counting import candidates, chance
from ident.modes.groups.response.assembly import assembled
from ident.modes.groups.response.regression import Regression, pieces_of
from ident.modes.groups.response.search import MOST_RANDOM, Response, search
from ident.modes.groups.survey import Survey
from ident.modes.likelihood.driven import DrivenObservations
from ident.modes.modal_model import as_model
from ident.modes.model.modal_form import ModalForm, with_modes
from ident.modes.options import Options
from ident.modes.search.quantities import is_background
from ident.modes.shapes.uncertainty import NORMAL_95, in_phase_with_largest
from ident.modes.trust.doubts import judged
from ident.modes.trust.notices import Notice, Weight

_FAINT = 300.0
"""A mode with this many times less variance than two others may be their product."""
_MUCH_RANDOM = Notice(
    "Random forcing drives the modes about as much as the inputs do. Modes may be missing, and "
    "their neighbours then seem too damped. Analyse the responses without --input as well.",
    Weight.ANSWER,
)
_NOT_SAMPLED = Notice(
    "--sample was not used, since a response with so many modes is fitted by regression. The "
    "intervals come from the likelihood's curvature.",
    Weight.INTERVALS,
)


def analyse(channels: Channels, cut: Cut, options: Options, progress: Progress) -> Findings | None:
    """None where the events and inputs explain too little."""
    record, shown, band, seen = channels.record, channels.shown, options.band, cut.seen
    hints = Survey.of(record, band, seek_tones=False).poles
    low, high = 2 * np.pi * seen.step * np.array(band or (0, 0.5 / seen.step))
    pieces = pieces_of(seen, (low, high), since=_at_rest_until(cut))
    found = search(pieces, (low, high), hints * seen.step, progress) if pieces else None
    if not found:
        return None
    model, errors = assembled(found, seen, cut.blows)
    model = seen.units.restore(model)
    errors = (errors * seen.units.scale[:, None])[:, np.argsort(seen.units.order)]
    modes = _modes(found, model, errors, seen.step, channels, band, options.damping_thresholds)
    modes = judged(modes, shown, band, ambient=False)
    time, white = _errors(found.fit)
    checks = check_residuals(time, white[:, np.argsort(seen.units.order)], record.names)
    log_likelihood = _log_likelihood(found.fit, seen)
    notes = diagnostics.about_checks(checks, modes, shown) + [_NOT_SAMPLED] * options.sample
    random = bool(np.median(found.noise.random) > MOST_RANDOM)
    notes += [_MUCH_RANDOM] * random
    occam = float(np.sum(found.support - found.fit.gains()))
    return Findings(
        modes=tuple(modes),
        candidates=candidates(modes, found.support, (), log_likelihood + occam, found.converged),
        log_likelihood=log_likelihood,
        model=as_model(with_modes(model, np.argsort(model.poles.imag))),
        record=record,
        channels=shown.names,
        band=band,
        checks=tuple(checks),
        warnings=(*record.warnings, *notes),
        inputs=options.inputs,
        robust=random,
    )


def _at_rest_until(cut: Cut) -> float:
    """The time of a hammer's first blow, if nothing has happened before it."""
    if cut.blows and cut.seen.events and cut.seen.events[0].resumed_s >= cut.blows.struck_s:
        return cut.blows.struck_s
    return -np.inf


def _modes(
    found: Response,
    model: ModalForm,
    errors: Array,
    step: float,
    channels: Channels,
    band: tuple[float, float] | None,
    thresholds: Sequence[float],
) -> list[Mode]:
    assert model.excitation
    record, sizes = channels.record, np.sqrt(model.excitation.power)
    spreads = np.nanstd(record.values, axis=0)
    shares = np.sum(np.abs(model.shapes * sizes / spreads[:, None]) ** 2, axis=0)
    shares /= shares.sum() + np.sum((model.noise_sd / spreads) ** 2)
    positions, modes = channels.positions, []
    deviations = np.sqrt(found.covariance.diagonal()).reshape(-1, 2) / step
    for j, (pole, (of_rate, of_omega)) in enumerate(zip(model.poles, deviations, strict=True)):
        hz = _estimate(pole.imag / (2 * np.pi), of_omega / (2 * np.pi))
        damping = NormalDist(-pole.real / abs(pole), of_rate * pole.imag**2 / abs(pole) ** 3)
        shape, error = in_phase_with_largest(
            model.shapes[positions, j] * sizes[j], errors[j, positions] * sizes[j]
        )
        mode = Mode(
            "complex",
            shape,
            float(shares[j]),
            is_background(hz.value, damping.mean, band),
            hz,
            probability=chance(found.support[j]),
            doubts=tuple(_doubts(j, found, shares)),
            shape_error=error,
        )
        if abs(damping.mean) < 3 * damping.stdev and abs(pole.real) * record.duration_s < 0.1:
            modes.append(replace(mode, kind="sinusoid"))
        else:
            modes.append(
                replace(
                    mode,
                    damping_ratio=_estimate(damping.mean, damping.stdev),
                    probability_damping_below={x: damping.cdf(x) for x in thresholds},
                    probability_growing=damping.cdf(0),
                )
            )
    return sorted(modes, key=lambda x: (x.background, float(x.frequency_hz or 0)))


def _doubts(j: int, found: Response, shares: Array) -> Iterator[str]:
    """A test's noise is so low that slight nonlinearity shows, and is fitted as further modes."""
    fit = found.fit
    pole, stronger = fit.poles[j], fit.poles[shares > _FAINT * shares[j]]
    mixed = np.append(stronger[:, None] + stronger, stronger[:, None] + stronger.conj())
    if np.any(np.abs(mixed - pole) < -pole.real):
        yield (
            "It is faint, and lies at the sum or difference of two strong modes' frequencies, "
            "where a slight nonlinearity would put it."
        )
    own = rest = 0j
    for piece, residues, left in zip(fit.pieces, fit.residues[:, j], fit.residuals, strict=True):
        distances = np.abs(piece.omega - pole.imag)
        k = distances <= max(distances.min(), -pole.real)
        height = piece.causes[k] @ residues / (1 - np.exp(pole - 1j * piece.omega[k, None]))
        own += np.vdot(height, height)
        rest += np.vdot(height, piece.values[k] @ fit.mixing - left[k] - height)
    if abs(rest) > 2 * abs(own) or not found.determined[j]:
        yield "It makes no peak of its own in the spectrum, and may be a patch on a misfit."


def _estimate(value: float, sd: float) -> Estimate:
    return Estimate(*(value + NORMAL_95 * sd * np.array([0, -1, 1])).tolist())


def _errors(fit: Regression) -> tuple[Array, Array]:
    """Times, and the whitened residuals there. A band is moved down to zero."""
    left, _, right = np.linalg.svd(fit.mixing)  # to turn the mixed channels back to the fitted ones
    times, errors = [], []
    for piece, residual, weights in zip(fit.pieces, fit.residuals, fit.weights, strict=True):
        white = np.pad(residual * np.sqrt(weights)[:, None], ((1, 1), (0, 0)))
        errors.append(np.fft.irfft(white, axis=0, norm="ortho") @ (left @ right).T)
        times.append(np.linspace(piece.time[0], piece.time[-1], len(errors[-1])))
    return np.concatenate(times), np.vstack(errors)


def _log_likelihood(fit: Regression, seen: DrivenObservations) -> float:
    """The density of the coefficients, in the record's units."""
    weights = np.concatenate(fit.weights)
    stretching = np.linalg.slogdet(fit.mixing)[1] - np.log(np.abs(seen.units.scale)).sum()
    levels = seen.channels * np.log(weights / np.pi).sum()
    return float(levels + 2 * len(weights) * stretching - fit.misfit)
