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
from ident.sde.language.schema import TIME_UNITS
from ident.sde.model import Model
from ident.sde.output_noise import screen
from ident.text import counted, listing, naming

Columns = Mapping[str, str | int]
"""A record's column for each input or output whose name differs."""
MOST_ROWS = 50_000_000
_EXPECTED = re.compile(r"A straight-line trend|Found [\d,]+ [a-z ]+ channels?:")


@dataclass(frozen=True, eq=False)
class Signals:
    """One row a time. Inputs are complete; outputs and true states are NaN where unknown.

    Times are in the model's unit. `earlier` is the times and inputs of rows before the first, which
    a delay or the model's `start` may reach back to.
    """

    time: Array
    inputs: Array
    outputs: Array
    truth: Array | None = None
    source: str = ""
    warnings: tuple[str, ...] = ()
    earlier: tuple[Array, Array] | None = None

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
    record, time, first, notes = _on_model_clock(model, source, reading)
    with naming(record.source):
        found = _matched(model, record, columns or {})
        # The model explains trends and constant or identical columns, so they deserve no remark.
        warnings = [x for x in notes if not _EXPECTED.match(x)]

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
            hold = model._timed.schedule.channels[i].hold
            warnings += _fill(inputs[:, i], time, name, name in found, model._input_values[i], hold)
        outputs, truth = outputs[first:], truth[first:]
        warnings += screen(model, outputs) if need_outputs else []
    if clean:
        units = [model.units[name] for name in model.outputs]
        warnings += clean_in_place(record.time[first:], outputs, model.outputs, units)
    if detrend:
        warnings += trends(record.time[first:], outputs, model.outputs, remove=True)
    known = None if np.isnan(truth).all() else truth
    earlier = (time[:first], inputs[:first]) if first else None
    return Signals(
        time[first:], inputs[first:], outputs, known, record.source, tuple(warnings), earlier
    )


def _on_model_clock(
    model: Model, source: Any, reading: dict[str, Any]
) -> tuple[Record, Array, int, list[str]]:
    """The record, its times in the model's unit, the first row that `start` asks for, and warnings.

    The rows before the first are there only if the model may reach back to their inputs.
    """
    schedule, stated = model._timed.schedule, "time_unit" in model._table
    reaches = len(schedule.channels) > schedule.inputs or "start" in model._table
    if not (stated or reaches):
        record, first = read_record(source, clean=False, **reading), 0
        unit_s = 1.0
    else:
        ends = [reading.pop(name, None) for name in ("start", "stop")]
        record = read_record(source, clean=False, **reading)
        unit_s = 1.0 if record.time_unit_s is None else model._unit_s
        stamps: dict[str, Any] = {name: reading.get(name) for name in ("day_first", "timezone")}
        chosen = record.between(*(_scaled(end, unit_s) for end in ends), **stamps)
        record = record.between(stop=chosen.time[-1]) if reaches else chosen
        first = len(record.time) - len(chosen.time)
    warnings = [x for x in record.warnings if not (stated and " to be in seconds" in x)]
    units = {length: name for name, length in TIME_UNITS.items() if length > 1}
    if not stated and (unit := units.get(record.time_unit_s or 1)):
        warnings.append(
            f"The times of {record.source} are in {unit}, and were turned into seconds because the "
            f'model states no unit. If its rates are per {unit}, write time_unit = "{unit}" at the '
            'top of its file; time_unit = "s" says that they are per second.'
        )
    return record, record.time / unit_s, first, warnings


def _scaled(moment: Any, unit_s: float) -> Any:
    """A number in the model's unit as one on the record's clock. A stamp stays as it is."""
    try:
        return float(moment) * unit_s
    except (TypeError, ValueError):
        return moment


