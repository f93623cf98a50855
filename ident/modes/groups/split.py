"""The split analysis, from a surveyed record to its findings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ident.arrays import Array, Progress
from ident.inference.checks import Check, check_residuals
from ident.inference.draws import Draws
from ident.inference.evidence import laplace_error
from ident.inference.workers import Workers
from ident.modes import diagnostics
from ident.modes.channels import Channels
from ident.modes.findings import Candidate, Findings, Mode
from ident.modes.groups import estimates
from ident.modes.groups.assembly import assembled
from ident.modes.groups.search import Group, Outcome, search
from ident.modes.groups.spectrum import Spectrum
from ident.modes.groups.survey import Survey
from ident.modes.likelihood import fourier
from ident.modes.modal_model import as_model
from ident.modes.options import Options
from ident.modes.trust.doubts import judged


def analyse(
    channels: Channels, survey: Survey, options: Options, workers: Workers, progress: Progress
) -> Findings:
    """Fit and weigh the groups, perhaps sample them, and put them together as one model."""
    spectrum = survey.spectrum
    progress(f"Fitting {len(survey.peaks)} peak(s), each group on its own frequencies")
    outcome = search(survey, workers, progress)
    groups, settled = outcome.groups, outcome.settled
    columns = [estimates.quantiles(group.fit) for group in groups]
    chains = report = None
    if options.sample and groups:
        from ident.modes.groups.sampling import sampled

        chains, report = sampled([group.fit for group in groups], options, workers, progress)
        flat = [each.reshape(-1, each.shape[2]) for each in chains]
        columns = [np.vstack([np.median(each, axis=0), each]) for each in flat]
    band = _used(groups, survey, options)
    modes, order = _modes(groups, columns, survey, band, channels, options)
    shown = replace(
        channels.record,
        values=channels.record.values[:, channels.positions],
        names=channels.names,
        units=None,
    )
    modes = tuple(judged(modes, shown, options.band))
    model, log_likelihood = assembled(spectrum, outcome.peaks, survey.tones, band)
    checks = _checks(groups, spectrum, channels.record.names)
    hz = options.band or (band[0] / spectrum.duration, (band[1] - 1) / spectrum.duration)
    draws = _draws(chains, order, spectrum) if chains else None
    notes = [*_notes(survey, settled), *diagnostics.about_checks(checks, modes, shown)]
    if report and draws:
        notes += diagnostics.about_sampling(report, draws, options.budget)
    return Findings(
        modes=modes,
        candidates=_candidates(outcome, modes, log_likelihood),
        log_likelihood=log_likelihood,
        model=as_model(model),
        record=channels.record,
        channels=channels.names,
        band=hz,
        checks=tuple(checks),
        warnings=(*channels.record.warnings, *notes),
        sampling=report,
        draws=draws,
    )


def _used(groups: Sequence[Group], survey: Survey, options: Options) -> tuple[int, int]:
    """From the first window or tone to the last. What lies beyond was searched and held none."""
    spectrum = survey.spectrum
    ends = [x for group in groups for x in (group.fit.window.first, group.fit.window.end)]
    ends += [round(tone.centre * ratio) for tone in survey.tones for ratio in (0.8, 1.2)]
    if options.band or not groups:
        return spectrum.low, spectrum.high
    return max(min(ends), spectrum.low), min(max(ends), spectrum.high)


def _modes(
    groups: Sequence[Group],
    columns: Sequence[Array],
    survey: Survey,
    band: tuple[int, int],
    channels: Channels,
    options: Options,
) -> tuple[tuple[Mode, ...], Array]:
    """The modes by frequency, and the number among them of each peak and then each tone."""
    spectrum, thresholds = survey.spectrum, options.damping_thresholds
    modes = [
        estimates.mode_of_peak(peak, group.fit, j, own, spectrum, thresholds, options.as_lines)
        for group, own in zip(groups, columns, strict=True)
        for j, peak in enumerate(group.peaks)
    ]
    modes += [estimates.mode_of_tone(tone, spectrum) for tone in survey.tones]
    rows = spectrum.values[slice(*band)]
    total = 2 * np.vdot(rows, rows).real / len(spectrum.taper)
    total += sum(mode.share for mode in modes[len(modes) - len(survey.tones) :])
    total = max(total, sum(mode.share for mode in modes))
    order = np.argsort([float(mode.frequency_hz or 0) for mode in modes])
    return tuple(
        estimates.in_user_units(modes[i], spectrum.scale, channels.positions, float(total))
        for i in order
    ), np.argsort(order) + 1


def _draws(chains: Sequence[Array], numbers: Array, spectrum: Spectrum) -> Draws:
    centres, dampings = (
        np.concatenate(parts, axis=2)
        for parts in zip(*(np.split(x, 2, 2) for x in chains), strict=True)
    )
    draws = {}
    for j in np.argsort(numbers[: centres.shape[2]]):
        draws[f"frequency_hz_{numbers[j]}"] = centres[:, :, j] / spectrum.duration
        draws[f"damping_ratio_{numbers[j]}"] = dampings[:, :, j]
    return draws


def _candidates(
    outcome: Outcome, modes: Sequence[Mode], log_likelihood: float
) -> tuple[Candidate, ...]:
    """The count that was found, and those with the least likely peak less or the likeliest more.

    Peaks in different groups stand or fall apart, so their probabilities multiply.
    """
    groups, kept = outcome.groups, [x.support for x in outcome.peaks]
    spurned = [x.support for x in outcome.rejected if np.isfinite(x.support)]
    pairs = sum(mode.kind == "complex" for mode in modes)
    certainty = float(np.prod([estimates.chance(x) for x in [*kept, *(-x for x in spurned)]]))
    best = Candidate(
        real=0,
        complex=pairs,
        sinusoids=len(modes) - pairs,
        process="free",
        log_evidence=log_likelihood + sum(group.fit.log_occam_factor for group in groups),
        log_evidence_error=laplace_error(max((len(x.fit.point) for x in groups), default=0)),
        method="laplace",
        probability=certainty,
        converged=outcome.settled and all(group.fit.converged for group in groups),
    )
    rivals = [(pairs - 1, -min(kept))] if kept and pairs else []
    rivals += [(pairs + 1, min(max(spurned), 0.0))] if spurned else []
    return best, *(
        replace(
            best,
            complex=count,
            log_evidence=best.log_evidence + behind,
            probability=certainty * float(np.exp(behind)),
        )
        for count, behind in sorted(rivals, key=lambda rival: -rival[1])
    )


def _checks(groups: Sequence[Group], spectrum: Spectrum, names: Sequence[str]) -> list[Check]:
    """Each peak's innovations are checked, under the name of the channel where it is largest."""
    times, series, labels = [], [], []
    for group in groups:
        for j, peak in enumerate(group.peaks):
            errors = np.sqrt(2) * group.fit.innovations(j).real
            part = np.arange(len(errors)) / len(errors)
            whole = np.abs(part - 0.5) < 0.5 - fourier.TAPERED
            whole &= ~spectrum.missing[(part * len(spectrum.taper)).astype(int)].any(axis=1)
            times.append(spectrum.start + part[whole] * spectrum.duration)
            series.append(errors[whole])
            hz = peak.centre / spectrum.duration
            labels.append(f"{names[np.argmax(np.abs(peak.shape))]} near {hz:.3g} Hz")
    if not series:
        return []
    table = np.full((sum(map(len, series)), len(series)), np.nan)
    table[np.arange(len(table)), np.repeat(range(len(series)), list(map(len, series)))] = (
        np.concatenate(series)
    )
    return check_residuals(np.concatenate(times), table, labels, "; the intervals allow for that")


def _notes(survey: Survey, settled: bool) -> list[str]:
    spectrum, notes = survey.spectrum, []
    if not settled:
        notes.append(
            "Some overlapping peaks were still moving when the fit ended, so their values are "
            "rough. A narrower --band may settle them."
        )
    if survey.cliff:
        notes.append(
            f"The spectrum is cut off above {spectrum.high / spectrum.duration:.3g} Hz, as by a "
            "recorder's filter, so no modes were sought there. --band overrides that."
        )
    return notes
