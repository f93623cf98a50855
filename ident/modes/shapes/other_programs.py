"""Another program's modes, as a result's own sensors would read them."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.modes.shapes import universal
from ident.modes.shapes.geometry import Geometry, at_sensors, node_and_direction, with_every_channel
from ident.modes.shapes.mode_lists import Listed, exact, read_mode_table


def read_other(
    source: Any, channels: Sequence[str], units: Sequence[str], given: Geometry | None
) -> tuple[list[Listed], list[str]]:
    """The modes of a universal file or a table, with their shapes on `channels`; and warnings."""
    modes, positions, notes = _as_given(source, channels)
    along = sum((np.abs(x) for mode in modes for x in mode.motion.values()), np.zeros(3))
    geometry = with_every_channel(given, channels, int(np.argmax(along)))
    nodes, remarks = at_sensors(geometry, set(modes[0].motion), positions)
    if nodes and not given and not all(map(node_and_direction, channels)):
        remarks.append(
            "With no geometry, the channels were taken for nodes 1, 2 and so on, along "
            f"{'xyz'[np.argmax(along)]}. Give `ident modes` a --geometry to place them."
        )
    for mode in modes:
        pole = 2j * np.pi * mode.frequency_hz.value
        factors = geometry.to_common_unit(channels, units, pole)
        for name, factor in zip(channels, factors, strict=True):
            if (motion := mode.motion.get(nodes.get(name, ""))) is not None:
                mode.shape[name] = motion @ geometry.sensors[name].direction / factor
    return modes, notes + remarks


def _as_given(
    source: Any, channels: Sequence[str]
) -> tuple[list[Listed], dict[str, Array], list[str]]:
    """The modes, the nodes' positions where the file has them, and warnings."""
    positions: dict[str, Array] = {}
    if universal.is_universal(source):
        mesh, notes = universal.read_mesh(source), list[str]()
        positions = {str(node): place for node, place in mesh.positions.items()}
        modes = [
            Listed(i, exact(hz), None if np.isnan(damping) else exact(damping), {}, motion)
            for i, (hz, damping, motion) in enumerate(universal.read_modes(source, mesh))
            if hz > 0
        ]
    elif isinstance(source, str | os.PathLike) or hasattr(source, "to_csv"):
        modes, notes = read_mode_table(source, channels)
    else:
        raise InputError("the second must be a result, its folder, a universal file or a table")
    if not modes:
        name = "the table" if hasattr(source, "to_csv") else source
        raise InputError(f"{name} holds no modes (in a universal file: dataset 55 or 2414)")
    return modes, positions, notes
