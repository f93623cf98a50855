"""Steady sinusoids, found and taken out before any peak is fitted.

A strong one has side lobes that no mode can imitate, and it would drag a nearby mode's damping.
"""

from dataclasses import dataclass, replace

import numpy as np

from ident.arrays import Array
from ident.modes.groups.spectrum import Spectrum

_REACH = 24
"""Coefficients on each side of a tone that it is fitted to, and compared with."""
_NEAR = 3
_CLEAR, _TOWERING = 30.0, 300.0
"""A tone's power over what it leaves beside it: on a level floor, and on any."""
_LEVEL = 2.5
"""What is left beside a tone over what lies further off, beyond which it stands on a peak."""
_PARTS = 512
"""Stretches of the record over each of which a tone near the centre hardly turns."""
_MOST = 200


@dataclass(frozen=True, eq=False)
class Tone:
    """Adds Re(phasors exp(2 pi i centre t / duration)) to the scaled channels, t from the start.

    `error` is the standard deviation of `centre`, and `scatter` that of each phasor.
    """

    centre: float
    error: float
    phasors: Array
    scatter: Array


def without_tones(spectrum: Spectrum) -> tuple[Spectrum, list[Tone]]:
    """The spectrum less its tones, and those by frequency."""
    places = _spikes(spectrum)
    if not len(places):
        return spectrum, []
    values, tones = spectrum.values.copy(), []
    count = len(spectrum.taper)
    weights = spectrum.taper * (1 - spectrum.missing.mean(axis=1))
    starts = np.unique(np.arange(_PARTS) * count // _PARTS)
    parts = np.add.reduceat(weights, starts) / np.linalg.norm(weights) / 2
    times = (starts + (np.diff(starts, append=count) - 1) / 2) / count
    for place in places:
        rows = np.arange(max(place - _REACH, 1), min(place + _REACH + 1, len(values)))
        if tone := _fitted(values[rows], rows, place, parts, times):
            turns = np.exp(2j * np.pi * tone.centre * np.arange(count) / count)
            trace = np.fft.fft(weights * turns) / np.linalg.norm(weights) / 2
            values -= np.outer(trace[: len(values)], tone.phasors)
            values -= np.outer(trace[-np.arange(len(values))], tone.phasors).conj()
            tones.append(tone)
    return replace(spectrum, values=values), sorted(tones, key=lambda tone: tone.centre)


def _spikes(spectrum: Spectrum) -> Array:
    """Coefficients that stand far above those around them, with the tallest first."""
    rows = spectrum.values[spectrum.low : spectrum.high]
    power = rows.real**2 + rows.imag**2 + 1e-300
    starts = np.arange(0, max(len(rows) - _REACH, 1), _REACH)
    sizes = np.diff(starts, append=len(rows))
    levels = np.exp(np.add.reduceat(np.log(power), starts) / sizes[:, None] + np.euler_gamma)
    power /= np.repeat(levels, sizes, axis=0)
    heights = np.maximum(power.max(axis=1) / 16, power.mean(axis=1) / (2 + 14 / power.shape[1]))
    places = np.flatnonzero(heights > 1)
    around = heights[(places[:, None] + np.arange(-_NEAR, _NEAR + 1)).clip(0, len(rows) - 1)]
    places = places[around.max(axis=1) == heights[places]]
    return spectrum.low + places[np.argsort(-heights[places])][:_MOST]


def _fitted(rows: Array, places: Array, place: int, parts: Array, times: Array) -> Tone | None:
    """The best sinusoid near `place`, unless it leaves a peak behind as a mode does."""
    distances = np.abs(places - place)
    near, far = distances <= _NEAR, distances > 2 * _NEAR + 1
    scale = np.sqrt(np.mean(np.abs(rows[far]) ** 2, axis=0)) + 1e-150
    series = (rows / scale) @ (rows[distances == 0][0] / scale).conj()
    turns = parts * np.exp(-2j * np.pi * np.outer(places - place, times))
    trials = np.linspace(-1, 1, 11)
    traces = turns @ np.exp(2j * np.pi * np.outer(times, trials))
    offset = trials[np.argmax(np.abs(series.conj() @ traces) / np.linalg.norm(traces, axis=0))]
    for _ in range(4):
        phases = np.exp(2j * np.pi * offset * times)
        design = turns @ np.column_stack([phases, 2j * np.pi * (times - 0.5) * phases])
        size, slope = np.linalg.solve(design.conj().T @ design, design.conj().T @ series)
        offset += np.clip((slope / size).real, -0.2, 0.2)
    trace = turns @ np.exp(2j * np.pi * offset * times)
    energy = np.vdot(trace, trace).real
    size = np.vdot(trace, series) / energy
    left = np.abs(series - size * trace) ** 2
    beside, power = left[near].sum() / (near.sum() - 1.5), abs(size) ** 2 * energy
    floor = max(beside, left[far].mean()) + 1e-300
    if power < (_CLEAR if beside < _LEVEL * left[far].mean() else _TOWERING) * floor:
        return None
    phasors = trace.conj() @ rows / energy
    scatter = np.sqrt(np.mean(np.abs(rows - np.outer(trace, phasors)) ** 2, axis=0) / energy)
    error = np.sqrt(floor / 2) / np.linalg.norm(size * design[:, 1])
    return Tone(place + float(offset), float(error), phasors, scatter)
