"""The trend plot of a scan."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates, ticker
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from ident.display.plots import panels
from ident.scan.findings import Findings

_MOST_BARS = 1500
_DAY_S = 86400


def plot_trend(result: Findings) -> Figure:
    """Each mode near the middle of its window, coloured by frequency. Failed windows are shaded."""
    table = result.table[result.table["start_s"].notna()]
    start, scale, title = _time_axis(table)
    table = table.assign(left=start, width=(table["stop_s"] - table["start_s"]) / scale)
    table = table.assign(middle=table["left"] + table["width"] / 2)
    swings, lines, reals, failed = (
        table[(table["kind"] == kind) & ~table["background"]]
        for kind in ("complex", "sinusoid", "real", "failed")
    )
    wanted = [(swings, "frequency_hz", 1, "Frequency (Hz)")]
    wanted += [(swings, "damping_ratio", 100, "Damping (%)")]
    wanted = wanted if len(swings) or len(lines) or not len(reals) else []
    wanted += [(reals, "time_constant_s", 1, "Time constant (s)")] * bool(len(reals))
    figure, axes = panels(len(wanted), height=2.3, sharex=True)
    for ax, (rows, name, factor, label) in zip(axes[:, 0], wanted, strict=True):
        at, colour = rows["middle"], to_rgba_array("C0")
        if rows is swings and len(rows):
            height = (rows["frequency_hz"] / rows["frequency_hz"].max()).to_numpy()
            at = at + 0.1 * (height - 0.5) * min(result.step_s, result.window_s) / scale
            colour = colormaps["plasma"](0.8 * height)
        if len(rows) <= _MOST_BARS:
            ends = (factor * rows[f"{name}_{end}"] for end in ("low", "high"))
            ax.vlines(at, *ends, colors=colour, alpha=0.5, lw=0.9, zorder=1)
        size = float(np.clip(4000 / (len(rows) + 1), 2, 22))
        ax.scatter(at, factor * rows[name], size, colour, linewidths=0, zorder=2)
        spans = list(zip(failed["left"], failed["width"], strict=True))
        if spans:
            place = ax.get_xaxis_transform()
            ax.broken_barh(spans, (0, 1), transform=place, color="0.9", zorder=0)
        ax.set_ylabel(label)
        if name == "frequency_hz" and len(lines):
            ax.plot(lines["middle"], lines[name], "kx", ms=4, label="sinusoid")
            figure.legend(loc="outside upper right", frameon=False)
        elif name == "damping_ratio":
            reach = 1.6 * factor * rows[name].to_numpy()
            ax.set_ylim(
                reach.min(initial=0), max(reach.max(initial=0), -reach.min(initial=0) / 4) or 10
            )
            ax.axhline(0, color="0.2", lw=0.8)
        elif name == "time_constant_s":
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter(ticker.LogFormatter())
            ax.yaxis.set_minor_formatter(ticker.LogFormatter(minor_thresholds=(2, 0.5)))
    last = axes[-1, 0]
    if len(table):
        last.set_xlim(table["left"].min(), (table["left"] + table["width"]).max())
    if scale == _DAY_S:
        locator = dates.AutoDateLocator()
        last.xaxis.set_major_locator(locator)
        last.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    last.set_xlabel(title)
    return figure


def _time_axis(table: pd.DataFrame) -> tuple[Any, float, str]:
    """Each row's start, the seconds in one unit of that, and the axis's title."""
    stamps = table["stamp"]
    if len(table) and stamps.str.contains("T").all():
        zoned = stamps.str.contains(r"[+-]\d\d:\d\d$").any()
        moments = pd.to_datetime(stamps, format="ISO8601", utc=True).dt.tz_localize(None)
        return dates.date2num(moments.to_numpy()), _DAY_S, "Time (UTC)" if zoned else "Time"
    files = table.groupby("file", sort=False).agg(first=("start_s", "min"), last=("stop_s", "max"))
    ordered = files.sort_values("first")
    if (ordered["first"].to_numpy()[1:] >= ordered["last"].to_numpy()[:-1] - 1e-6).all():
        return table["start_s"], 1, "Time (s)"
    shifts = (files["last"] - files["first"]).cumsum() - files["last"]
    return table["start_s"] + table["file"].map(shifts), 1, "Time (s), with the files end to end"
