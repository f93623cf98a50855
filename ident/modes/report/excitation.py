"""Plots of what moved the modes: the fitted response, the frequency response and the level."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ident.arrays import Array
from ident.display.plots import label, panels, thinned
from ident.errors import InputError
from ident.modes.excitation.inputs import on_even_grid
from ident.modes.findings import Findings
from ident.modes.likelihood.fourier import on_grid
from ident.modes.likelihood.observations import Observations
from ident.modes.model.excitation import Excitation
from ident.modes.model.modal_form import at_mean_level
from ident.modes.model.simulate import known_part

_MOST_CHANNELS, _MOST_INPUTS, _MOST_POINTS = 6, 2, 3000

CAPTIONS = {
    "response": (
        "Response to events and inputs",
        "The fitted line holds what the events and inputs explain. Random forcing and noise make "
        "the rest. Red lines mark the events, and the rows in which they act are not fitted.",
    ),
    "frequency_response": (
        "Frequency response",
        "The fitted line should follow the measured one wherever the coherence is near 1.",
    ),
    "level": ("Forcing level", "The strength of the random forcing, over its typical value."),
}


def kinds(result: Findings) -> list[str]:
    """The plots of `CAPTIONS` that this result has."""
    fitted = result.model.excitation or Excitation()
    held = (len(fitted.start_s), result.inputs, len(fitted.level))
    return [kind for kind, has in zip(CAPTIONS, held, strict=True) if has]


def plot_response(result: Findings) -> Figure:
    """Each channel and its fitted response in time, beside their spectra."""
    record, model, fitted = result.record, result.model, _excitation(result, "response")
    known = np.where(
        fitted.left_out(record.time)[:, None], record.values, known_part(model, record.time)[0]
    )
    seen = Observations(record, result.band)
    grid = seen.time[0] + seen.step * np.arange(round(seen.duration / seen.step) + 1)
    hz = np.fft.rfftfreq(len(grid), seen.step)
    shown = (hz > seen.omega_range[0] / (2 * np.pi)) & (hz <= seen.omega_range[1] / (2 * np.pi))
    count = min(len(record.names), _MOST_CHANNELS)
    figure, axes = panels(count, 2, height=max(1.7, 3 / count), sharex="col")
    random = at_mean_level(model).spectrum(hz[shown], seen.step).real
    for i, (in_time, spectral) in enumerate(axes):
        in_time.plot(*thinned(record.time, record.values[:, i]), c="0.65", lw=0.9, label="Measured")
        in_time.plot(*thinned(record.time, known[:, i]), c="black", lw=0.5, label="Fitted")
        for time in result.event_s:
            in_time.axvline(time, color="tab:red", lw=0.8)
        in_time.set_title(label(record.names[i], record.units[i]), loc="left", fontsize=9)
        in_time.ticklabel_format(axis="y", useOffset=False)
        measured, explained = (
            2 * seen.step * np.abs(_transform(grid, record.time, x[:, i], seen.step)[shown]) ** 2
            for x in (record.values, known)
        )
        spectral.semilogy(*_averaged(hz[shown], measured), c="0.65", lw=0.9)
        spectral.semilogy(*_averaged(hz[shown], explained + random[:, i, i]), c="black", lw=0.7)
        spectral.set_ylabel(label(f"({record.units[i] or 'unit'})²/Hz"), fontsize=8)
    axes[-1, 0].set_xlabel("Time (s)")
    axes[-1, 1].set_xlabel("Frequency (Hz)")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return figure


def plot_frequency_response(result: Findings) -> Figure:
    """The size and phase of each channel's response to each input, and their coherence."""
    _excitation(result, "frequency_response")
    assert result.inputs
    hz, measured, coherence = measured_response(result)
    fitted, record = result.model.frequency_response(hz), result.record
    pairs = list(
        np.ndindex(min(len(record.names), _MOST_CHANNELS), min(fitted.shape[2], _MOST_INPUTS))
    )
    figure, axes = panels(
        len(pairs), 3, height=max(1.8, 3 / len(pairs)), sharex=True, width_ratios=[2, 1.3, 1]
    )
    for (i, k), (size, phase, agreement) in zip(pairs, axes, strict=True):
        for values, style in (
            (measured, ("0.65", 0.9, "Measured")),
            (fitted, ("black", 0.9, "Fitted")),
        ):
            colour, width, name = style
            size.semilogy(hz, np.abs(values[:, i, k]), c=colour, lw=width, label=name)
            phase.plot(hz, np.angle(values[:, i, k], deg=True), ".", c=colour, ms=1)
        agreement.plot(hz, coherence[:, i], c="tab:blue", lw=0.7)
        size.set_title(
            f"{label(record.names[i])} / {label(result.inputs.names[k])}", loc="left", fontsize=9
        )
        phase.set(ylabel="Phase (°)", yticks=[-180, 0, 180])
        agreement.locator_params("x", nbins=4)
        agreement.set(ylabel="Coherence", ylim=(0, 1.02))
    for ax in axes[-1]:
        ax.set_xlabel("Frequency (Hz)")
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    return figure


