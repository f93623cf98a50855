"""A fit's plots."""

from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
from matplotlib.figure import Figure

from ident.display import plots
from ident.errors import InputError
from ident.fitting.findings import Findings
from ident.fitting.validation import Comparison
from ident.inference.profiles import SCORE_95
from ident.sde.plots import legend_above, line

_FEW = 300
"""Measurements below which each is drawn as a dot."""


def available(result: Findings) -> list[str]:
    """The kinds of plot that this fit has, in the order of its page."""
    has = {
        "fit": True,
        "validation": result.validation,
        "residuals": True,
        "profiles": result.profiles,
        "trace": result.draws,
        "pairs": len(result.draws or ()) > 1,
    }
    return [kind for kind, present in has.items() if present]


def plot(result: Findings, kind: str) -> Figure:
    if kind not in available(result):
        raise InputError(f"this fit's plots are {', '.join(available(result))}, not {kind!r}.")
    if kind == "residuals":
        first = result.records[0]
        return plots.plot_residuals(
            first.time, first.residuals, first.names, result.model.time_unit
        )
    if kind == "profiles":
        return _profiles(result)
    if result.draws and kind in ("trace", "pairs"):
        return (plots.plot_trace if kind == "trace" else plots.plot_pairs)(result.draws)
    other = [result.validation] if result.validation and kind == "validation" else None
    return _comparisons(result, other or result.records)


def _comparisons(result: Findings, records: Sequence[Comparison]) -> Figure:
    shown = [(x, i) for x in records for i, name in enumerate(x.names) if name in x.simulation_rmse]
    figure, axes = plots.panels(min(len(shown), plots.MOST_PANELS), height=2.4)
    for ax, (each, i) in zip(axes[:, 0], shown, strict=False):
        measured, simulated, name = each.measured[:, i], each.simulated[:, i], each.names[i]
        style = "." if np.isfinite(measured).sum() < _FEW else "-"
        ax.plot(*line(each.time, measured), style, color="0.55", lw=1.2, ms=4, label="measured")
        ax.plot(*line(each.time, simulated), color="C0", lw=0.9, label="free run")
        if np.nanmin(measured) < 0 < np.nanmax(measured):
            ax.plot(*line(each.time, measured - simulated), color="C3", lw=0.6, label="difference")
        where = plots.label(PurePath(each.source).name)
        ax.set_title(
            f"{plots.label(name, result.model.units[name])} in {where}", loc="left", fontsize=9
        )
    axes[-1, 0].set_xlabel(f"Time ({result.model.time_unit})")
    legend_above(figure)
    return figure


def _profiles(result: Findings) -> Figure:
    shown = list(result.profiles.items())[:24]
    columns = min(len(shown), 4)
    figure, axes = plots.panels(-(-len(shown) // columns), columns, height=1.9, sharey=True)
    for ax, (name, (values, drops)) in zip(axes.flat, shown, strict=False):
        ax.plot(values, drops, ".-")
        ax.axhline(SCORE_95**2 / 2, color="0.4", ls="--", lw=0.8)
        ax.set_xlabel(plots.label(name))
        if values.min() > 0 and values.max() > 30 * values.min():
            ax.set_xscale("log")
        else:
            ax.locator_params(axis="x", nbins=3)
    for ax in axes.flat[len(shown) :]:
        ax.set_visible(False)
    axes[0, 0].set_ylabel("Fall in log likelihood")
    return figure
