"""Plots of a model's series against time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ident.arrays import Array
from ident.display.plots import label, panels, thinned
from ident.sde.model import Model

_MOST_PANELS, _MOST_PATHS = 16, 30


def stacked(model: Model, names: Sequence[str]) -> tuple[Figure, Array]:
    """One titled panel for each of the first names, over a shared time axis."""
    names, units = names[:_MOST_PANELS], model.units
    figure, axes = panels(len(names), height=max(1.6, 3 / len(names)), sharex=True)
    for ax, name in zip(axes[:, 0], names, strict=True):
        ax.set_title(label(name, units[name]), loc="left", fontsize=9)
    axes[-1, 0].set_xlabel(f"Time ({model.time_unit})")
    return figure, axes[:, 0]


def legend_above(figure: Figure) -> None:
    """One legend for all the panels."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(), list(entries), loc="outside upper right", ncols=5, frameon=False
    )


def line(time: Array, values: Array) -> tuple[Array, Array]:
    """The known values, thinned if they are many, and broken where there are none for long."""
    known = np.isfinite(values)
    time, values = time[known], values[known]
    return thinned(time, values) if len(time) > 9000 else broken(time, values)


def broken(time: Array, values: Array) -> tuple[Array, Array]:
    """With a NaN in each gap: over ten times the usual interval and both those beside it.

    Sampling that only thins out is no gap, so no point is left without a line.
    """
    steps = np.diff(time)
    if len(steps) < 3:
        return time, values
    usual = np.maximum(np.median(steps), np.maximum(steps[:-2], steps[2:]))
    gaps = np.flatnonzero(steps[1:-1] > np.maximum(10 * usual, np.ptp(time) / 50)) + 2
    return np.insert(time, gaps, time[gaps]), np.insert(values, gaps, np.nan, axis=0)


def plot_simulation(
    model: Model, time: Array, inputs: Array, states: Array, outputs: Array
) -> Figure:
    """`states` and `outputs` have axes (path, time, name)."""
    figure, axes = stacked(model, [*model.inputs, *model.states, *model.outputs])
    for ax, values, channel in zip(axes, inputs.T, model._timed.schedule.channels, strict=False):
        if channel.hold == "impulse":
            ax.vlines(time[values != 0], 0, values[values != 0], color="C2")
        else:
            style = "steps-post" if channel.hold == "step" else "default"
            ax.plot(*line(time, values), drawstyle=style, color="C2", lw=0.9)
    paths = np.concatenate([states[:_MOST_PATHS], outputs[:_MOST_PATHS]], axis=2)
    for i, ax in enumerate(axes[len(model.inputs) :]):
        colour = "C0" if i < len(model.states) else "C1"
        for values in paths[:, :, i]:
            ax.plot(*line(time, values), color=colour, lw=0.8, alpha=len(paths) ** -0.4)
    return figure