def measured_response(result: Findings) -> tuple[Array, Array, Array]:
    """Frequencies, the H1 estimate and the multiple coherence, with no model.

    Spectra are averaged over neighbouring frequencies, as few as the sharpest mode allows.
    """
    assert result.inputs
    record, seen = result.record, Observations(result.record, result.band)
    inputs = on_even_grid(result.inputs, seen)[0]
    pushes = np.fft.rfft(inputs.values, axis=0, norm="ortho")
    moves = np.column_stack(
        [_transform(inputs.time, record.time, x, seen.step) for x in record.values.T]
    )
    hz = np.fft.rfftfreq(len(inputs.time), seen.step)
    sharpest = np.abs(result.model.poles.real).min(initial=np.inf) * seen.duration / np.pi
    width = int(
        np.clip(sharpest / 4, 2 * pushes.shape[1] + 1, len(hz) / 50 + 2 * pushes.shape[1] + 1)
    )
    firsts = np.arange(1, len(hz) - width + 1, max(1, len(hz) // _MOST_POINTS))
    rows = firsts[:, None] + np.arange(width)
    own, cross = (pushes[rows].conj().mT @ x[rows] for x in (pushes, moves))
    response = np.linalg.pinv(own, hermitian=True) @ cross
    coherence = np.sum(cross.conj() * response, axis=1).real / np.sum(
        np.abs(moves[rows]) ** 2, axis=1
    )
    centres = hz[rows].mean(axis=1)
    low, high = result.band or (0, np.inf)
    inside = (centres >= low) & (centres <= high)
    return centres[inside], response.mT[inside], coherence[inside]


def plot_level(result: Findings) -> Figure:
    fitted = _excitation(result, "level")
    figure, ((ax,),) = panels(1, height=2.4)
    ax.semilogy(fitted.level_s, np.sqrt(fitted.level))
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter("")
    ax.axhline(1, color="0.4", lw=0.8)
    ax.set(xlabel="Time (s)", ylabel="Forcing, over its typical size")
    return figure


def _excitation(result: Findings, kind: str) -> Excitation:
    if kind not in kinds(result):
        needs = {"response": "events or inputs", "level": "a varying forcing level"}
        raise InputError(f"this plot needs a result with {needs.get(kind, 'a measured input')}")
    assert result.model.excitation
    return result.model.excitation


def _transform(grid: Array, time: Array, values: Array, step: float) -> Array:
    known = np.isfinite(values)
    return np.fft.rfft(on_grid(grid, time[known], values[known], step), norm="ortho")


def _averaged(hz: Array, power: Array) -> tuple[Array, Array]:
    firsts = np.arange(0, len(hz), len(hz) // _MOST_POINTS + 1)
    counts = np.diff(firsts, append=len(hz))
    return np.add.reduceat(hz, firsts) / counts, np.add.reduceat(power, firsts) / counts
