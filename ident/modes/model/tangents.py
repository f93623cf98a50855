"""A system's derivative by each coordinate of a chart, from a few evaluations of its graph.

Each coordinate belongs to one part: a mode, a channel or a sinusoid. Each number in the system
depends on one part, but for the covariance of two modes. So the k-th coordinates of all parts are
moved together: once alike, and once by unequal amounts, which separates the two modes' effects.
"""

import numpy as np

from ident.arrays import Array
from ident.modes.model.coordinates import Chart
from ident.modes.model.parameters import SECOND_ORDER
from ident.modes.model.system import System

_STEP = 1e-7


def tangents(chart: Chart, point: Array) -> tuple[System, System]:
    """The system at `point`, and its derivatives with a leading axis of coordinates."""
    part, owners = _parts(chart)
    place = np.sum(np.tril(part[:, None] == part, -1), axis=1)
    together = _STEP * (np.arange(place.max(initial=-1) + 1)[:, None] == place)
    moved = chart.systems(point + np.vstack([0 * point, together, together * (1 + part)]))
    alike = System(*((x[1 : 1 + len(together)] - x[0]) / _STEP for x in moved))
    unequal = (moved.covariance[1 + len(together) :] - moved.covariance[0]) / _STEP

    state = owners.covariance
    apart = state - state.T
    by_row = (unequal - (1 + state.T) * alike.covariance) / np.where(apart, apart, 1)
    alike = alike._replace(covariance=np.where(apart, by_row, alike.covariance / 2))
    slopes = System(
        *(
            x[place] * (part.reshape(-1, *[1] * owner.ndim) == owner)
            for x, owner in zip(alike, owners, strict=True)
        )
    )
    covariance = slopes.covariance + slopes.covariance.mT
    return System(*(x[0] for x in moved)), slopes._replace(covariance=covariance)


def _parts(chart: Chart) -> tuple[Array, System]:
    """The part that owns each coordinate, and each row or column of the system."""
    structure, at = chart.structure, chart.at
    modes = np.arange(max(1, structure.complex + structure.real))
    modes *= structure.process not in SECOND_ORDER
    state = np.repeat(modes, 1 + (np.arange(len(modes)) < structure.complex))
    channel = len(modes) + np.arange(chart.channels)
    tone = len(modes) + chart.channels + np.arange(structure.sinusoids)

    of_input = np.zeros(len(chart.origin), dtype=int)
    for owner, inputs in (
        (modes, (at.omega, at.rate, at.size)),
        (state, (at.shape, at.forcing)),
        (channel, (at.noise, at.mean)),
        (tone, (at.tone, at.tone_size, at.phasor)),
    ):
        for where in inputs:
            of_input[where] = owner[: len(where), None]
    state = np.resize(np.pad(state, (0, len(state) % 2), mode="edge"), chart.layout.states)
    owners = System(
        state[:, None], state[None], state[:, None], channel, channel, tone, tone.repeat(2)[None]
    )
    return of_input[np.argmax(np.abs(chart.basis), axis=1)], owners
