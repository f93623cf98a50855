"""Reading modes and their intervals off the leading follower."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from ident.arrays import Array
from ident.inference.estimate import Estimate
from ident.modes.findings import Mode
from ident.modes.model.modal_form import ModalForm, mode_variances
from ident.modes.model.priors import EVEN_DAMPING, unbounded
from ident.modes.search.forced_lines import fundamentals
from ident.modes.search.quantities import is_background
from ident.modes.summary import led_by_largest, shares_of
from ident.tracking.following import Following, among
from ident.tracking.settings import Settings

_ENDS = np.array([0, -1.96, 1.96])
_STEADY, _STILL_STEADY = 0.5, 2.0
"""Time constants in a memory, under which a sharp line becomes a sinusoid, and remains one."""
_UNCONFIRMED = 1.2
"""Until a growth has kept up, zero damping is never more standard deviations away than this."""
_SHARP = 0.01
"""A sinusoid's damping ratio is surely within this of zero."""


class Found(NamedTuple):
    """A mode, and its pole in 1/s."""

    mode: Mode
    pole: complex


def read_modes(
    following: Following, settings: Settings, on_channels: Callable[[Array], Array]
) -> list[Found]:
    """One mode for each of the leader's poles, and one for any periodic forcing."""
    at, forcing = following.rivals.leader.coordinates, following.forcing
    model = _with_forcing(following.rivals.leader.steady_model(following.memory), following)
    shares, count = shares_of(model, at.chart.scales, at.step), len(model.poles)
    restored = at.units.restore(model)
    sized = restored.shapes * np.sqrt(mode_variances(model))
    found = []
    for j, each in enumerate(_estimates(following, settings)):
        shape = led_by_largest(on_channels(sized[:, j]))
        found.append(each._replace(mode=replace(each.mode, shape=shape, share=float(shares[j]))))
    found = _with_families(found, 1 / following.step)
    if forcing:
        hz, strongest = forcing.frequency_hz, np.argmax(shares[count:])
        shape = led_by_largest(on_channels(restored.phasors[:, strongest] / np.sqrt(2)))
        lines = model.sinusoid_hz[shares[count:] > 0]
        background = all(is_background(x, 0.0, settings.band) for x in lines)
        mode = Mode("sinusoid", shape, float(shares[count:].sum()), background, hz)
        found.append(Found(replace(mode, fundamental_hz=hz.value), 1j * forcing.omega))
    return found


def _estimates(following: Following, settings: Settings) -> Iterator[Found]:
    """The modes, still without shapes and shares.

    Each quantity is a rising function of one coordinate, which is taken as normal with the
    covariance curvature^-1.
    """
    leader, memory = following.rivals.leader, following.memory
    at, hz, none = leader.coordinates, leader.frequencies(), np.empty(0)
    chart, scales, poles = at.chart, at.chart.scales, at.model(leader.point).poles.tolist()
    inputs = np.concatenate([chart.at.rate[:, 0], chart.at.omega[:, 0]])
    where = at.positions(inputs)
    centres = chart.origin[inputs] + leader.point[where]
    spreads = np.sqrt(np.abs(np.diag(np.linalg.inv(leader.curvature))))[where]

    def between(i: int, low: float, high: float) -> Array:
        return low * (high / low) ** expit(centres[i] + spreads[i] * _ENDS)

    for j, pole in enumerate(poles):
        if not pole.imag:
            times = Estimate(
                *(1 / between(j, scales.lowest_rate, scales.highest_rate))[[0, 2, 1]].tolist()
            )
            background = is_background(0.0, 0.0, settings.band)
            yield Found(Mode("real", none, 0.0, background, time_constant_s=times), pole)
            continue
        bounds = scales.lowest_damping, scales.highest_damping
        spreads[[j, len(poles) + j]] *= following.readings.widening(hz, j, memory)
        if pole.real > 0 and not following.readings.keeps_growing(hz, j, leader.time, memory):
            beyond = unbounded(0, *bounds, signed=True) - centres[j]
            spreads[j] = max(spreads[j], beyond / _UNCONFIRMED)
        omega = between(len(poles) + j, scales.lowest_omega, scales.highest_omega)
        frequency = Estimate(*(omega / (2 * np.pi)).tolist())
        ends = np.log(between(j, *np.exp(np.arcsinh(np.divide(bounds, EVEN_DAMPING)))))
        damping = Estimate(*(EVEN_DAMPING * np.sinh(ends)).tolist())
        background = is_background(frequency.value, damping.value, settings.band)
        decay, sharp = abs(pole.real) * memory, max(-damping.low, damping.high) < _SHARP
        held = among(frequency.value, following.sinusoids_hz) and decay < _STILL_STEADY
        limit_cycle = among(frequency.value, following.unstable_hz)
        if held or (decay < _STEADY and sharp and not limit_cycle):
            yield Found(Mode("sinusoid", none, 0.0, background, frequency), pole)
            continue
        below = {
            x: float(ndtr((unbounded(x, *bounds, signed=True) - centres[j]) / spreads[j]))
            for x in (0.0, *settings.damping_thresholds)
        }
        growing = below.pop(0.0)
        mode = Mode("complex", none, 0.0, background, frequency, damping, None, below)
        yield Found(replace(mode, probability_growing=growing), pole)


def _with_forcing(model: ModalForm, following: Following) -> ModalForm:
    """A standardised model, with the harmonics of any forcing as its sinusoids."""
    if not (forcing := following.forcing):
        return model
    units, phasors = following.rivals.leader.coordinates.units, forcing.wave.phasors
    phasors = forcing.size[-1] * phasors[:, following.live][:, units.order] / units.scale
    hz = forcing.frequency_hz.value * np.arange(1, len(phasors) + 1)
    return replace(model, sinusoid_hz=hz, phasors=phasors.T)


def _with_families(found: list[Found], rate_hz: float) -> list[Found]:
    """Sharp lines at multiples of one that may have no damping are one forcing's sinusoids.

    This finds a forcing that has too few overtones to be followed as a wave.
    """
    none = Estimate(0, 0, 0)
    ratios = [x.mode.damping_ratio or none for x in found]
    sharp = [i for i, x in enumerate(ratios) if max(-x.low, x.high) < _SHARP]
    lines = {i: line for i in sharp if (line := found[i].mode.frequency_hz)}
    hz, errors = [x.value for x in lines.values()], [x.high - x.low for x in lines.values()]
    found, lowest_ratios = list(found), [ratios[i] for i in lines]
    for i, lowest in zip(lines, fundamentals(hz, errors, rate_hz), strict=True):
        if lowest is not None and lowest_ratios[lowest].low <= 0 <= lowest_ratios[lowest].high:
            old = found[i].mode
            mode = Mode("sinusoid", old.shape, old.share, old.background, old.frequency_hz)
            found[i] = Found(replace(mode, fundamental_hz=hz[lowest]), found[i].pole)
    return found
