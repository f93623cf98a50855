"""Frequency and damping over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ident.arrays import Array
from ident.display.plots import panels
from ident.tracking.findings import Findings
from ident.tracking.snapshot import Snapshot

_ALARMS = {
    "anomaly": "tab:orange",
    "forced": "tab:purple",
    "low_damping": "tab:red",
    "growing": "k",
}
_MOST_NAMED = 10


def plot_track(result: Findings) -> Figure:
    """Each oscillation with its 95% band, above the alarms, and a rule at each event.

    No line crosses a gap.
    """
    figure, axes = panels(3, height=2, sharex=True, height_ratios=[3, 3, 1.3])
    frequency, damping, alarms = axes[:, 0]
    snapshots = result.snapshots
    time = np.array([snapshot.time for snapshot in snapshots])
    modes = [item for snapshot in snapshots for item in snapshot.modes.items()]
    keys = dict.fromkeys(key for key, mode in modes if mode.frequency_hz and not mode.background)
    breaks = _breaks(time)
    at = np.insert(time, breaks, time[breaks])
    for i, key in enumerate(keys):
        for ax, name, scale in ((frequency, "frequency_hz", 1), (damping, "damping_ratio", 100)):
            rows = np.insert(_estimates(snapshots, key, name), breaks, np.nan, axis=0)
            value, low, high = scale * rows.T
            ax.fill_between(at, low, high, color=f"C{i}", alpha=0.2, lw=0)
            ax.plot(at, value, ".-", ms=2, color=f"C{i}", label=f"Mode {key}")
    limits = {limit for _, mode in modes for limit in mode.probability_damping_below}
    for limit in limits:
        damping.axhline(100 * limit, color="0.4", lw=0.8, ls="--")
    for row, (kind, colour) in enumerate(_ALARMS.items()):
        raised = [any(alarm.kind == kind for alarm in snapshot.alarms) for snapshot in snapshots]
        alarms.plot(time[raised], np.full(sum(raised), row), "s", ms=4, color=colour)
    frequency.set_ylabel("Frequency (Hz)")
    damping.set_ylabel("Damping (%)")
    if limits:
        _damping_axis(damping, 100 * min(limits))
    for event in (x for snapshot in snapshots for x in snapshot.events):
        for ax in axes[:, 0]:
            ax.axvline(event, color="0.6", lw=0.6, zorder=0)
    alarms.set(yticks=range(4), yticklabels=list(_ALARMS), ylim=(-0.6, 3.6), xlabel="Time (s)")
    if len(time) and np.ptp(time):  # the whole run, though part of it may have no modes
        alarms.set_xlim(time.min() - 0.02 * np.ptp(time), time.max() + 0.02 * np.ptp(time))
    if 0 < len(keys) <= _MOST_NAMED:
        entries = frequency.get_legend_handles_labels()
        figure.legend(*entries, loc="outside upper center", ncols=_MOST_NAMED, frameon=False)
    return figure


def _damping_axis(ax: Axes, threshold: float) -> None:
    """In percent: even near zero, so that a sign shows, and logarithmic above the threshold."""
    ax.axhline(0, color="0.2", lw=0.8)
    ax.set_yscale("asinh", linear_width=threshold)
    ax.autoscale_view()
    low, high = ax.get_ylim()
    sizes = [x * 10.0**power for power in range(-3, 2) for x in (1, 2, 5)]
    least = min(threshold, high - low) / 3
    ticks = [
        0,
        *(x * sign for x in sizes for sign in (1, -1) if x > least and low < x * sign < high),
    ]
    ax.set_yticks(ticks, [f"{x:g}" for x in ticks])
    ax.minorticks_off()


def _breaks(time: Array) -> Array:
    """The snapshots that follow a gap, or a clock that was set back."""
    steps = np.diff(time)
    usual = np.median(steps) if len(steps) else 0.0
    return 1 + np.flatnonzero((steps < 0) | (steps > 2.5 * usual))


def _estimates(snapshots: Sequence[Snapshot], key: int, name: str) -> Array:
    """A row of value, low and high for each snapshot: NaN where the mode is not shown."""
    rows = np.full((len(snapshots), 3), np.nan)
    for row, snapshot in zip(rows, snapshots, strict=True):
        mode = snapshot.modes.get(key)
        if mode and not mode.background and (estimate := getattr(mode, name)):
            row[:] = estimate.value, estimate.low, estimate.high
    return rows
