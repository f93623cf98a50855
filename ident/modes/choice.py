"""The choice between the joint analysis and the split one."""

from dataclasses import replace

import numpy as np

from ident.arrays import Progress
from ident.inference.workers import Workers
from ident.modes import joint, sizes
from ident.modes.channels import Channels
from ident.modes.excitation.distortion import undistorted
from ident.modes.excitation.screen import screen_record
from ident.modes.findings import Findings
from ident.modes.groups import split
from ident.modes.groups.survey import Survey
from ident.modes.options import Options
from ident.records import Record
from ident.records.cleaning.drift import without_drift


def analyse(record: Record, options: Options, workers: Workers, progress: Progress) -> Findings:
    """Split a record with many peaks or channels into groups, and fit any other as a whole."""
    plain = options.events == "none" and options.forcing == "steady"
    given = without_drift(record)
    record = undistorted(given, correct=not (plain or options.inputs))
    if record is not given and options.forcing == "auto":  # a distortion would pass for a level
        options = replace(options, forcing="steady")
    if _may_split(options) and _is_mostly_there(record):
        channels = Channels(record, None, 0, 0)
        survey = Survey.of(channels.record, options.band, options.limits.sinusoids != 0)
        wide = len(channels.record.names) > sizes.MOST_SEARCHED
        many = len(survey.peaks) >= (1 if wide else sizes.MANY_PEAKS)
        found = screen_record(channels.record) if many and options.events == "auto" else None
        if many and not (found and found.dominant and len(found.events) <= 3):
            return split.analyse(channels, survey, options, workers, progress)
    return joint.analyse(record, options, workers, progress)


def _may_split(options: Options) -> bool:
    """Whether nothing is asked for that only one model of the whole record can give."""
    limits = options.limits
    counted = limits.real or limits.complex is not None or limits.sinusoids or options.limit_given
    given = (options.noise_sd, options.start_from)
    special = options.processes != ("free",) or options.components or options.sensitivity
    driven = options.inputs or not isinstance(options.events, str) or options.forcing == "varying"
    return not (counted or special or driven or any(x is not None for x in given))


def _is_mostly_there(record: Record) -> bool:
    """Whether there are samples enough, and few enough gaps, for a spectrum to show peaks."""
    time = record.time[np.isfinite(record.values).any(axis=1)]
    if len(time) < sizes.FEWEST_SPLIT:
        return False
    return bool(time[-1] - time[0] < sizes.SPARSEST_SPLIT * len(time) * np.median(np.diff(time)))
