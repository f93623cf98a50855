"""Cutting a record into windows, and fitting one."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ident.errors import ComputationError, InputError
from ident.modes.analysis import find_modes
from ident.modes.channels import FEWEST_SAMPLES
from ident.modes.excitation.inputs import split_inputs
from ident.modes.findings import Mode
from ident.records import Record
from ident.version import __version__

Job = tuple[str, Record]
"""A window's key and samples."""
Outcome = dict[str, Any]
"""`modes`, `events` and `warnings`, or a `reason`. `retry` marks a failure that may not happen
again, and `apart` one that killed its process."""

TRUST = ("probability_growing", "probability", "trust")
_NAME = "window"


def cut(record: Record, window_s: float, step_s: float) -> Iterator[tuple[float, float, slice]]:
    """Each whole window's start and stop (s), and rows. A run of empty windows comes as one."""
    time = record.time
    interval = 1 / record.rate_hz if len(time) > 1 else 0.0
    first, length = float(time[0]), record.duration_s + interval
    if window_s < (FEWEST_SAMPLES - 0.5) * interval or step_s < 0.999 * interval:
        raise InputError(
            f"its samples are {interval:.6g} s apart, so --window must be at least "
            f"{FEWEST_SAMPLES * interval:.6g} and --step at least {interval:.6g}."
        )
    count = math.floor((length + interval / 2 - window_s) / step_s) + 1
    if count < 1:
        raise InputError(f"it lasts {length:.6g} s, which is less than --window {window_s:g}.")
    i, slack = 0, 1e-3 * interval
    while i < count:
        start, following = first + i * step_s, i + 1
        low, high = np.searchsorted(time, [start - slack, start + window_s - slack]).tolist()
        if low == high:
            reached = math.floor((time[low] + slack - window_s - first) / step_s) + 1
            following = min(max(following, reached), count)
        yield start, first + (following - 1) * step_s + window_s, slice(low, high)
        i = following


def part_of(record: Record, rows: slice) -> Job:
    """These rows as a record that tells nothing of its file, and a digest of all it holds."""
    time, values = record.time[rows].copy(), record.values[rows].copy()
    digest = hashlib.sha256(repr((record.names, record.units)).encode())
    digest.update(time.astype("<f8").tobytes())
    digest.update(values.astype("<f8").tobytes())
    part = replace(record, time=time, values=values, warnings=(), origin=None, source=_NAME)
    return digest.hexdigest(), part


def fit_window(record: Record, options: Mapping[str, Any], version: str) -> Outcome:
    """What a worker runs. It needs no file, and whatever goes wrong in the fit is a `reason`."""
    if version != __version__:
        raise ComputationError(f"a worker has ident {__version__}, and this is ident {version}")
    try:
        result = find_modes(record, cores=1, **_for_window(record, **options))
    except (InputError, ComputationError) as error:
        return {"reason": str(error).removeprefix(f"{_NAME}: ")}
    except Exception as error:
        return {"reason": f"the fit failed with {error!r}", "retry": True}
    units = dict(zip(record.names, record.units, strict=True))
    modes = [_cells(mode, result.channels, units) for mode in result.modes]
    return {"modes": modes, "events": list(result.event_s), "warnings": list(result.warnings)}


def _for_window(record: Record, inputs_first: bool, **options: Any) -> dict[str, Any]:
    """The inputs by their names in this record, and those of the events that lie in it."""
    if inputs_first and (measured := split_inputs(record, options["inputs"], True)[1]):
        options["inputs"] = measured.names
    if not isinstance(options["events"], str):
        inside = [x for x in options["events"] if record.time[0] <= x < record.time[-1]]
        options["events"] = inside or "none"
    return options


def _cells(mode: Mode, channels: tuple[str, ...], units: Mapping[str, str]) -> dict[str, Any]:
    largest = int(np.argmax(np.abs(mode.shape)))
    cells = {name: x for name, x in mode.to_row().items() if x == x}
    cells |= {"channel": channels[largest], "unit": units[channels[largest]]}
    cells["sd"] = float(abs(mode.shape[largest]))
    cells |= {name: x for name in TRUST if (x := getattr(mode, name)) is not None}
    cells["doubts"] = " ".join(mode.doubts)
    return cells | {f"p_damping_below_{x:g}": p for x, p in mode.probability_damping_below.items()}
