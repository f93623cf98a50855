"""`scan_modes`: from many or long records to one table."""

import math
import os
from collections.abc import Sequence
from contextlib import closing
from numbers import Real
from pathlib import Path
from typing import Any

from ident.arrays import Progress, silent
from ident.errors import InputError
from ident.modes.likelihood.observations import checked_band
from ident.modes.search.counts import checked_limits
from ident.modes.summary import checked_thresholds
from ident.records.options import Options
from ident.scan.checkpoint import opened
from ident.scan.pools import open_pool
from ident.scan.result import ScanResult
from ident.scan.rows import assemble
from ident.scan.sources import named_sources
from ident.scan.work import Work
from ident.version import __version__


def scan_modes(
    sources: Any,
    window_s: float,
    *,
    step_s: float | None = None,
    band: tuple[float, float] | None = None,
    real: int | None = None,
    complex: int | None = None,
    sinusoids: int | None = None,
    max_states: int | None = None,
    components: int | None = None,
    damping_thresholds: Sequence[float] = (0.05, 0.03),
    detrend: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    restart: bool = False,
    cores: int | None = None,
    scheduler: Any = None,
    progress: Progress = silent,
    **reading: Any,
) -> ScanResult:
    """Run `find_modes` on sliding windows. A bad file or window becomes a row with its reason.

    Window i of a record holds the times from t0 + i step_s up to, but not including,
    t0 + i step_s + window_s, where t0 is its first time. No window spans two records.

    Args:
        sources: A file, folder, pattern, array, DataFrame or Record, or a list of them.
        window_s: The length of a window.
        step_s: From one window's start to the next; by default `window_s`.
        detrend: Remove a straight line from each channel of each window.
        checkpoint: A file that keeps each finished window. With it, a later call fits only the
            windows that are new or whose samples have changed, and refuses other settings.
        restart: Discard what the checkpoint holds.
        cores: The number of local processes. The answer does not depend on it.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to fit there.
        progress: Called with a line of text as the work advances.

    The other keywords are those of `find_modes` and `read_record`.
    """
    step_s = window_s if step_s is None else step_s
    for flag, seconds in (("--window", window_s), ("--step", step_s)):
        if not (isinstance(seconds, Real) and 0 < seconds < math.inf):
            raise InputError(f"{flag} must be a positive number of seconds, not {seconds!r}.")
    band = None if band is None else checked_band(band, step=0.0)
    damping_thresholds = checked_thresholds(damping_thresholds)
    if (components or 0) < 0:
        raise InputError(f"components cannot be negative, as {components} is")
    checked_limits(real, complex, sinusoids, max_states)
    Options(**reading)
    options = {
        "band": band,
        "real": real,
        "complex": complex,
        "sinusoids": sinusoids,
        "max_states": max_states,
        "components": components,
        "damping_thresholds": tuple(damping_thresholds),
        "detrend": detrend,
    }
    settings = {"window_s": window_s, "step_s": step_s, **options, "ident": __version__}
    settings |= {name: str(value) for name, value in reading.items() if value is not None}
    settings = {name: value for name, value in settings.items() if value is not None}
    path = None if checkpoint is None else Path(checkpoint)
    named = named_sources(sources, path)
    with (
        closing(open_pool(cores, scheduler, progress)) as pool,
        opened(path, settings, restart) as done,
    ):
        work, fitted = Work(done, float(window_s), float(step_s), reading), 0
        for key, outcome in pool.outcomes(work.jobs(named, progress), options, done):
            done.put(key, outcome)
            fitted += 1
            progress(f"{work.running.pop(key)}: {outcome.get('reason', 'done')}")
        table, warnings = assemble(work.plans(), done, damping_thresholds)
    return ScanResult(table, float(window_s), float(step_s), band, fitted, warnings)
