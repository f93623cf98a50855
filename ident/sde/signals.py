"""A record's columns as a model's inputs and outputs."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records import Record, read_record
from ident.records.cleaning import clean_in_place, trends
from ident.records.names import positions
from ident.records.roles import NoTimeError
from ident.sde.language.expressions import nearest
from ident.sde.model import Model
from ident.text import counted, listing, naming

Columns = Mapping[str, str | int]
"""A record's column for each input or output whose name differs."""
MOST_ROWS = 50_000_000
_EXPECTED = re.compile(r"A straight-line trend|Found [\d,]+ [a-z ]+ channels?:")


@dataclass(frozen=True, eq=False)
class Signals:
    """One row a time. Inputs are complete; outputs and true states are NaN where unknown."""

    time: Array
    inputs: Array
    outputs: Array
    truth: Array | None = None
    source: str = ""
    warnings: tuple[str, ...] = ()

    def part(self, rows: slice | Array) -> "Signals":
        truth = None if self.truth is None else self.truth[rows]
        return replace(
            self,
            time=self.time[rows],
            inputs=self.inputs[rows],
            outputs=self.outputs[rows],
            truth=truth,
        )

    def completing(self, model: Model) -> Model:
        """The model, with this record's mean for each input that has no value of its own."""
        blank = np.flatnonzero(np.isnan(model._input_values))
        values = {model.inputs[i]: float(self.inputs[:, i].mean()) for i in blank}
        return model.with_values(values) if values else model

    @property
    def intervals(self) -> Array:
        """The time that each row's continuous outputs average over: since the row before it."""
        steps = np.diff(self.time)
        return np.concatenate([steps[:1], steps]) if len(steps) else np.ones(1)


def read_signals(
    model: Model,
    source: Any,
    columns: Columns | None = None,
    *,
    need_outputs: bool = True,
    **reading: Any,
) -> Signals:
    """Match columns by name. Cleaning is off unless asked for, and never touches an input."""
    if isinstance(source, Signals):
        return source
    clean, detrend = reading.pop("clean", False), reading.pop("detrend", False)
    record = read_record(source, clean=False, **reading)
    with naming(record.source):
        found = _matched(model, record, columns or {})
        # The model explains trends and constant or identical columns, so they deserve no remark.
        warnings = [x for x in record.warnings if not _EXPECTED.match(x)]

        def gathered(names: tuple[str, ...]) -> Array:
            values = np.full((len(record.time), len(names)), np.nan)
            for i, name in enumerate(names):
                if name in found:
                    values[:, i] = record.values[:, found[name]]
            return values

        inputs, outputs, truth = map(gathered, (model.inputs, model.outputs, model.states))
        wanted = model.outputs if need_outputs else model.inputs
        if not wanted:
            raise InputError(f"{model.name} has no {'outputs' if need_outputs else 'inputs'}.")
        if not found.keys() & set(wanted):
            raise InputError(
                f"no column is named {listing(wanted)}; the columns are {listing(record.names)}. "
                f"Say which to use with --map {wanted[0]}=COLUMN."
            )
        if need_outputs:
            if np.isnan(outputs).all():
                raise InputError(f"every value of {listing(wanted)} is missing.")
            if len(record.time) < 2 and any(model._equations.continuous):
                raise InputError("an output with a noise_intensity needs at least two rows.")
            absent = [name for name in wanted if name not in found]
            warnings += [f"No column is named {x}, so that output is not used." for x in absent]
        for i, name in enumerate(model.inputs):
            warnings += _fill(inputs[:, i], name, name in found, model._input_values[i])
    if clean:
        units = [model.units[name] for name in model.outputs]
        warnings += clean_in_place(record.time, outputs, model.outputs, units)
    if detrend:
        warnings += trends(record.time, outputs, model.outputs, remove=True)
    known = None if np.isnan(truth).all() else truth
    return Signals(record.time, inputs, outputs, known, record.source, tuple(warnings))


