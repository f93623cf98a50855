"""Telling velocities from accelerations, where the channels have no units.

A lightly damped structure moves in or against phase. Sensors that are a quarter of a turn from the
others in every mode therefore measure the others' integral, or their derivative.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ident.arrays import Array
from ident.modes.shapes.geometry import Geometry, unit_of_motion
from ident.text import listing

_FEWEST_MODES = 3
_CONSISTENT = 0.7
"""The least agreement, over modes and channels, with two sets of sensors a quarter turn apart."""


def with_kinds_of_sensor(
    geometry: Geometry, channels: Sequence[str], units: Sequence[str], hz: Array, shapes: Array
) -> tuple[Geometry, list[str]]:
    """The geometry, with units for its sensors if they fall into two such sets; and a warning.

    `shapes` is channels by modes, for lightly damped modes at the frequencies `hz`.
    """
    rows = [i for i, name in enumerate(channels) if name in geometry.sensors]
    known = [unit_of_motion(geometry.sensors[channels[i]].unit or units[i]) for i in rows]
    if any(known) or len(hz) < _FEWEST_MODES:
        return geometry, []
    doubled = np.exp(2j * np.angle(shapes[rows]))
    values, vectors = np.linalg.eigh((doubled @ doubled.conj().T).real / len(hz) / len(rows))
    side = vectors[:, -1] > 0
    if values[-1] < _CONSISTENT or side.all() or not side.any():
        return geometry, []
    sizes = [np.linalg.norm(shapes[rows][x], axis=0) + 1e-300 for x in (side, ~side)]
    slower = side if np.polyfit(np.log(hz), np.log(sizes[0] / sizes[1]), 1)[0] < 0 else ~side
    names = [channels[i] for i in rows]
    sensors = {
        name: geometry.sensors[name]._replace(unit="m/s" if velocity else "m/s2")
        for name, velocity in zip(names, slower, strict=True)
    }
    note = (
        f"{listing(np.array(names)[slower], 4)} are a quarter turn from the other channels in "
        "every mode, so the drawing and modes.uff take them for velocities and the others for "
        "accelerations, in one unit of length and with the signs given. A unit column in the "
        "geometry says otherwise."
    )
    return replace(geometry, sensors=sensors), [note]
