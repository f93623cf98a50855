"""The errors of a joint fit's shapes, from its normal approximation or its draws."""

import numpy as np

from ident.arrays import Array
from ident.modes.model.parameters import SECOND_ORDER
from ident.modes.model.symmetries import labels
from ident.modes.search.fit import Fit

_STEP = 1e-4
"""The part of a standard deviation over which a shape's slope is taken."""
_MOST_DRAWS = 2000


def shape_errors(found: Fit, points: Array | None, shapes: Array) -> Array:
    """For each component, the error of its column of `shapes`, which may have any scale and phase.

    The columns are the standardised model's shapes and then its phasors. `points` are draws from
    the posterior, or None for the normal approximation.
    """
    mean = found.normal.mean
    if points is None:
        moved, weight = _shapes_at(found, mean + _STEP * found.normal.root.T), 1 / _STEP
    else:
        points = points[:: len(points) // _MOST_DRAWS + 1]
        moved, weight = _shapes_at(found, points), len(points) ** -0.5
        order = labels(found.chart, mean, points)[:, None, :]
        moved[:, :, : order.shape[2]] = np.take_along_axis(moved, order, axis=2)
    turn = np.exp(1j * np.angle(np.sum(moved.conj() * shapes, axis=1, keepdims=True)))
    alike = moved * turn * np.linalg.norm(shapes, axis=0) / np.linalg.norm(moved, axis=1)[:, None]
    return weight * (alike - shapes).T


def _shapes_at(found: Fit, points: Array) -> Array:
    """Points by channels by components, in no particular scale or phase."""
    systems, counts = found.chart.systems(points), found.structure
    columns, paired = systems.shapes, 2 * counts.complex
    if counts.process in SECOND_ORDER:
        modes = [columns[:, :, :1]] * (counts.complex + counts.real)
    else:
        turning = columns[:, :, 0:paired:2] - 1j * columns[:, :, 1:paired:2]
        modes = [turning, columns[:, :, paired : counts.states]]
    tones = systems.phasors[:, :, 0::2] - 1j * systems.phasors[:, :, 1::2]
    return np.concatenate([*modes, tones], axis=2)
