"""Channels that each have their own clock, put side by side in one table.

A *trace* is an unbroken piece of one channel. Instruments write a channel as one trace or, where
the recording paused, as several.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.ordering import in_order
from ident.records.limits import check_shape
from ident.records.names import positions
from ident.records.options import Options
from ident.records.table import Column, NoNumbersError, Table
from ident.text import counted, listing, unique


@dataclass
class Trace:
    """Samples at `rate_hz` from `start_s` or, without a rate, at `time`. `lines` name the rows."""

    name: str
    unit: str
    values: Array
    rate_hz: float | None = None
    start_s: float = 0.0
    time: Array | None = None
    lines: Array | None = None

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first and the last sample."""
        if self.time is not None:
            return float(self.time[0]), float(self.time[-1])
        return self.start_s, self.start_s + (len(self.values) - 1) / (self.rate_hz or 1)


def traces_table(traces: Sequence[Trace], options: Options, origin: str | None = None) -> Table:
    """The chosen channels on common rows. Traces of one name are pieces of one channel.

    Unless channels are chosen, those at another rate than the main one, or from another stretch of
    time, are left out: together they would make a record that is mostly gaps.
    """
    channels: dict[str, list[Trace]] = {}
    for trace in traces:
        if len(trace.values):
            channels.setdefault(trace.name, []).append(trace)
    if not channels:
        raise NoNumbersError("it holds no samples.")
    check_shape(1, len(channels) + 1)
    names, warnings = _chosen(channels, options)
    clocks: dict[tuple, Array] = {}
    series = [_whole(channels[name], clocks, warnings) for name in names]
    time, rows, notes = _common_rows(names, [time for time, _ in series])
    check_shape(len(time), len(names) + 1)
    columns = [Column(unique([*names, "time"])[-1], "s", time)]
    for name, (_, values), at in zip(names, series, rows, strict=True):
        if at is not None:
            values, known = np.full(len(time), np.nan), values
            values[at] = known
        columns.append(Column(name, channels[name][0].unit, np.asarray(values, float)))
    return Table(columns, [*warnings[:4], *notes], origin=origin, settled=True)


def _chosen(channels: dict[str, list[Trace]], options: Options) -> tuple[list[str], list[str]]:
    spans = {
        name: (min(p.span[0] for p in pieces), max(p.span[1] for p in pieces))
        for name, pieces in channels.items()
    }
    rates = {name: float(f"{pieces[0].rate_hz or 0:.7g}") for name, pieces in channels.items()}
    sizes = {name: sum(len(p.values) for p in pieces) for name, pieces in channels.items()}
    weight: dict[float, int] = {}
    for name, rate in rates.items():
        weight[rate] = weight.get(rate, 0) + sizes[name]
    lead = max(channels, key=lambda name: (weight[rates[name]], sizes[name]))
    apart = {
        name: f"{name} ({rate:g} Hz)" if rate and rate != rates[lead] else f"{name} (other times)"
        for name, rate in rates.items()
        if rate != rates[lead]
        or (rate and (spans[name][0] > spans[lead][1] or spans[name][1] < spans[lead][0]))
    }
    names = [name for name in channels if name not in apart]
    if options.channels is not None:
        names += apart
        units = [channels[name][0].unit for name in names]
        return [names[i] for i in positions(options.channels, names, units, "--channels")], []
    note = (
        f"Left out {counted(len(apart), 'channel')} not sampled with {lead}: "
        f"{listing(apart.values())}; --channels picks others."
    )
    return names, [note] * bool(apart)


def _whole(
    pieces: list[Trace], clocks: dict[tuple, Array], warnings: list[str]
) -> tuple[Array, Array]:
    """A channel's increasing times and its values. Channels share equal times through `clocks`."""
    first = pieces[0]
    values = first.values if len(pieces) == 1 else np.concatenate([p.values for p in pieces])
    key = tuple((p.rate_hz, p.start_s, len(p.values), id(p.time)) for p in pieces)
    if key not in clocks:
        clocks[key] = np.concatenate([_times(piece, first) for piece in pieces])
    try:
        time, ordered, changes = in_order(
            clocks[key], values[:, None], Table([], lines=first.lines)
        )
    except InputError as error:
        raise InputError(f"{first.name}: {error}") from None
    warnings += [f"{first.name}: {change}" for change in changes]
    return time, ordered[:, 0]


def _times(piece: Trace, first: Trace) -> Array:
    """A piece that follows a pause is moved, by under half a step, onto the grid of the first."""
    if piece.time is not None:
        return piece.time
    rate = piece.rate_hz or 1.0
    steps = (piece.start_s - first.start_s) * rate
    if not abs(steps) < 1e15:
        raise InputError(f"the start of {piece.name} is not a possible time.")
    steps = round(steps) if rate == first.rate_hz else steps
    return first.start_s + (steps + np.arange(len(piece.values))) / rate


def _common_rows(
    names: list[str], times: list[Array]
) -> tuple[Array, list[Array | None], list[str]]:
    """The time of each row, each channel's rows (None for all of them), and warnings."""
    most = max(map(len, times))
    order = sorted(range(len(times)), key=lambda i: (len(times[i]) < 0.9 * most, times[i][0]))
    rows = times[order[0]]
    step = float(np.median(np.diff(rows))) if len(rows) > 1 else 0.0
    moved, lags = list(times), {}
    for i in order[1:]:
        if not np.array_equal(times[i], rows):
            moved[i] = _in_step(times[i], rows, step)
            shifts = times[i] - moved[i]
            if abs(shift := shifts[np.argmax(np.abs(shifts))]) > 1e-3 * step:
                lags[names[i]] = shift
            rows = np.union1d(rows, moved[i])
            check_shape(len(rows), len(times) + 1)
    at = [None if len(time) == len(rows) else np.searchsorted(rows, time) for time in moved]
    notes = [skew_warning(lags, names[order[0]])] * bool(lags)
    if sparse := [x for x, time in zip(names, times, strict=True) if len(time) < len(rows)]:
        notes.append(
            f"The channels do not share all their times, so some rows lack {listing(sparse, 4)}."
        )
    return rows, at, notes


def _in_step(time: Array, rows: Array, step: float) -> Array:
    """`time` moved onto `rows` if it follows them at a steady lag, as polled channels do."""
    if len(rows) < 2:
        return time

    def nearest(moments: Array) -> Array:
        after = np.searchsorted(rows, moments).clip(1, len(rows) - 1)
        return rows[after - (moments - rows[after - 1] < rows[after] - moments)]

    inside = (time > rows[0] - step) & (time < rows[-1] + step)
    if not inside.any():
        return time
    lag = time[0] - rows[0]
    if abs(lag) > 0.95 * step:
        early = time[inside][:3][-1:]
        lag = float((early - nearest(early))[0])
    lag = float(np.median((time - nearest(time - lag))[inside]))
    targets = nearest(time - lag)
    close = np.abs(time - lag - targets) < 0.25 * step
    moved = np.where(close, targets, time - lag)
    return moved if close[inside].mean() > 0.8 and (np.diff(moved) > 0).all() else time


def skew_warning(lags: dict[str, float], reference: str) -> str:
    """The sentence for channels that are sampled up to `lags` seconds after their rows' times."""
    shown = [f"{name} by {lag * 1e3:.3g} ms" for name, lag in lags.items()]
    return (
        f"Sampling is skewed: {listing(shown, 4)} after {reference}. The samples were put on "
        "common rows, which leaves frequencies and damping as they are but shifts relative phases."
    )
