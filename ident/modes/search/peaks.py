"""Modes that could be added to a model, and those that events and inputs suggest.

The whitened residual is matched against a decay of every frequency and of many rates, begun by
each stretch's first state or driven by each input. One transform covers all the frequencies.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ident.arrays import Array
from ident.modes.likelihood.driven import DrivenObservations
from ident.modes.model.modal_form import ModalForm, complex_first, to_system

_FIRST_PUSH = 0.05
"""A new mode's random push in one step, over the noise."""


@dataclass(frozen=True)
class Peak:
    """A mode or sinusoid that could be added, and roughly how many nats it would gain."""

    gain: float
    pole: complex
    shape: Array


class _Source(NamedTuple):
    """The residual's correlation with a source at each lag, and the source's with itself."""

    cross: Array
    own: Array | None  # None for a first state, which is an impulse


def strongest_decays(model: ModalForm, seen: DrivenObservations) -> list[Peak]:
    """For each rate, the best real mode and the best few complex ones."""
    sources, step = _sources(model, seen), seen.step
    longest = max(source.cross.shape[1] for source in sources)
    rates = (
        np.array([-5, -2, 0.1, *np.geomspace(1, longest / 2, int(np.log(longest)) + 1)]) / longest
    )
    found = []
    for rate in rates:
        rows = int(min(longest, 6 / abs(rate) + 1)) if rate > 0 else longest
        size = 1 << (3 * rows + 64).bit_length()
        matched = [_matched(x, rate, rows, size) for x in sources if rate > 0 or x.own is None]
        power = np.sum(np.abs(matched) ** 2, axis=(0, 1))
        omega = 2 * np.pi * np.arange(size // 2 + 1) / (size * step)
        # Chance gives each channel and source about a nat, and the best of many places more.
        gains = power - 2 * len(matched) * seen.channels - np.log(rows)
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        peaks = peaks[(omega[peaks] > seen.omega_range[0]) & (omega[peaks] < seen.omega_range[1])]
        peaks = peaks[omega[peaks] * step > max(abs(rate), 3 / longest)]
        for k in [*peaks[np.argsort(-power[peaks])[:12]], *[0] * bool(rate > 0)]:
            shape = np.linalg.svd(np.array([each[:, k] for each in matched]))[2][0]
            pole = complex(-rate / step, omega[k])
            found.append(Peak(float(gains[k] / (1 if k else 2)), pole, shape))
    found.sort(key=lambda each: -each.gain)
    return [_coloured(each, model, seen) for each in apart(found, longest * step)]


def _sources(model: ModalForm, seen: DrivenObservations) -> list[_Source]:
    layout, system = to_system(complex_first(model))
    sources: list[_Source] = []
    for stretch, residual in seen.residuals(model):
        white = stretch.on_grid(stretch.whitened(layout, system, residual))
        sources.append(_Source(white, None))
        if inputs := seen.inputs:
            count = white.shape[1]
            grid = seen.middle + stretch.time[0] + seen.step * np.arange(count)
            errors = np.fft.rfft(white, 2 * count)
            for column in inputs.values.T:
                pushes = np.fft.rfft(np.interp(grid, inputs.time, column), 2 * count)
                lagged = np.fft.irfft(np.vstack([errors, pushes]) * pushes.conj())[:, :count]
                sources.append(_Source(lagged[:-1], lagged[-1]))
    return sources


def _matched(source: _Source, rate: float, rows: int, size: int) -> Array:
    """The residual's projection on the unit response of a mode at each frequency."""
    decay = np.exp(-rate * np.arange(min(rows, source.cross.shape[1])))
    projection, energy = np.fft.rfft(source.cross[:, : len(decay)] * decay, size), decay @ decay
    if source.own is not None:
        spectrum = 2 * np.fft.rfft(source.own[: len(decay)] * decay, size).real - source.own[0]
        energy = energy * (np.maximum(spectrum, 0) + 1e-3 * source.own[0] + 1e-300)
    return projection / np.sqrt(energy)


def apart(found: list[Peak], duration: float) -> list[Peak]:
    """The first of those that overlap, up to a dozen complex ones and two real."""
    kept: list[Peak] = []
    for each in found:
        alike = [x.pole for x in kept if (x.pole.imag > 0) == (each.pole.imag > 0)]
        if each.pole.imag:
            reach = [2 * max(abs(x.real), abs(each.pole.real)) + 6 / duration for x in alike]
            free = all(abs(x.imag - each.pole.imag) > r for x, r in zip(alike, reach, strict=True))
        else:
            free = all(abs(np.log(x.real / each.pole.real)) > 2 for x in alike)
        if free and len(alike) < (12 if each.pole.imag else 2):
            kept.append(each)
    return kept


def _coloured(found: Peak, model: ModalForm, seen: DrivenObservations) -> Peak:
    """From a whitened direction to a shape on the channels."""
    omega = np.clip(found.pole.imag, max(seen.omega_range[0], -found.pole.real / 2), None)
    spectrum = model.spectrum(np.array([omega / (2 * np.pi)]), seen.step)[0] / (2 * seen.step)
    shape = (
        np.linalg.cholesky(spectrum + 1e-12 * np.trace(spectrum) * np.eye(len(spectrum)))
        @ found.shape
    )
    if not found.pole.imag:
        shape = (shape * np.exp(-0.5j * np.angle(shape @ shape))).real
    size = (
        _FIRST_PUSH * np.linalg.norm(model.noise_sd) / np.sqrt(2 * abs(found.pole.real) * seen.step)
    )
    return replace(found, shape=size * shape / np.linalg.norm(shape))
