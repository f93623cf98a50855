"""`scan_modes`: from many or long records to one table."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from numbers import Real
from pathlib import Path
from typing import Any

from ident import __version__
from ident.arrays import Progress, silent
from ident.errors import InputError
from ident.modes.scan.checkpoint import Checkpoint, opened
from ident.modes.scan.pools import open_pool
from ident.modes.scan.result import ScanResult
from ident.modes.scan.sources import fingerprint, named_sources, plain
from ident.modes.scan.table import Plan, assemble
from ident.modes.scan.windows import cut, part_of
from ident.modes.search import checked_limits
from ident.records import Record, read_record
from ident.records.cleaning import trends
from ident.records.options import Options
from ident.records.sources import source_name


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
    if band is not None and not (len(band) == 2 and 0 <= band[0] < band[1] < math.inf):
        raise InputError(f"the band must be two frequencies with 0 <= low < high, not {band}")
    if not all(0 < threshold < 1 for threshold in damping_thresholds):
        raise InputError("damping thresholds are fractions between 0 and 1: write 5% as 0.05")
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
        work, fitted = _Work(done, float(window_s), float(step_s), reading), 0
        for key, outcome in pool.outcomes(work.jobs(named, progress), options):
            done.put(key, outcome)
            fitted += 1
            progress(f"{work.running.pop(key)}: {outcome.get('reason', 'done')}")
        table, warnings = assemble(work.plans(), done, damping_thresholds)
    limits = None if band is None else (float(band[0]), float(band[1]))
    return ScanResult(table, float(window_s), float(step_s), limits, fitted, warnings)


class _Work:
    """Reads one record at a time, and hands out the windows that the checkpoint lacks."""

    def __init__(
        self, done: Checkpoint, window_s: float, step_s: float, reading: Mapping[str, Any]
    ) -> None:
        self._done, self._window_s, self._step_s, self._reading = done, window_s, step_s, reading
        self._plans: dict[str, str | Plan] = {}  # a file's plan stays on disk, under this key
        self.running: dict[str, str] = {}

    def jobs(self, named: Mapping[str, Any], progress: Progress) -> Iterator[tuple[str, Record]]:
        for number, (name, source) in enumerate(named.items(), 1):
            label, digest = f"{name} ({number} of {len(named)})", fingerprint(source)
            plan = self._done.get(digest)
            if digest and plan and not any(self._wanted(x[-1]) for x in plan["windows"]):
                self._plans[name] = digest
                progress(f"{label}: done before")
                continue
            plan = yield from self._read(source, label)
            self._plans[name] = plan
            if "reason" in plan:
                progress(f"{label}: {plan['reason']}")
            elif digest and digest == fingerprint(source):
                self._done.put(digest, plan)
                self._plans[name] = digest

    def plans(self) -> Iterator[tuple[str, Plan]]:
        for name, plan in self._plans.items():
            yield name, self._done.get(plan) if isinstance(plan, str) else plan

    def _read(self, source: Any, label: str) -> Any:
        try:
            record = read_record(source, **self._reading)
            spans = list(cut(record, self._window_s, self._step_s))
        except InputError as error:
            return {"reason": plain(str(error)).removeprefix(f"{plain(source_name(source))}: ")}
        except Exception as error:
            return {"reason": plain(f"reading failed with {error!r}")}
        windows = []
        for number, (start, stop, rows) in enumerate(spans, 1):
            key, part = part_of(record, rows) if rows.stop > rows.start else (None, None)
            windows.append([start, stop, rows.stop - rows.start, key])
            if key and self._wanted(key):
                self.running[key] = f"{label}, window {number} of {len(spans)}"
                yield key, part
        # A trend over the whole file says nothing of its windows.
        trend = trends(record.time, record.values, record.names, remove=False)
        notes = [note for note in record.warnings if note not in trend]
        if (left := record.time[-1] - spans[-1][1]) > 0.01 * self._window_s:
            notes.append(f"Left out the last {left:.4g} s, which no whole window reaches.")
        return {"origin": record.origin, "windows": windows, "warnings": notes}

    def _wanted(self, key: str | None) -> bool:
        if key is None or key in self.running:
            return False
        outcome = self._done.get(key)
        return outcome is None or outcome.get("retry", False)
