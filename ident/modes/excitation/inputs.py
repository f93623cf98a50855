"""Measured inputs: reading them beside the responses, and telling blows from steady driving."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ident.errors import InputError
from ident.modes.likelihood.driven import Event
from ident.modes.likelihood.fourier import on_grid
from ident.modes.likelihood.observations import Observations
from ident.modes.likelihood.regressors import Inputs
from ident.records import Record
from ident.records.channels import channel_warnings
from ident.records.names import Channels, positions

_LONGEST_BLOW = 0.03
"""Of the record. Pulses that take longer in all are driving, and the rows under them are kept."""


def inputs_first(reading: dict[str, Any], inputs: Channels | None) -> dict[str, Any]:
    """The options for reading, so that `channels` need not name the inputs too."""
    if inputs is None or reading.get("channels") is None:
        return reading
    return reading | {"channels": _items(inputs) + _items(reading["channels"])}


def split_inputs(
    record: Record, inputs: Channels | None, first: bool = False
) -> tuple[Record, Record | None]:
    """The responses and the inputs. `first` says that `inputs_first` chose the channels."""
    if inputs is None or not _items(inputs):
        return record, None
    if first:
        chosen = list(range(sum(_count(item, record) for item in _items(inputs))))
    else:
        chosen = positions(inputs, record.names, record.units, "--input")
    rest = [i for i in range(len(record.names)) if i not in chosen]
    if not rest:
        raise InputError(f"{record.source}: every channel is an input, so none is left to respond")
    for name, column in zip(record.names, record.values.T, strict=True):
        known = column[np.isfinite(column)]
        if record.names.index(name) in chosen and (len(known) < 2 or not np.ptp(known)):
            raise InputError(f"{record.source}: the input {name} never changes; leave it out")
    # A step or a switch is a fine input, though it would be no response.
    noted, responses = channel_warnings(record), record.select(rest)
    warnings = [x for x in record.warnings if x not in noted]
    if len(warnings) < len(record.warnings):
        responses = replace(responses, warnings=(*warnings, *channel_warnings(responses)))
    return responses, record.select(chosen)


def on_even_grid(measured: Record, seen: Observations) -> tuple[Inputs, list[Event]]:
    """The inputs at the fit's step, and an event for each long gap, whose effect is unknown.

    The taps lie a quarter of the shortest period fitted before and after each row.
    """
    time = seen.time[0] + seen.step * np.arange(round(seen.duration / seen.step) + 1)
    columns, gaps = [], []
    for column in measured.values.T:
        times, values = measured.time[np.isfinite(column)], column[np.isfinite(column)]
        columns.append(on_grid(time, times, values - np.median(values), seen.step))
        edges = np.concatenate([[time[0] - seen.step], times, [time[-1] + seen.step]])
        holes = np.flatnonzero(np.diff(edges) > 3.5 * seen.step)
        gaps += [Event(edges[i], edges[i + 1]) for i in holes]
    return Inputs(time, np.column_stack(columns), seen.quarter_period * np.arange(-1, 2)), gaps


def as_blows(inputs: Inputs) -> tuple[Inputs, list[Event]] | None:
    """For a hammer's force: the pulses alone, and an event for each. None for any other input.

    Between the blows a force channel holds only its own noise and drift, which would pass for a
    force that the structure ignores. The free decay after each blow tells more than that can.
    """
    changes = np.abs(np.diff(inputs.values, axis=0, prepend=inputs.values[:1]))
    loud = (changes > np.maximum(20 * np.median(changes, axis=0), 0.02 * changes.max(axis=0))).any(
        axis=1
    )
    rows, count = np.flatnonzero(loud), len(loud)
    if (
        not len(rows)
        or (np.sum(changes[loud] ** 2, axis=0) < 0.95 * np.sum(changes**2, axis=0)).any()
    ):
        return None
    pulses, events = np.zeros_like(inputs.values), []
    for run in np.split(rows, np.flatnonzero(np.diff(rows) > 8) + 1):
        first, end = max(run[0] - 2, 0), min(run[-1] + 1, count - 1)
        rest = np.median(inputs.values[end : end + 8], axis=0)
        pulses[first:end] = inputs.values[first:end] - rest
        before = inputs.values[first] - rest if first else 0 * rest
        if (np.abs(before) > 0.3 * np.abs(pulses[first:end]).max()).any():
            return None  # a step
        events.append(Event(inputs.time[max(run[0] - 1, 0)], inputs.time[end - 1]))
    if np.any(pulses, axis=1).mean() > _LONGEST_BLOW or not np.any(pulses, axis=0).all():
        return None
    return replace(inputs, values=pulses, struck_s=events[0].time_s), events


def _items(wanted: Channels) -> list[str | int]:
    if isinstance(wanted, str):
        return [*filter(None, wanted.split(","))]
    return [wanted] if isinstance(wanted, int) else list(wanted)


def _count(item: str | int, record: Record) -> int:
    """How many of the record's channels this item of the selection brought."""
    if item not in record.names and (span := re.fullmatch(r"(\d+)(?:-(\d+))?", str(item).strip())):
        return int(span[2] or span[1]) - int(span[1]) + 1
    return len(positions([item], record.names, record.units, "--input"))
