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
from ident.modes.excitation.inputs import inputs_first
from ident.modes.likelihood.observations import checked_band
from ident.modes.options import checked_events, checked_forcing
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
    inputs: str | int | Sequence[str | int] | None = None,
    events: str | Sequence[float] = "auto",
    forcing: str = "auto",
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
        window_s: The length of a window, in seconds.
        step_s: From one window's start to the next, in seconds; by default `window_s`.
        band: Use only the frequencies from `band[0]` to `band[1]` Hz.
        real: Fix the number of real modes in each window.
        complex: Fix the number of complex modes.
        sinusoids: Fix the number of sinusoids.
        inputs: The channels that drive the system.
        events: "auto", "none", or times in seconds. Each window gets those that lie in it.
        forcing: "auto", "steady" or "varying": whether the level of the random forcing varies.
        max_states: The search's limit on real modes plus twice the complex ones.
        components: Fit this many principal components of the channels, or 0 for never.
        damping_thresholds: Damping ratios, as fractions. Each gets a column of probabilities.
        detrend: Remove a straight line from each channel of each window.
        checkpoint: A file that keeps each finished window. With it, a later call fits only the
            windows that are new or whose samples have changed, and refuses other settings.
        restart: Discard what the checkpoint holds.
        cores: The number of local processes. The answer does not depend on it.
        scheduler: The address of a Dask scheduler, or a `distributed.Client`, to fit there.
        progress: Called with a line of text as the work advances.
        **reading: The keywords of `read_record`, which apply to each source.

    Returns:
        The table, with one row for each window and mode, and its plot.

    Example:
        ```python
        result = ident.scan_modes("data/three_pmus.csv", 300, real=1, complex=2, cores=1)
        print(result.table[["start_s", "frequency_hz", "damping_ratio"]])
        ```
    """
    step_s = window_s if step_s is None else step_s
    _check_lengths(window_s, step_s)
    fitting = _checked(
        band=band,
        real=real,
        complex=complex,
        sinusoids=sinusoids,
        inputs=inputs,
        events=events,
        forcing=forcing,
        max_states=max_states,
        components=components,
        damping_thresholds=damping_thresholds,
        detrend=detrend,
    )
    Options(**reading)
    settings = _settings({"window_s": window_s, "step_s": step_s, **fitting}, reading)
    fitting["inputs_first"] = reading.get("channels") is not None
    path = None if checkpoint is None else Path(checkpoint)
    named = named_sources(sources, path)
    with (
        closing(open_pool(cores, scheduler, progress)) as pool,
        opened(path, settings, restart) as done,
    ):
        work, fitted = Work(done, float(window_s), float(step_s), inputs_first(reading, inputs)), 0
        for key, outcome in pool.outcomes(work.jobs(named, progress), fitting, done):
            done.put(key, outcome)
            fitted += 1
            progress(f"{work.running.pop(key)}: {outcome.get('reason', 'done')}")
        table, warnings = assemble(work.plans(), done, fitting["damping_thresholds"])
    return ScanResult(table, float(window_s), float(step_s), fitting["band"], fitted, warnings)


def _check_lengths(window_s: float, step_s: float) -> None:
    for flag, seconds in (("--window", window_s), ("--step", step_s)):
        if not (isinstance(seconds, Real) and 0 < seconds < math.inf):
            raise InputError(f"{flag} must be a positive number of seconds, not {seconds!r}.")


def _checked(**fitting: Any) -> dict[str, Any]:
    """The keywords for `find_modes`. A mistake in one is raised now, and not in every window."""
    if (fitting["components"] or 0) < 0:
        raise InputError(f"components cannot be negative, as {fitting['components']} is")
    checked_limits(*(fitting[x] for x in ("real", "complex", "sinusoids", "max_states")))
    return fitting | {
        "band": None if fitting["band"] is None else checked_band(fitting["band"], step=0.0),
        "damping_thresholds": checked_thresholds(fitting["damping_thresholds"]),
        "events": checked_events(fitting["events"]),
        "forcing": checked_forcing(fitting["forcing"]),
    }


def _settings(fitting: dict[str, Any], reading: dict[str, Any]) -> dict[str, Any]:
    """What a checkpoint must agree on. Defaults that version 0.1.0 did not have are left out."""
    chosen = {name: x for name, x in fitting.items() if not (isinstance(x, str) and x == "auto")}
    chosen |= {name: str(x) for name, x in reading.items() if x is not None}
    return {name: x for name, x in chosen.items() if x is not None} | {"ident": __version__}
