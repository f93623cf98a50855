"""Frequency and damping over time."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ident.modes.tracking.history import TrackResult
from ident.report.plots import panels

_ALARMS = {"anomaly": "tab:orange", "low_damping": "tab:red", "forced": "tab:purple"}


def plot_track(result: TrackResult) -> Figure:
    figure, axes = panels(3, height=2, sharex=True, height_ratios=[3, 3, 1])
    frequency, damping, alarms = axes[:, 0]
    snapshots = result.snapshots
    time = np.array([snapshot.time for snapshot in snapshots])
    keys = [
        k
        for x in snapshots
        for k, mode in x.modes.items()
        if mode.frequency_hz and not mode.background
    ]
    for i, key in enumerate(dict.fromkeys(keys)):
        for ax, name, scale in ((frequency, "frequency_hz", 1), (damping, "damping_ratio", 100)):
            values = np.full((len(time), 3), np.nan)
            for row, snapshot in enumerate(snapshots):
                mode = snapshot.modes.get(key)
                if mode and not mode.background and (estimate := getattr(mode, name)):
                    values[row] = scale * np.array([estimate.value, estimate.low, estimate.high])
            ax.fill_between(time, values[:, 1], values[:, 2], color=f"C{i}", alpha=0.2, lw=0)
            ax.plot(time, values[:, 0], ".-", ms=2, color=f"C{i}", label=f"Mode {key}")
    limits = {
        x
        for each in snapshots
        for mode in each.modes.values()
        for x in mode.probability_damping_below
    }
    for limit in limits:
        damping.axhline(100 * limit, color="0.4", lw=0.8, ls="--")
    for row, (kind, colour) in enumerate(_ALARMS.items()):
        raised = [any(alarm.kind == kind for alarm in snapshot.alarms) for snapshot in snapshots]
        alarms.plot(time[raised], np.full(sum(raised), row), "s", ms=4, color=colour)
    frequency.set_ylabel("Frequency (Hz)")
    damping.set_ylabel("Damping (%)")
    if limits:
        damping.set_yscale("log")
        damping.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}"))
        damping.yaxis.set_minor_formatter(
            FuncFormatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "25" else "")
        )
    alarms.set(yticks=range(3), yticklabels=list(_ALARMS), ylim=(-0.6, 2.6), xlabel="Time (s)")
    if 0 < len(set(keys)) <= 10:
        figure.legend(
            *frequency.get_legend_handles_labels(),
            loc="outside upper center",
            ncols=10,
            frameon=False,
        )
    return figure
