"""Blanking faults, unwrapping angles and removing trends, with a count of every change."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from ident.arrays import Array
from ident.records.channels import is_status
from ident.records.cleaning.angles import turns, wrap_periods
from ident.records.cleaning.blows import is_hammer, starts_an_event
from ident.records.cleaning.faults import dropouts, frozen, is_code, spikes
from ident.records.vocabulary import mentions_frequency
from ident.text import counted, listing

UNWRAPPED, TREND = "Unwrapped angles", "A straight-line trend"
"""How the warnings begin that later steps act on."""

_SENTENCES = {
    "dropout": "Took {} as missing (a fixed value far from the rest, such as 0 Hz)",
    "wrap": UNWRAPPED + " at {}",
    "spike sample": "Took {} as missing",
    "frozen sample": "Took {} as missing",
}


class _Spike(NamedTuple):
    rows: Array
    channel: int
    prominence: float


def clean_in_place(
    time: Array, values: Array, names: Sequence[str], units: Sequence[str]
) -> list[str]:
    """Repair `values`, and return a warning for each kind of change."""
    counts = {kind: np.zeros(len(names), int) for kind in _SENTENCES}
    measured = [
        i
        for i, (name, column) in enumerate(zip(names, values.T, strict=True))
        if len(valid := column[~np.isnan(column)]) >= 8
        and np.ptp(valid)
        and not is_status(name, valid)
    ]
    labels = {i: f"{names[i]} {units[i]}" for i in measured}
    _blank_dropouts(values, labels, counts["dropout"])
    for i in measured:
        rows = np.flatnonzero(~np.isnan(values[:, i]))
        for run in frozen(values[rows, i]) if len(rows) >= 8 else ():
            values[rows[run], i] = np.nan
            counts["frozen sample"][i] += len(rows[run])
    periods = wrap_periods(time, values, {i: (names[i], units[i]) for i in measured})
    leaps = []
    for i in measured:
        rows = np.flatnonzero(~np.isnan(values[:, i]))
        x = values[rows, i]
        if i in periods:
            added = turns(time[rows], x, periods[i])
            counts["wrap"][i] = np.count_nonzero(added)
            x[1:] += periods[i] * np.cumsum(added)
            values[rows, i] = x
            x -= time[rows] * np.median(np.diff(x) / np.diff(time[rows]))  # spikes hide in a ramp
        leaps += [_Spike(rows[run], i, size) for run, size in spikes(x, time[rows])]
    for rows, i, _ in _false_readings(leaps, values, labels):
        values[rows, i] = np.nan
        counts["spike sample"][i] += len(rows)
    return [
        f"{_SENTENCES[kind].format(counted(int(count.sum()), kind))} in "
        f"{listing(compress(names, count), 4)}; --no-clean turns this off."
        for kind, count in counts.items()
        if count.any()
    ]


def _blank_dropouts(values: Array, labels: dict[int, str], counts: Array) -> None:
    """Dropouts, and the zeros that other channels show only in those same rows."""
    dropped = np.zeros(len(values), bool)
    for i, label in labels.items():
        rows = np.flatnonzero(~np.isnan(values[:, i]))
        rows = rows[dropouts(values[rows, i], mentions_frequency(label))]
        if len(rows) and not is_code(values[rows[0], i]):  # it may be the top of a clipped pulse
            runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
            if max(map(len, runs)) <= 20 and is_hammer(values, i, label, runs):
                continue
        values[rows, i], dropped[rows], counts[i] = np.nan, True, len(rows)
    for i in labels if dropped.any() else ():
        zero = values[:, i] == 0
        lost = zero & dropped
        brief = not (lost[0] or lost[-1])
        if brief and lost.sum() > 0.9 * zero.sum():
            values[lost, i] = np.nan
            counts[i] += lost.sum()


def _false_readings(leaps: list[_Spike], values: Array, labels: dict[int, str]) -> list[_Spike]:
    """The spikes that the other channels do not show to be real, as they do a sag or a blow."""
    witnesses: dict[int, set[str]] = {}
    pulses: dict[int, list[Array]] = {}
    for spike in leaps:  # copies of one sensor have the same prominence, and count once
        witnesses.setdefault(spike.rows[0], set()).add(f"{spike.prominence:.5g}")
        pulses.setdefault(spike.channel, []).append(spike.rows)
    hammers = {i for i, found in pulses.items() if is_hammer(values, i, labels[i], found)}
    blows = np.zeros(len(values), bool)
    for rows in (rows for i in hammers for rows in pulses[i]):
        blows[max(0, rows[0] - 1) : rows[-1] + 3] = True
    return [
        spike
        for spike in leaps
        if (spike.prominence > 12 or len(witnesses[spike.rows[0]]) == 1)
        and not blows[spike.rows[0]]
        and not starts_an_event(values, spike.rows, spike.prominence < 50)
    ]


def trends(time: Array, values: Array, names: Sequence[str], remove: bool) -> list[str]:
    """Warn of straight lines that dominate a channel, or `remove` every channel's in place."""
    found = []
    for name, column in zip(names, values.T, strict=True):
        known = ~np.isnan(column)
        x = column[known]
        if len(x) < (3 if remove else 30) or not np.ptp(x) or is_status(name, x):
            continue
        t = time[known] - time[known].mean()
        line = t * ((t * (x - x.mean())).sum() / (t * t).sum())
        if remove:
            column[known] = x - line
        if remove or line.var() > 0.7 * x.var():
            found.append(name)
    if not found:
        return []
    channels = f"{counted(len(found), 'channel')}: {listing(found, 4)}"
    if remove:
        return [f"Removed a straight line, keeping the mean, from {channels}."]
    return [f"{TREND}, which --detrend removes, is most of the variance of {channels}."]
