"""Reading modes and their intervals off a follower."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from ident.arrays import Array
from ident.inference.distributions import normal_quantile
from ident.inference.estimate import Estimate
from ident.modes.findings import Mode
from ident.modes.model.modal_form import mode_variances
from ident.modes.search.quantities import is_background
from ident.modes.summary import led_by_largest, shares_of
from ident.tracking.candidates.follower import Follower
from ident.tracking.settings import Settings

_SCORES = normal_quantile((np.arange(200) + 0.5) / 200)
_ENDS = np.array([0, -1.96, 1.96])
_STEADY, _STILL_STEADY = 0.5, 2.0
"""Time constants in a memory, under which a sharp line becomes a sinusoid, and remains one."""


def read_modes(
    follower: Follower,
    memory: float,
    settings: Settings,
    on_channels: Callable[[Array], Array],
    sinusoids_hz: tuple[float, ...],
) -> list[Mode]:
    """One mode for each of the follower's poles. `memory` is in seconds.

    `sinusoids_hz` are those of the reading before.

    A rate, damping ratio or frequency bounded by the prior is low (high / low)^expit(x). Its
    interval is that of x, taken as normal with the covariance curvature^-1.
    """
    chart, scales, pairs = follower.chart, follower.chart.scales, follower.chart.structure.complex
    model = chart.model(follower.point)
    where = np.concatenate([chart.at.rate[:, 0], chart.at.omega[:, 0]])
    axes = chart.basis[:, where]
    spreads = np.sqrt(np.abs(np.sum(axes * np.linalg.solve(follower.curvature, axes), axis=0)))
    centres = chart.inputs(follower.point)[where]

    def between(i: int, scores: Array, low: float, high: float) -> Array:
        return low * (high / low) ** expit(centres[i] + spreads[i] * scores)

    shares = shares_of(model, scales, follower.step).tolist()
    sized = follower.units.restore(model).shapes * np.sqrt(mode_variances(model))
    poles = model.poles.tolist()

    def mode(j: int) -> Mode:
        shape, share = led_by_largest(on_channels(sized[:, j])), shares[j]
        if j >= pairs:
            times = 1 / between(j, -_ENDS, scales.lowest_rate, scales.highest_rate)
            background = is_background(0.0, 0.0, settings.band)
            return Mode("real", shape, share, background, time_constant_s=Estimate(*times.tolist()))
        omega = between(len(poles) + j, _ENDS, scales.lowest_omega, scales.highest_omega)
        frequency = Estimate(*(omega / (2 * np.pi)).tolist())
        bounds = scales.lowest_damping, scales.highest_damping
        damping = Estimate(*between(j, _ENDS, *bounds).tolist())
        background = is_background(frequency.value, damping.value, settings.band)
        decay = -poles[j].real * memory
        held = any(abs(hz / frequency.value - 1) < 0.01 for hz in sinusoids_hz)
        if (decay < _STEADY and damping.high < 0.01) or (held and decay < _STILL_STEADY):
            return Mode("sinusoid", shape, share, background, frequency)
        ratios = between(j, _SCORES, *bounds)
        chances = {limit: float(np.mean(ratios < limit)) for limit in settings.damping_thresholds}
        return Mode("complex", shape, share, background, frequency, damping, None, chances)

    return [mode(j) for j in range(len(poles))]
