"""The split analysis, from a surveyed record to its findings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ident.arrays import Array, Progress
from ident.inference.checks import Check, check_residuals, seconds
from ident.inference.draws import Draws
from ident.inference.workers import Workers
from ident.modes import diagnostics
from ident.modes.channels import Channels
from ident.modes.findings import Findings, Mode
from ident.modes.groups import estimates
from ident.modes.groups.assembly import assembled
from ident.modes.groups.counting import candidates
from ident.modes.groups.level import level_times, with_level
from ident.modes.groups.search import Group, Outcome
from ident.modes.groups.spectrum import Spectrum
from ident.modes.groups.survey import Survey
from ident.modes.groups.tones import Tone
from ident.modes.likelihood import fourier
from ident.modes.modal_model import as_model
from ident.modes.model.excitation import Excitation
from ident.modes.options import Options
from ident.modes.peaks import Peak
from ident.modes.trust.doubts import judged
from ident.modes.trust.notices import Notice, Weight
from ident.text import listing


def analyse(
    channels: Channels,
    survey: Survey,
    outcome: Outcome,
    options: Options,
    workers: Workers,
    progress: Progress,
) -> Findings:
    """Describe the groups that the search found, perhaps by sampling, and make them one model."""
    outcome = with_level(survey, outcome, options.forcing, workers, progress)
    spectrum, groups = survey.spectrum, outcome.groups
    chosen = _within_limits(outcome, survey, options)
    columns, report = [estimates.quantiles(x.fit) for x in groups], None
    chains: list[Array] = []
    if options.sample and groups:
        from ident.modes.groups.sampling import sampled

        chains, report = sampled([group.fit for group in groups], options, workers, progress)
        flat = [each.reshape(-1, each.shape[2]) for each in chains]
        columns = [np.vstack([np.median(each, axis=0), each]) for each in flat]
    progress("Putting the groups together")
    band = _used(groups, survey, options)
    parts = estimates.reported(groups, columns, chosen, survey, options)
    total = _variance(parts, spectrum, band)
    modes = [
        estimates.in_user_units(x, spectrum.scale, channels.positions, total)
        for x in parts.values()
    ]
    modes = judged(modes, channels.shown, options.band, steady=outcome.level is None)
    model, log_likelihood = assembled(spectrum, chosen, survey.tones, band)
    model = replace(model, excitation=_excitation(survey, outcome, len(chosen)))
    checks = _checks(groups, spectrum, channels.record.names)
    notes = [
        *_notes(survey, outcome, chosen),
        *diagnostics.about_checks(checks, modes, channels.shown),
    ]
    draws = _draws(groups, chains, list(parts), spectrum) if report else None
    if report and draws:
        notes += diagnostics.about_sampling(report, draws, options.budget)
    ranked = candidates(
        modes,
        [x.support for x in chosen],
        [x.support for x in outcome.rejected if np.isfinite(x.support)],
        log_likelihood + sum(group.fit.log_occam_factor for group in groups),
        outcome.settled and all(group.fit.converged for group in groups),
    )
    if options.limits.complex is not None:
        ranked = (replace(ranked[0], probability=1.0),)
    elif len(chosen) < len(outcome.peaks):
        ranked = (replace(ranked[0], at_limit=True), *ranked[1:])
    return Findings(
        modes=tuple(modes),
        candidates=ranked,
        log_likelihood=log_likelihood,
        model=as_model(model),
        record=channels.record,
        channels=channels.names,
        band=options.band or _in_hz(band, spectrum),
        checks=tuple(checks),
        warnings=(*channels.record.warnings, *notes),
        sampling=report,
        draws=draws,
        robust=any(
            x.fit.posterior.caution[0] > 1.2 or x.fit.posterior.caution[1] > 0 for x in groups
        ),
    )


def _excitation(survey: Survey, outcome: Outcome, modes: int) -> Excitation | None:
    if outcome.level is None and not survey.blanked:
        return None
    spectrum, level = survey.spectrum, np.empty(0) if outcome.level is None else outcome.level
    return Excitation(
        event_s=np.array([event.time_s for event in survey.blanked]),
        level_s=spectrum.start + spectrum.duration * level_times(len(level)),
        level=level,
        power=np.ones(modes),
    )


def _within_limits(outcome: Outcome, survey: Survey, options: Options) -> list[Peak]:
    """The peaks to report: all, or the best supported if the user has limited their number."""
    most = options.limits.complex
    if most is None and options.limit_given:
        most = max(options.limits.states // 2 - len(survey.tones), 0)
    best = sorted(outcome.peaks, key=lambda peak: -peak.support)[:most]
    return [x for x in outcome.peaks if x in best]


def _in_hz(band: tuple[int, int], spectrum: Spectrum) -> tuple[float, float]:
    return band[0] / spectrum.duration, (band[1] - 1) / spectrum.duration


def _used(groups: Sequence[Group], survey: Survey, options: Options) -> tuple[int, int]:
    """From the first window or tone to the last. What lies beyond was searched and held none."""
    spectrum = survey.spectrum
    ends = [x for group in groups for x in (group.fit.window.first, group.fit.window.end)]
    ends += [round(tone.centre * ratio) for tone in survey.tones for ratio in (0.8, 1.2)]
    if options.band or not groups:
        return spectrum.low, spectrum.high
    return max(min(ends), spectrum.low), min(max(ends), spectrum.high)


def _variance(parts: dict[Peak | Tone, Mode], spectrum: Spectrum, band: tuple[int, int]) -> float:
    """Of the scaled channels in the band, of which each mode has a share."""
    rows = spectrum.values[slice(*band)]
    tones = sum(mode.share for part, mode in parts.items() if isinstance(part, Tone))
    measured = tones + 2 * float(np.vdot(rows, rows).real) / len(spectrum.taper)
    return max(measured, sum(mode.share for mode in parts.values()))


def _draws(
    groups: Sequence[Group], chains: Sequence[Array], parts: list[Peak | Tone], spectrum: Spectrum
) -> Draws:
    columns = {
        peak: (own[:, :, j] / spectrum.duration, own[:, :, len(group.peaks) + j])
        for group, own in zip(groups, chains, strict=True)
        for j, peak in enumerate(group.peaks)
    }
    return {
        f"{name}_{number}": values
        for number, part in enumerate(parts, 1)
        if isinstance(part, Peak)
        for name, values in zip(("frequency_hz", "damping_ratio"), columns[part], strict=True)
    }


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
            labels.append(f"{names[int(np.argmax(np.abs(peak.shape)))]} near {hz:.3g} Hz")
    if not series:
        return []
    table = np.full((sum(map(len, series)), len(series)), np.nan)
    table[np.arange(len(table)), np.repeat(range(len(series)), list(map(len, series)))] = (
        np.concatenate(series)
    )
    return check_residuals(np.concatenate(times), table, labels, "; the intervals allow for that")


def _notes(survey: Survey, outcome: Outcome, chosen: Sequence[Peak]) -> list[str]:
    spectrum, notes = survey.spectrum, list[str]()
    if not outcome.settled:
        text = (
            "Some overlapping peaks were still moving when the fit ended, so their values are "
            "rough. A narrower --band may settle them."
        )
        notes.append(Notice(text, Weight.ANSWER))
    if left_out := [
        f"{x.centre / spectrum.duration:.4g}" for x in outcome.peaks if x not in chosen
    ]:
        text = (
            f"The count or limit that was given leaves out peaks at {listing(left_out, 6)} Hz. "
            "Without --complex and --max-states they are listed."
        )
        notes.append(Notice(text, Weight.ANSWER))
    if survey.blanked:
        times = listing([seconds(event.time_s) for event in survey.blanked], 6)
        notes.append(
            f"The record was taken as ambient, and the disturbances at {times} s were left out. "
            "--events none keeps them, and --from and --to choose a stretch."
        )
    if survey.cliff:
        text = (
            f"The spectrum rolls off steeply above {spectrum.high / spectrum.duration:.3g} Hz, as "
            "a recorder's filter makes it, so no modes were sought there. --band overrides that."
        )
        notes.append(Notice(text, Weight.MINOR))
    if (bridged := spectrum.missing.mean()) > 0.02:
        text = (
            f"{bridged:.0%} of the values are missing. The peaks were corrected for the blurring "
            "that such gaps cause on average, so check a doubtful mode on an unbroken stretch."
        )
        notes.append(Notice(text, Weight.INTERVALS))
    return notes
