"""The plots of a modes result. Each returns a matplotlib Figure."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from ident.arrays import Array
from ident.display import plots
from ident.display.plots import label, panels
from ident.errors import InputError
from ident.inference.draws import Draws
from ident.modes.diagnostics import prediction_errors
from ident.modes.findings import Findings
from ident.modes.likelihood.driven import as_fitted
from ident.modes.likelihood.observations import Observations
from ident.modes.model.modal_form import ModalForm, at_mean_level, with_modes
from ident.modes.report import excitation
from ident.modes.report.shape_plots import plot_auto_mac, plot_shapes
from ident.modes.report.singular_values import singular_values
from ident.records import Record

_MANY_MODES = 20
"""Beyond this many modes, their own curves would hide the fit, and their numbers each other."""


def plot_spectrum(result: Findings) -> Figure:
    """Measured and fitted spectral density of each channel, with each mode's own part."""
    if "response" in excitation.kinds(result):
        return excitation.plot_response(result)
    record, model = _first_channels(result.record, at_mean_level(result.model))
    seen = Observations(record, result.band)
    part, back = seen.coefficients, np.argsort(seen.units.order)
    hz = part.omega / (2 * np.pi)
    power = (2 * seen.step * np.abs(part.values * seen.units.scale) ** 2)[:, back]
    log_axis = hz[-1] > 30 * hz[0]
    count = len(hz)
    edges = np.geomspace(20, count + 20, 400) - 20 if log_axis else np.linspace(0, count, 500)
    firsts = np.unique(edges.astype(int).clip(0, count - 1) // 2 * 2)
    sizes = np.diff(firsts, append=count)
    centres, measured = (
        np.add.reduceat(hz, firsts) / sizes,
        np.add.reduceat(power, firsts) / sizes[:, None],
    )
    near_peaks = (model.poles.imag + np.outer(np.linspace(-6, 6, 49), model.poles.real)) / (
        2 * np.pi
    )
    grid = np.unique(np.append(np.geomspace(hz[0], hz[-1], 900), near_peaks).clip(hz[0], hz[-1]))
    quiet = replace(model, noise_sd=0 * model.noise_sd)
    alone = range(len(model.poles) if len(model.poles) <= _MANY_MODES else 0)
    own = [_diagonal(with_modes(quiet, [j]).spectrum(grid, seen.step)) for j in alone]
    fitted = _diagonal(model.spectrum(grid, seen.step))

    shown = len(record.names)
    columns = 1 if shown <= 3 else 2
    figure, axes = panels(-(-shown // columns), columns, height=max(2.0, 3.8 / shown), sharex=True)
    for i, ax in enumerate(axes.flat):
        if i >= shown:
            ax.set_visible(False)
            continue
        ax.plot(centres, measured[:, i], color="0.65", lw=0.9, label="Measured")
        for j, each in enumerate(own):
            ax.plot(grid, each[:, i], lw=0.8, ls="--", label=None if j else "Each mode alone")
        ax.axhline(
            2 * seen.step * model.noise_sd[i] ** 2, color="0.3", lw=0.7, ls=":", label="Noise"
        )
        for k, frequency in enumerate(model.sinusoid_hz):
            ax.axvline(frequency, color="tab:red", lw=0.6, label=None if k else "Sinusoid")
        ax.plot(grid, fitted[:, i], color="black", lw=1.2, label="Fitted")
        low, high = fitted[:, i].min() / 30, 3 * max(fitted[:, i].max(), measured[:, i].max())
        ax.set(
            xscale="log" if log_axis else "linear",
            yscale="log",
            ylim=(low, high),
            xlim=(hz[0], hz[-1]),
        )
        ax.set_title(label(record.names[i]), loc="left", fontsize=9)
        ax.set_ylabel(label(f"({record.units[i] or 'unit'})²/Hz"), fontsize=8)
    for ax in axes[-1]:
        ax.set_xlabel("Frequency (Hz)")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    return figure


def plot_singular_values(result: Findings) -> Figure:
    """The spectral matrix's largest singular values, for each set-up, with the modes marked."""
    setups = dict(list(result.setups.items())[: plots.MOST_PANELS]) or {"": result}
    figure, axes = panels(len(setups), height=max(1.8, 3.6 / len(setups)), sharex=True)
    for ax, (name, own) in zip(axes[:, 0], setups.items(), strict=True):
        curves = singular_values(own)
        ax.plot(curves.measured_hz, curves.measured, color="0.65", lw=0.7)[0].set_label("Measured")
        if curves.fitted.size:
            ax.plot(curves.fitted_hz, curves.fitted, color="black", lw=1)[0].set_label("Fitted")
        for mode in result.modes:
            if mode.frequency_hz and not mode.background:
                ax.axvline(mode.frequency_hz.value, color="tab:blue", lw=0.6, ls=":")
        ax.set(xscale="log" if curves.wide else "linear", yscale="log", ylabel="1/Hz")
        ax.set_title(label(name), loc="left", fontsize=9)
    axes[0, 0].legend(frameon=False)
    axes[-1, 0].set_xlabel("Frequency (Hz)")
    return figure


def plot_damping(result: Findings) -> Figure:
    """Damping against frequency, with 95% intervals."""
    figure, ((ax,),) = panels(1, height=3.2)
    limits: set[float] = set()
    every = 1 if len(result.modes) <= _MANY_MODES else 5
    for number, mode in enumerate(result.modes, 1):
        f, z = mode.frequency_hz, mode.damping_ratio
        if f and z:
            colour = "0.6" if mode.background else "tab:blue"
            ax.plot(
                [f.low, f.high],
                [100 * z.value] * 2,
                [f.value] * 2,
                [100 * z.low, 100 * z.high],
                c=colour,
            )
            ax.plot(f.value, 100 * z.value, "o", c=colour)
            if number % every == 0:
                place = (f.value, 100 * z.value)
                ax.annotate(str(number), place, xytext=(5, 4), textcoords="offset points")
            limits |= set(mode.probability_damping_below)
        elif f:
            ax.axvline(f.value, color="tab:red", lw=0.8)
    for limit in limits:
        ax.axhline(100 * limit, color="tab:orange", lw=0.8, ls="--")
    ax.set(xlabel="Frequency (Hz)", ylabel="Damping (%)")
    if any(mode.damping_ratio and mode.damping_ratio.low <= 0 for mode in result.modes):
        ax.axhline(0, color="0.2", lw=0.8)
        return figure
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:g}"))
    ax.yaxis.set_minor_formatter(FuncFormatter(lambda y, _: ""))
    return figure


def plot_evidence(result: Findings) -> Figure:
    """The log Bayes factor against the best, for each pair of counts that was tried."""
    tried = result.candidates
    grid = np.full((max(x.real for x in tried) + 1, max(x.complex for x in tried) + 1), np.nan)
    for x in reversed(tried):
        grid[x.real, x.complex] = x.log_evidence - result.best.log_evidence
    figure, ((ax,),) = panels(1, height=min(1.2 + 0.4 * len(grid), 5))
    image = ax.imshow(grid, origin="lower", aspect="auto", cmap="Blues", vmin=-24, vmax=0)
    for (real, pairs), value in np.ndenumerate(grid):
        if np.isfinite(value):
            text = (
                f"{value:.1f}"
                if value > -100
                else f"{value:.0f}"
                if value > -1e4
                else f"{value:.0e}"
            )
            ax.text(
                pairs,
                real,
                text,
                ha="center",
                va="center",
                fontsize=8,
                c="w" if value > -9 else "k",
            )
    ax.grid(False)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
    ax.set(xlabel="Complex modes", ylabel="Real modes")
    figure.colorbar(image, label="Log Bayes factor", extend="min")
    return figure


def plot_residuals(result: Findings) -> Figure:
    record, model = _first_channels(result.record, result.model)
    seen = as_fitted(record, result.band, model)
    return plots.plot_residuals(*prediction_errors(seen.standardised(model), seen), record.names)


def _first_channels(record: Record, model: ModalForm) -> tuple[Record, ModalForm]:
    """The twelve that are shown. A spectrum costs the square of the channels that it covers."""
    if len(record.names) <= 12:
        return record, model
    parts = {x: getattr(model, x)[:12] for x in ("shapes", "phasors", "noise_sd", "mean")}
    excitation = model.excitation and model.excitation.on_channels(np.eye(len(record.names), 12))
    return record.select(list(range(12))), replace(model, excitation=excitation, **parts)


def _diagonal(spectrum: Array) -> Array:
    return np.einsum("wmm->wm", spectrum).real


def _draws(result: Findings) -> Draws:
    if result.draws is None:
        raise InputError("this plot needs draws; call find_modes with sample=True")
    return result.draws


_PLOTS: dict[str, Callable[[Findings], Figure]] = {
    "spectrum": plot_spectrum,
    "record": lambda result: plots.plot_record(result.record),
    "damping": plot_damping,
    "singular_values": plot_singular_values,
    "shapes": plot_shapes,
    "mac": plot_auto_mac,
    "evidence": plot_evidence,
    "residuals": plot_residuals,
    "response": excitation.plot_response,
    "frequency_response": excitation.plot_frequency_response,
    "level": excitation.plot_level,
    "trace": lambda result: plots.plot_trace(_draws(result)),
    "pairs": lambda result: plots.plot_pairs(_draws(result)),
}


def plot(result: Findings, kind: str) -> Figure:
    if kind not in _PLOTS:
        raise InputError(f"there is no plot {kind!r}; choose from {', '.join(_PLOTS)}")
    if result.setups and kind in ("evidence", "trace", "pairs"):
        raise InputError(f"each set-up has its own {kind} plot: use result.setups[name].plot")
    if result.setups and kind in ("spectrum", "record", "residuals", *excitation.CAPTIONS):
        name, first = next(iter(result.setups.items()))
        figure = _PLOTS[kind](first)
        figure.supxlabel(f"{label(name)}, the first of {len(result.setups)} set-ups", fontsize=9)
        return figure
    return _PLOTS[kind](result)