def on_grid(
    model: Model,
    duration_s: float,
    rate_hz: float,
    inputs: Any,
    columns: Columns | None,
    events: Array | None = None,
    **reading: Any,
) -> tuple[Signals, Array]:
    """Rows from 0 to `duration_s` inclusive, with more wherever an input changes or an event falls.

    Also returns the positions of the rows that are on the grid.
    """
    for flag, value in (("--duration", duration_s), ("--rate", rate_hz)):
        if not (isinstance(value, Real) and 0 < value < math.inf):
            raise InputError(f"{flag} must be a positive number, not {value!r}.")
    if duration_s * rate_hz > MOST_ROWS:
        raise InputError(f"--duration times --rate must be at most {MOST_ROWS:,} rows.")
    grid = np.arange(math.floor(duration_s * rate_hz * (1 + 1e-12)) + 1) / rate_hz
    if inputs is None:
        if columns:
            raise InputError("--map names columns of --inputs, which is not given.")
        given = Signals(np.zeros(1), model._held()[None], np.empty((1, 0)))
    else:
        given = _input_record(model, inputs, columns, rate_hz, reading)
    changes = np.append(True, (np.diff(given.inputs, axis=0) != 0).any(axis=1))
    times, values = snapped(given.time[changes], rate_hz), given.inputs[changes]
    warnings = given.warnings
    if times[0] > grid[-1]:
        raise InputError(f"{given.source} begins at {times[0]:g} s, after the run has ended.")
    if times[0] > 0:
        first = np.where(np.isnan(model._input_values), values[0], model._input_values)
        warnings += (f"The inputs begin at {times[0]:g} s; the model's values hold until then.",)
        times, values = np.append(0.0, times), np.vstack([first, values])
    extra = np.concatenate([times, () if events is None else snapped(events, rate_hz)])
    time = np.union1d(grid, extra[(extra > 0) & (extra < grid[-1])])
    held = values[np.searchsorted(times, time, "right") - 1]
    blank = np.full((len(time), len(model.outputs)), np.nan)
    return Signals(time, held, blank, None, given.source, warnings), np.searchsorted(time, grid)


def snapped(time: Array, rate_hz: float) -> Array:
    """Times that differ from a point of the grid only by rounding, put on it."""
    ticks = np.round(time * rate_hz)
    return np.where(np.abs(time * rate_hz - ticks) < 1e-6, ticks / rate_hz, time)


def _input_record(
    model: Model, source: Any, columns: Columns | None, rate_hz: float, reading: dict[str, Any]
) -> Signals:
    """A record without a time column is taken to be at the rate of the run."""
    try:
        return read_signals(model, source, columns, need_outputs=False, **reading)
    except NoTimeError:
        reading["rate_hz"] = rate_hz
    signals = read_signals(model, source, columns, need_outputs=False, **reading)
    note = f"{signals.source} has no time column, so its rows were taken to be at {rate_hz:g} Hz."
    return replace(signals, warnings=(*signals.warnings, note))


def _matched(model: Model, record: Record, columns: Columns) -> dict[str, int]:
    names = (*model.inputs, *model.outputs, *model.states)
    found = {}
    for name, column in columns.items():
        if name not in names:
            raise InputError(f"--map: {model.name} has no {name!r}.{nearest(name, names)}")
        matches = positions(column, record.names, record.units, f"--map {name}:")
        if len(matches) > 1:
            raise InputError(f"--map {name}={column} matches {len(matches)} columns.")
        found[name] = matches[0]
    unused = {x: i for i, x in enumerate(record.names) if i not in found.values()}
    for name in names:
        alike = [x for x in unused if x.casefold() == name.casefold() and x not in names]
        if name not in found and (name in unused or len(alike) == 1):
            found[name] = unused[name if name in unused else alike[0]]
    return found


def _fill(values: Array, name: str, recorded: bool, default: float) -> list[str]:
    """Complete one input in place: a blank holds the value before it."""
    blank = np.isnan(values)
    if blank[0]:
        if math.isnan(default):
            where = "is blank in the first row" if recorded else "has no column"
            raise InputError(f"input {name} {where}, and no value in the model; see --map, --set.")
        values[0] = default
    if not blank.any():
        return []
    values[:] = values[np.maximum.accumulate(np.where(blank, 0, np.arange(len(values))))]
    if not recorded:
        return [f"No column is named {name}, so that input is held at {default:g}."]
    return [f"Input {name} is blank in {counted(int(blank.sum()), 'row')}; its last value holds."]