def before_first(model: Model, first: Array) -> Array:
    """The inputs before a record begins: the model's own values, or else the `first` row's."""
    return np.where(np.isnan(model._input_values), first, model._input_values)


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

    A model whose `start` is after 0 runs for that long from its start. Also returns the positions
    of the rows that are on the grid.
    """
    for flag, value in (("--duration", duration_s), ("--rate", rate_hz)):
        if not (isinstance(value, Real) and 0 < value < math.inf):
            raise InputError(f"{flag} must be a positive number, not {value!r}.")
    if duration_s * rate_hz > MOST_ROWS:
        raise InputError(f"--duration times --rate must be at most {MOST_ROWS:,} rows.")
    origin, unit = max(model._table.get("start", 0.0), 0.0), model.time_unit
    grid = origin + np.arange(math.floor(duration_s * rate_hz * (1 + 1e-12)) + 1) / rate_hz
    if inputs is None:
        if columns:
            raise InputError("--map names columns of --inputs, which is not given.")
        given = Signals(grid[:1], model._held()[None], np.empty((1, 0)))
    else:
        given = _input_record(model, inputs, columns, rate_hz, reading)
    times, values, warnings = snapped(given.time, grid), given.inputs, given.warnings
    if times[0] > grid[-1]:
        raise InputError(f"{given.source} begins at {times[0]:g} {unit}, after the run has ended.")
    if times[0] > origin and len(model._timed.schedule.impulses) < len(
        model._timed.schedule.channels
    ):
        warnings += (
            f"The inputs begin at {times[0]:g} {unit}; the model's values hold until then.",
        )
    holds = np.array([x.hold for x in model._timed.schedule.channels[: len(model.inputs)]], str)
    linear, impulse = holds == "linear", holds == "impulse"
    changes = np.diff(values, axis=0, prepend=np.nan) != 0
    changes[:-1] |= changes[1:] & linear
    acting = np.where(impulse, values != 0, changes).any(axis=1)
    extra = np.concatenate([times[acting], () if events is None else snapped(events, grid)])
    time = np.union1d(grid, extra[(extra > origin) & (extra < grid[-1])])
    latest = np.searchsorted(times, time, "right") - 1
    held = np.vstack([values, before_first(model, values[0])])[latest]
    held[np.ix_(times[latest] != time, impulse)] = 0
    for i in np.flatnonzero(linear):
        held[latest >= 0, i] = np.interp(time[latest >= 0], times, values[:, i])
    blank, past = np.full((len(time), len(model.outputs)), np.nan), times < origin
    earlier = (times[past], values[past]) if past.any() else None
    signals = Signals(time, held, blank, None, given.source, warnings, earlier)
    return signals, np.searchsorted(time, grid)


def snapped(time: Array, grid: Array) -> Array:
    """Times that differ from a point of the even grid only by rounding, put on it."""
    slack = 1e-6 * (grid[1] - grid[0]) if len(grid) > 1 else 0.0
    nearest = grid[np.minimum(np.searchsorted(grid, time - slack), len(grid) - 1)]
    return np.where(np.abs(time - nearest) <= slack, nearest, time)


def _input_record(
    model: Model, source: Any, columns: Columns | None, rate_hz: float, reading: dict[str, Any]
) -> Signals:
    """A record without a time column is taken to be at the rate of the run."""
    try:
        return read_signals(model, source, columns, need_outputs=False, **reading)
    except NoTimeError:
        rate_hz = reading["rate_hz"] = rate_hz / model._unit_s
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


def _fill(
    values: Array, time: Array, name: str, recorded: bool, default: float, hold: str
) -> list[str]:
    """Complete one input in place. A blank is no impulse, or lies on the line, or holds."""
    blank = np.isnan(values)
    if hold == "impulse":
        values[blank] = 0
        return [] if recorded else [f"No column is named {name}, so that input gives nothing."]
    if hold == "linear" and blank.any() and not blank.all():
        values[:] = np.interp(time, time[~blank], values[~blank])
        rows = counted(int(blank.sum()), "row")
        return [f"Input {name} is blank in {rows}; it is drawn straight across them."]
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
