"""A result's shapes and set-ups, as tables for the terminal and as a DataFrame."""

from typing import TYPE_CHECKING

import numpy as np

from ident.arrays import Array
from ident.display.tables import Table
from ident.modes.findings import Findings, Mode
from ident.modes.shapes.geometry import Geometry, unit_of_motion
from ident.modes.shapes.pairing import mac, unit_weights
from ident.modes.shapes.uncertainty import Intervals
from ident.text import listing

if TYPE_CHECKING:
    import pandas as pd

_CHANNELS_SHOWN = 4


def subject(result: Findings) -> str:
    """What was analysed, for a title."""
    if not result.setups:
        return result.record.source
    return f"{len(result.setups)} set-ups ({listing(result.setups, 4)})"


def shown_modes(result: Findings) -> dict[int, Mode]:
    """All but the background, by their numbers from 1."""
    return {number: mode for number, mode in enumerate(result.modes, 1) if not mode.background}


def pole_of(mode: Mode) -> complex:
    if mode.frequency_hz is None:
        assert mode.time_constant_s
        return complex(-1 / mode.time_constant_s.value)
    omega, damping = 2 * np.pi * mode.frequency_hz.value, float(mode.damping_ratio or 0)
    return complex(-omega * damping / np.sqrt(max(1 - damping**2, 1e-12)), omega)


def motion_of(mode: Mode, result: Findings, geometry: Geometry) -> Array:
    """Points by x, y, z."""
    factors = geometry.to_common_unit(result.channels, result.units, pole_of(mode))
    return geometry.motion(mode.shape, result.channels, factors)


def weights_of(result: Findings) -> dict[int, Array]:
    """For each of `shown_modes`, a factor for each channel that makes their units comparable.

    Units of motion on the geometry are converted. Any others are scaled to count alike.
    """
    modes, geometry, units = shown_modes(result), result.geometry, list(result.units)
    factors = {number: np.ones(len(units)) for number in modes}
    if geometry:
        for i, name in enumerate(result.channels):
            if name in geometry.sensors and unit_of_motion(geometry.sensors[name].unit or units[i]):
                units[i] = "m"
        for number, mode in modes.items():
            factors[number] = geometry.to_common_unit(result.channels, result.units, pole_of(mode))
    shapes = np.reshape([x.shape * factors[n] for n, x in modes.items()], (-1, len(units)))
    weights = unit_weights(shapes.T, units)
    return {number: x * weights for number, x in factors.items()}


def auto_mac(result: Findings) -> Array:
    """Between every two of `shown_modes`."""
    shapes = [result.modes[number - 1].shape * x for number, x in weights_of(result).items()]
    weighted = np.reshape(shapes, (-1, len(result.channels))).T
    return mac(weighted, weighted)


def shape_frame(result: Findings) -> "pd.DataFrame":
    import pandas as pd

    rows = [
        {"mode": number, "unit": unit} | mode.to_row() | entry
        for number, mode in enumerate(result.modes, 1)
        for entry, unit in zip(mode.to_dict(result.channels)["shape"], result.units, strict=True)
    ]
    low, high, earliest, latest = Intervals._fields
    columns = ["mode", "kind", "frequency_hz", "damping_ratio", "background", "channel"]
    columns += ["amplitude", low, high, "phase_deg", earliest, latest, "sd", "unit"]
    return pd.DataFrame(rows, columns=columns)


def shape_table(result: Findings) -> Table:
    """Each mode's largest channels, with units weighed alike."""
    count, weights = len(result.channels), weights_of(result)
    modes = shown_modes(result) if count > 1 else {}
    rows = [[str(n), _largest(mode, result.channels, weights[n])] for n, mode in modes.items()]
    title = "Shapes: relative size and phase"
    if count > _CHANNELS_SHOWN:
        title += (
            f" of the largest {_CHANNELS_SHOWN} of {count} channels (--out or --json gives all)"
        )
    return Table(title, ["#", "Channels"], rows, ["Channels"])


def setup_table(result: Findings) -> Table | None:
    rows = [
        [
            name,
            str(len(own.channels)),
            f"{own.record.duration_s:.6g}",
            f"{own.record.rate_hz:.6g}",
            str(len(shown_modes(own))),
        ]
        for name, own in result.setups.items()
    ]
    columns = ["Set-up", "Channels", "Duration s", "Rate Hz", "Modes found alone"]
    return Table("Set-ups", columns, rows, columns[:1]) if rows else None


def _largest(mode: Mode, channels: tuple[str, ...], weights: Array) -> str:
    sizes = np.abs(mode.shape) / np.abs(mode.shape).max()
    distinct = np.unique(mode.shape, return_index=True)[1]  # identical channels count once
    chosen = distinct[np.argsort(-np.abs(sizes * weights)[distinct])][:_CHANNELS_SHOWN]
    parts = []
    for i in sorted(chosen.tolist()):
        size = f"{sizes[i]:.2f}" if sizes[i] >= 0.095 else f"{sizes[i]:.2g}"
        if mode.kind == "real":
            parts.append(f"{channels[i]} {'-' * bool(mode.shape[i].real < 0)}{size}")
        else:
            degrees = round(float(np.angle(mode.shape[i], deg=True)))
            parts.append(f"{channels[i]} {size} at {180 if degrees == -180 else degrees}°")
    return ";  ".join(parts)
