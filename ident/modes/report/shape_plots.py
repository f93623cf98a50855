"""Still plots of shapes: on the geometry, on a compass, and as a MAC matrix."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ident.arrays import Array
from ident.display.plots import label, panels
from ident.modes.findings import Findings, Mode
from ident.modes.report.shape_tables import auto_mac, motion_of, shown_modes, weights_of
from ident.modes.shapes.geometry import Geometry

MOST_SHAPES = 24
SWING = 0.12
"""The largest motion that is drawn, over the size of the structure."""
_MOST_LINES = 20_000
_VIEW = np.array([[0.87, -0.17], [0.5, 0.3], [0, 0.94]])
"""From x, y, z to the page: seen from a little above, and a little to one side."""


def plot_shapes(result: Findings) -> Figure:
    """Each mode on the geometry or, without one, on a compass with an arrow for each channel."""
    chosen = list(shown_modes(result).items())[:MOST_SHAPES]
    columns = 3 if len(chosen) in (5, 6, 9) else max(2, min(4, len(chosen)))
    rows, geometry = max(1, -(-len(chosen) // columns)), result.geometry
    height = 2.6 if geometry else min(10 / columns + 0.2, 3.6)
    figure, axes = panels(rows, columns, height, subplot_kw={"polar": geometry is None})
    lines = lines_to_draw(geometry) if geometry else np.empty(0)
    weights = weights_of(result)
    for ax, (number, mode) in zip(axes.flat, chosen, strict=False):
        if geometry:
            _on_geometry(ax, geometry, lines, drawn_motion(mode, result, geometry))
        else:
            _on_compass(ax, mode.shape * weights[number], result.channels)
        near = mode.frequency_hz or mode.time_constant_s
        unit = "Hz" if mode.frequency_hz else "s"
        ax.set_title(f"{number}: {float(near or 0):.4g} {unit}", fontsize=10)
    for ax in axes.flat[len(chosen) :]:
        ax.set_visible(False)
    if chosen and not geometry and (count := len(result.channels)) <= 60:
        figure.set_figheight(figure.get_figheight() + 0.2 * (count // 6))
        handles = axes[0, 0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", ncols=6, fontsize=8, frameon=False)
    return figure


def plot_auto_mac(result: Findings) -> Figure:
    """The MAC between every two modes. Large values off the diagonal mean too few sensors."""
    hz = {n - 1: float(mode.frequency_hz or 0) for n, mode in shown_modes(result).items()}
    figure = plot_mac(auto_mac(result), hz, hz)
    figure.axes[0].set(xlabel="Mode", ylabel="Mode")
    return figure


def plot_mac(matrix: Array, rows: Mapping[int, float], columns: Mapping[int, float]) -> Figure:
    """`rows` and `columns` go from each mode's position to its frequency in Hz."""
    figure, ((ax,),) = panels(1, height=min(2.5 + 0.25 * len(rows), 8))
    ax.grid(False)
    ax.set(xlabel="Second", ylabel="First")
    if not matrix.size:
        return figure
    figure.colorbar(ax.imshow(matrix, cmap="Blues", vmin=0, vmax=1), label="MAC")
    for axis, modes in ((ax.yaxis, rows), (ax.xaxis, columns)):
        names = [f"{i + 1}: {hz:.4g} Hz" if hz else str(i + 1) for i, hz in modes.items()]
        every = len(names) // 30 + 1
        axis.set_ticks(range(0, len(names), every), names[::every], fontsize=8)
    ax.tick_params(axis="x", rotation=90)
    for (i, j), value in np.ndenumerate(matrix if max(matrix.shape) <= 14 else []):
        colour = "w" if value > 0.6 else "k"
        ax.text(j, i, f"{value:.2f}", ha="center", va="center", fontsize=7, c=colour)
    return figure


def drawn_motion(mode: Mode, result: Findings, geometry: Geometry) -> Array:
    """Points by x, y, z, scaled to be seen, and turned so that the real part is the extreme."""
    motion = motion_of(mode, result, geometry)
    motion *= np.exp(-0.5j * np.angle(np.sum(motion**2)))
    return motion * SWING * size_of(geometry) / (np.linalg.norm(motion, axis=1).max() or 1)


def size_of(geometry: Geometry) -> float:
    return float(np.ptp(geometry.positions, axis=0).max()) or 1.0


def lines_to_draw(geometry: Geometry) -> Array:
    """The geometry's lines. With none, measured points are joined if no other is nearer to both."""
    if len(geometry.lines):
        return geometry.lines[:: len(geometry.lines) // _MOST_LINES + 1]
    points = np.arange(len(geometry.names)) if len(geometry.names) < 300 else geometry.measured
    gaps = np.linalg.norm(geometry.positions[points, None] - geometry.positions[points], axis=2)
    detours = np.array([np.maximum(row, gaps).min(axis=1) for row in gaps])
    return points[np.argwhere(np.triu(gaps <= detours * (1 + 1e-6), 1))]


def _on_geometry(ax: Any, geometry: Geometry, lines: Array, motion: Array) -> None:
    rest, moved = geometry.positions @ _VIEW, (geometry.positions + motion.real) @ _VIEW
    ends = np.isin(lines, geometry.measured).sum(axis=1)
    ax.add_collection(LineCollection(rest[lines], colors="0.8", lw=0.8))
    ax.add_collection(LineCollection(moved[lines[ends == 1]], colors="tab:blue", lw=0.7, ls=":"))
    ax.add_collection(LineCollection(moved[lines[ends == 2]], colors="tab:blue", lw=1.4))
    ax.plot(*moved[geometry.measured].T, "o", ms=3, c="tab:blue")
    ax.update_datalim(rest)
    ax.set_aspect("equal", "datalim")
    ax.autoscale_view()
    ax.set_axis_off()


def _on_compass(ax: Any, shape: Array, channels: tuple[str, ...]) -> None:
    count = len(channels)
    few = count <= 10
    colours = (
        colormaps["tab10"](range(count)) if few else colormaps["turbo"](np.linspace(0, 1, count))
    )
    for name, value, colour in zip(channels, shape / abs(shape).max(), colours, strict=True):
        arrow = [np.angle(value)] * 2, [0, abs(value)]
        ax.plot(*arrow, "-o", c=colour, markevery=[1], ms=4, label=label(name))
    ax.set(ylim=(0, 1.08), yticks=[0.5, 1], yticklabels=[], xticks=np.pi / 2 * np.arange(4))
    ax.tick_params(labelsize=8)
