"""The choice among the joint analysis, the split one, and the split one's form for responses."""

from dataclasses import replace

import numpy as np

from ident.arrays import Progress
from ident.errors import InputError
from ident.inference.workers import Workers
from ident.modes import diagnostics, joint, sizes
from ident.modes.channels import Channels
from ident.modes.excitation.causes import Chooser
from ident.modes.excitation.distortion import undistorted
from ident.modes.findings import Findings
from ident.modes.groups import split
from ident.modes.groups.response import analysis as response
from ident.modes.groups.search import search
from ident.modes.groups.survey import Survey
from ident.modes.likelihood.driven import Event
from ident.modes.likelihood.observations import Observations
from ident.modes.model.priors import Priors
from ident.modes.options import Options
from ident.modes.trust.notices import Notice, Weight
from ident.records import Record
from ident.records.cleaning.collapse import without_collapse
from ident.records.cleaning.drift import without_drift


def analyse(record: Record, options: Options, workers: Workers, progress: Progress) -> Findings:
    """Split a record with many modes or channels into groups, and fit any other as a whole."""
    record, options = _prepared(record, options)
    if not (_may_split(options) and _is_mostly_there(record)):
        return _joint(record, options, workers, progress)
    channels = Channels(record, None, 0, 0)
    cut = Chooser(Observations(channels.record), options, workers, progress).first_cut()
    driven = cut.seen if cut and cut.dominant else None
    costly = _is_costly(channels.record, driven=bool(driven))
    found = response.analyse(channels, cut, options, progress) if cut else None
    fewest = 1 if driven and costly and not options.sample else sizes.MANY_MODES
    if found and _clear(found) >= fewest and _meets_limits(found, options):
        ambient = found.robust and _without_inputs(channels, options, workers, progress)
        return ambient if ambient and _clear(ambient) > _clear(found) else found
    if options.inputs is None and not (driven and found and _clear(found)):
        blanked = tuple(x for x in driven.events if x.resumed_s > x.time_s) if driven else ()
        longest = max((x.resumed_s - x.time_s for x in blanked), default=0.0)
        costly |= bool(driven and longest > sizes.LONGEST_KICK * driven.step)
        costly &= isinstance(options.events, str)
        if found := _split(channels, blanked, costly, options, workers, progress):
            return found
    whole = driven or options.band or options.limits.complex
    if not whole and (band := diagnostics.passband(Observations(channels.record))):
        return _in_passband(record, band, options, workers, progress)
    return _joint(record, options, workers, progress)


def _prepared(record: Record, options: Options) -> tuple[Record, Options]:
    plain = options.events == "none" and options.forcing == "steady"
    if options.events == "auto" and options.inputs is None:
        record = without_collapse(record)
    given = without_drift(record)
    record = undistorted(given, correct=not (plain or options.inputs))
    if record is not given and options.forcing == "auto":  # a distortion would pass for a level
        options = replace(options, forcing="steady")
    return record, options


def _split(
    channels: Channels,
    disturbances: tuple[Event, ...],
    costly: bool,
    options: Options,
    workers: Workers,
    progress: Progress,
) -> Findings | None:
    """None where the joint analysis is the better: for few modes, or broad ones."""
    survey = Survey.of(channels.record, options.band, options.limits.sinusoids != 0, disturbances)
    wide = len(channels.record.names) > sizes.MOST_SEARCHED
    all_channels = wide and options.components == 0
    if len(survey.peaks) < (0 if all_channels else 1 if wide or costly else sizes.MANY_PEAKS):
        return None
    progress(f"Fitting {len(survey.peaks)} peak(s), each group on its own frequencies")
    outcome = search(survey, workers, progress)
    peaks = outcome.peaks
    sharp = bool(peaks) and all(x.damping < sizes.SHARP for x in peaks)
    many = len(peaks) + len(survey.tones) >= sizes.MANY_PEAKS
    if len(peaks) < (options.limits.complex or 0):
        return None
    if many or all_channels or (wide and sharp) or (costly and peaks):
        return split.analyse(channels, survey, outcome, options, workers, progress)
    return None


def _without_inputs(
    channels: Channels, options: Options, workers: Workers, progress: Progress
) -> Findings | None:
    """The split analysis, unless the inputs have peaks of their own, which would pass for modes."""
    own = Survey.of(options.inputs, options.band) if options.inputs else None
    if not own or own.peaks or own.tones:
        return None
    found = _split(channels, (), False, options, workers, progress)
    text = (
        "The inputs were not used, since random forcing is about as strong and the responses alone "
        "show more modes. There is therefore no frequency response."
    )
    return found and replace(found, warnings=(Notice(text, Weight.ANSWER), *found.warnings))


def _joint(record: Record, options: Options, workers: Workers, progress: Progress) -> Findings:
    count = len(Channels(record, None, 0, 0).record.names) if options.components == 0 else 0
    if max(count, min(options.components or 0, len(record.names))) > sizes.MOST_CHANNELS:
        raise InputError(
            f"{record.source}: these options need one joint fit, which can take at most "
            f"{sizes.MOST_CHANNELS} channels or components. Leave out --components, or choose "
            "fewer --channels"
        )
    return joint.analyse(record, options, workers, progress)


def _in_passband(
    record: Record,
    band: tuple[float, float],
    options: Options,
    workers: Workers,
    progress: Progress,
) -> Findings:
    try:
        found = _joint(record, replace(options, band=band), workers, progress)
    except InputError:  # as when gaps leave too little in the band
        return _joint(record, options, workers, progress)
    text = (
        f"The spectrum rolls off steeply above {band[1]:.2g} Hz, as a recorder's filter makes it, "
        f"so only {band[0]:.2g} to {band[1]:.2g} Hz were fitted. --band chooses otherwise."
    )
    return replace(found, warnings=(Notice(text, Weight.USUAL), *found.warnings))


def _may_split(options: Options) -> bool:
    """Whether nothing is asked for that only one model of the whole record can give."""
    limits = options.limits
    few = limits.complex is not None and limits.complex < sizes.MANY_MODES
    counted = limits.real or limits.sinusoids or (few and options.components != 0)
    given = options.noise_sd is not None or options.start_from is not None
    special = options.processes != ("free",) or options.components or options.sensitivity
    return not (counted or given or special or options.priors not in (None, Priors()))


def _is_mostly_there(record: Record) -> bool:
    """Whether there are samples enough, and few enough gaps, for a spectrum to show peaks."""
    time = record.time[np.isfinite(record.values).any(axis=1)]
    if len(time) < sizes.FEWEST_SPLIT:
        return False
    return bool(time[-1] - time[0] < sizes.SPARSEST_SPLIT * len(time) * np.median(np.diff(time)))


def _is_costly(record: Record, driven: bool) -> bool:
    """Whether a joint search would run the full filter, or a regression, over very many values."""
    present = np.isfinite(record.values)
    rows = record.duration_s / record.step_s + 1 if record.step_s else np.inf
    uneven = present.all(axis=1).sum() < 0.9 * rows
    return bool((driven or uneven) and present.sum() > sizes.COSTLIEST_JOINT)


def _meets_limits(found: Findings, options: Options) -> bool:
    limits = options.limits
    too_many = options.limit_given and 2 * len(found.modes) > limits.states
    return limits.complex in (None, found.candidates[0].complex) and not too_many


def _clear(found: Findings) -> int:
    return sum(mode.trust == "clear" and mode.kind == "complex" for mode in found.modes)
