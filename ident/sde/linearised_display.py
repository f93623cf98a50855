"""The tables and the plot of a model's linearised modes."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ident.arrays import Array
from ident.display.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHAPE = "Shape: relative size and phase"


def tables(content: dict[str, Any], units: dict[str, str]) -> list[str | Table]:
    """`content` is `LinearisedModes.to_dict()`."""
    state = [
        [name, f"{round(x, 12) + 0.0:.6g}", units[name]]
        for name, x in content["equilibrium"].items()
    ]
    swings = [
        [f"{x['frequency_hz']:.5g}", f"{100 * x['damping_ratio']:.4g}", _shape(x)]
        for x in content["modes"]
        if x["kind"] == "complex"
    ]
    reals = [
        [f"{x['time_constant_s']:.5g}", _shape(x)] for x in content["modes"] if x["kind"] == "real"
    ]
    shown = [
        Table("Equilibrium", ["State", "Value", "Unit"], state, ["State", "Unit"]),
        Table("Oscillations", ["Freq Hz", "Damping %", _SHAPE], swings, [_SHAPE]),
        Table("Real modes", ["Time constant s", _SHAPE], reals, [_SHAPE]),
    ]
    return [part for table in shown if table.rows for part in ("", table)][1:]


def plot_poles(poles: Array) -> "Figure":
    from ident.display.plots import panels

    figure, axes = panels(1, height=3.5)
    axes[0, 0].axvline(0, color="0.4", lw=0.8)
    axes[0, 0].axhline(0, color="0.4", lw=0.8)
    axes[0, 0].plot(poles.real, poles.imag / (2 * np.pi), "x", ms=8)
    axes[0, 0].set(xlabel="Growth rate (1/s)", ylabel="Frequency (Hz)")
    return figure


def _shape(mode: dict[str, Any]) -> str:
    largest = sorted(mode["shape"], key=lambda x: -x["amplitude"])[:4]
    parts = [
        f"{x['channel']} {x['amplitude']:.2f} at {round(x['phase_deg'])}°"
        for x in mode["shape"]
        if x in largest and x["amplitude"]
    ]
    return ";  ".join(parts) or "not seen in the outputs"
