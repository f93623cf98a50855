"""The plot of estimated states."""

import numpy as np
from matplotlib.figure import Figure

from ident.arrays import Array
from ident.sde.model import Model
from ident.sde.plots import broken, legend_above, line, stacked


def plot_estimates(
    model: Model, title: str, time: Array, mean: Array, sd: Array | None, truth: Array | None
) -> Figure:
    """Each array is times by states. Without `sd` there is no band."""
    figure, axes = stacked(model, model.states)
    firsts = np.arange(0, len(time), max(1, len(time) // 3000))
    for i, ax in enumerate(axes):
        if sd is not None:
            low = np.minimum.reduceat(mean[:, i] - 1.96 * sd[:, i], firsts)
            high = np.maximum.reduceat(mean[:, i] + 1.96 * sd[:, i], firsts)
            times, band = broken(time[firsts], np.column_stack([low, high]))
            ax.fill_between(times, *band.T, alpha=0.25, lw=0, label="95% band")
        ax.plot(*line(time, mean[:, i]), lw=1, label=title)
        if truth is not None and np.isfinite(truth[:, i]).any():
            ax.plot(*line(time, truth[:, i]), "k--", lw=0.8, label="truth")
    legend_above(figure)
    return figure
