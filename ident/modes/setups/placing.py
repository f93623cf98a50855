"""A result, put on its geometry."""

from dataclasses import replace

import numpy as np

from ident.modes.findings import Findings
from ident.modes.shapes.geometry import Geometry
from ident.modes.shapes.mixed_sensors import with_kinds_of_sensor

_LIGHT_DAMPING = 0.05


def on_geometry(found: Findings, geometry: Geometry | None) -> Findings:
    """Sensors that the analysis left out, such as dead ones and inputs, lose their place."""
    if geometry is None:
        return found
    sensors = {name: x for name, x in geometry.sensors.items() if name in found.channels}
    if not sensors:
        note = "None of the channels that were analysed is in the geometry, so it is not used."
        return replace(found, warnings=(*found.warnings, note))
    light = [
        (x.frequency_hz.value, x.shape)
        for x in found.modes
        if x.frequency_hz and x.damping_ratio and not (x.background or x.doubts)
        if x.damping_ratio.value < _LIGHT_DAMPING
    ]
    geometry, notes = with_kinds_of_sensor(
        replace(geometry, sensors=sensors),
        found.channels,
        found.units,
        np.array([hz for hz, _ in light]),
        np.transpose([shape for _, shape in light]),
    )
    return replace(found, geometry=geometry, warnings=(*found.warnings, *notes))
