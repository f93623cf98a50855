"""Plots that every kind of result shares. Each returns a matplotlib Figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ident.arrays import Array
from ident.display.fonts import AnyScriptFigure
from ident.inference.checks import autocorrelation
from ident.inference.distributions import normal_quantile
from ident.inference.draws import Draws, arviz, to_arviz
from ident.records import Record
from ident.text import plot_label

MOST_PANELS = 8


def panels(
    rows: int, columns: int = 1, height: float = 1.7, **options: Any
) -> tuple[Figure, Array]:
    """A figure of page width and its axes, rows by columns. It is not tied to pyplot."""
    figure = AnyScriptFigure(figsize=(10, 0.7 + height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for each in axes.flat:
        each.grid(alpha=0.25)
        if each.name != "polar":
            each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def label(name: str, unit: str = "") -> str:
    short = name if len(name) <= 26 else f"{name[:12]}…{name[-12:]}"
    return plot_label(f"{short} ({unit})" if unit else short)


def thinned(time: Array, values: Array, points: int = 3000) -> tuple[Array, Array]:
    """A long series as its lowest and highest value in each short stretch, broken at its gaps."""
    size = len(time) // points
    if size >= 3:
        firsts = np.arange(0, len(time), size)
        extremes = [np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)]
        time, values = np.repeat(time[firsts], 2), np.column_stack(extremes).ravel()
    gaps = np.flatnonzero(np.diff(time) > max(np.ptp(time) / 100, 3 * np.ptp(time) / len(time))) + 1
    return np.insert(time, gaps, time[gaps]), np.insert(values, gaps, np.nan)


def plot_record(record: Record) -> Figure:
    """Each channel against time. Many channels are scaled and stacked on one pair of axes."""
    count = len(record.names)
    if count <= MOST_PANELS:
        figure, axes = panels(count, height=max(1.1, 2.4 / count), sharex=True)
        for ax, name, unit, column in zip(
            axes[:, 0], record.names, record.units, record.values.T, strict=True
        ):
            ax.plot(*thinned(record.time, column), lw=0.6)
            ax.set_title(label(name, unit), loc="left", fontsize=9)
            ax.ticklabel_format(axis="y", useOffset=False)
    else:
        figure, axes = panels(1, height=min(0.24 * count + 1, 40))
        for row, column in enumerate(record.values.T):
            scaled = (column - np.nanmean(column)) / (6 * np.nanstd(column) or 1)
            axes[0, 0].plot(*thinned(record.time, scaled - row, 1200), lw=0.5)
        axes[0, 0].set_yticks(-np.arange(count), [label(x) for x in record.names], fontsize=8)
    axes[-1, 0].set_xlabel("Time (s)")
    return figure


def plot_residuals(time: Array, residuals: Array, names: Sequence[str], unit: str = "s") -> Figure:
    """Standardised prediction errors: against time, their autocorrelation, and their quantiles."""
    figure, axes = panels(1, 3, height=2.6, width_ratios=[2, 1, 1])
    series, correlation, quantiles = axes[0]
    fewest = len(time)
    for name, column in zip(names, residuals.T, strict=True):
        errors = column[np.isfinite(column)]
        if len(errors) < 10:
            continue
        fewest, lags = min(fewest, len(errors)), min(40, len(errors) // 5)
        series.plot(
            *thinned(time[np.isfinite(column)], errors, 800), lw=0.5, alpha=0.7, label=label(name)
        )
        correlation.plot(np.arange(1, lags + 1), autocorrelation(errors, lags), ".", ms=3)
        ranks = np.unique(np.geomspace(1, len(errors) / 2, 60).astype(int)) - 1
        ranks = np.concatenate([ranks, len(errors) - 1 - ranks])
        quantiles.plot(
            normal_quantile((ranks + 0.5) / len(errors)), np.sort(errors)[ranks], ".", ms=3
        )
    correlation.axhspan(*np.array([-1.96, 1.96]) / np.sqrt(fewest), color="0.85", zorder=0)
    quantiles.axline((0, 0), slope=1, color="0.4", lw=0.8)
    series.set(xlabel=f"Time ({unit})", ylabel="Residual (sd)")
    correlation.set(xlabel="Lag (samples)", ylabel="Autocorrelation")
    quantiles.set(xlabel="Normal quantile", ylabel="Residual quantile")
    if 1 < len(names) <= MOST_PANELS:
        figure.legend(loc="outside upper center", ncols=4, fontsize=8, frameon=False)
    return figure


def plot_trace(draws: Draws) -> Figure:
    """ArviZ's trace plot of the first few quantities, for four walkers."""
    chosen = {name: values[:4] for name, values in list(draws.items())[:MOST_PANELS]}
    if arviz().__version__.startswith("0."):
        figure, axes = panels(len(chosen), 2, height=1.2)
        arviz().plot_trace(to_arviz(chosen), axes=axes, backend_kwargs={}, show=False)
        for ax in axes[:, 0]:
            ax.locator_params(axis="x", nbins=4)
        return _closed(figure)
    options = {"figsize": (10, 0.7 + 1.3 * len(chosen)), "layout": "constrained"}
    drawn = arviz().plot_trace_dist(to_arviz(chosen), backend="matplotlib", figure_kwargs=options)
    return _closed(drawn.viz["figure"].item())


def plot_pairs(draws: Draws) -> Figure:
    """ArviZ's pair plot of the first few quantities."""
    every = max(1, next(iter(draws.values())).size // 1500)
    chosen = to_arviz({name: values[:, ::every] for name, values in list(draws.items())[:5]})
    if arviz().__version__.startswith("0."):
        style = {"s": 3, "alpha": 0.4}
        axes = arviz().plot_pair(
            chosen, figsize=(10, 7), textsize=8, scatter_kwargs=style, show=False
        )
        figure = np.ravel(axes)[0].figure
        figure.set_layout_engine("constrained")
        return _closed(figure)
    options = {"figsize": (10, 8), "layout": "constrained"}
    drawn = arviz().plot_pair(chosen, backend="matplotlib", figure_kwargs=options)
    return _closed(drawn.viz["figure"].item())


def _closed(figure: Figure) -> Figure:
    """ArviZ draws through pyplot, which would otherwise keep the figure for ever."""
    import matplotlib.pyplot as plt

    plt.close(figure)
    return figure
