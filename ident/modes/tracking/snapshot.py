"""What a tracker reports, and how it is read off the leading candidate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import expit, ndtri

from ident.arrays import Array
from ident.inference.estimate import Estimate
from ident.modes.model import mode_variances
from ident.modes.result import Mode
from ident.modes.summary import BACKGROUND_DAMPING, led_by_largest, shares_of
from ident.modes.tracking.follower import Follower

_SCORES = ndtri((np.arange(200) + 0.5) / 200)
_ENDS = np.array([0, -1.96, 1.96])
_STEADY = 0.5
"""A line that decays by less than this over the memory is a sinusoid, if it is sharp too."""


@dataclass(frozen=True)
class Alarm:
    """`kind` is "low_damping", "anomaly" or "forced". `mode` is the identity at fault."""

    kind: str
    frequency_hz: float | None = None
    mode: int | None = None


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The modes at one time (s), by identity, and the alarms that stand.

    A mode keeps its identity for as long as it can be followed, and gets it back if it returns.
    """

    time: float
    modes: Mapping[int, Mode]
    alarms: tuple[Alarm, ...]
    channels: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """One line of `ident track --json`."""
        return {
            "format": 1,
            "time": self.time,
            "modes": [
                {"id": key, **mode.to_dict(self.channels)} for key, mode in self.modes.items()
            ],
            "alarms": [vars(alarm) for alarm in self.alarms],
            "warnings": list(self.warnings),
        }


@dataclass
class Identities:
    """The modes seen lately, as (identity, pole, shape), the latest first."""

    known: list[tuple[int, complex, Array]] = field(default_factory=list)
    issued: int = 0

    def assign(self, poles: Array, shapes: list[Array]) -> list[int]:
        costs = np.full((len(poles), len(self.known) + len(poles)), 3.0)
        for i, (pole, shape) in enumerate(zip(poles, shapes, strict=True)):
            for k, (_, old, old_shape) in enumerate(self.known):
                if bool(pole.imag) != bool(old.imag):
                    costs[i, k] = 9
                    continue
                width = 0.03 * abs(old) + 0.7 * min(-old.real, -pole.real)
                apart = (
                    abs(pole.imag - old.imag) / width
                    if pole.imag
                    else abs(np.log(pole.real / old.real))
                )
                alike = (
                    abs(np.vdot(shape, old_shape))
                    / np.linalg.norm(shape)
                    / np.linalg.norm(old_shape)
                )
                costs[i, k] = apart + 2 * (1 - alike**2) + 0.3 * (k >= len(poles))
        keys = []
        for k in linear_sum_assignment(costs)[1]:
            self.issued += int(k >= len(self.known))
            keys.append(self.known[k][0] if k < len(self.known) else self.issued)
        gone = [entry for entry in self.known if entry[0] not in keys]
        self.known = [*zip(keys, poles.tolist(), shapes, strict=True), *gone[:20]]
        return keys


def read_modes(
    follower: Follower,
    identities: Identities,
    memory: float,
    band: tuple[float, float] | None,
    thresholds: Sequence[float],
    on_channels: Callable[[Array], Array],
) -> dict[int, Mode]:
    """Intervals are those of the discounted posterior, in the normal approximation."""
    chart, scales, pairs = follower.chart, follower.chart.scales, follower.chart.structure.complex
    model = chart.model(follower.point)
    where = np.concatenate([chart.at.rate[:, 0], chart.at.omega[:, 0]])
    axes = chart.basis[:, where]
    spreads = np.sqrt(np.abs(np.sum(axes * np.linalg.solve(follower.curvature, axes), axis=0)))
    centres = chart.inputs(follower.point)[where]

    def between(i: int, scores: Array, low: float, high: float) -> Array:
        return low * (high / low) ** expit(centres[i] + spreads[i] * scores)

    shares = shares_of(model, scales, follower.step)
    sized = follower.units.restore(model).shapes * np.sqrt(mode_variances(model))
    shapes = [led_by_largest(on_channels(shape)) for shape in sized.T]
    poles = model.poles
    low, high = band or (0, np.inf)
    modes = []
    for j, pole in enumerate(poles.tolist()):
        if j >= pairs:
            times = 1 / between(j, -_ENDS, scales.lowest_rate, scales.highest_rate)
            modes.append(
                Mode(
                    "real",
                    shapes[j],
                    float(shares[j]),
                    low > 0,
                    time_constant_s=Estimate(*times.tolist()),
                )
            )
            continue
        omega = between(len(poles) + j, _ENDS, scales.lowest_omega, scales.highest_omega)
        frequency = Estimate(*(omega / (2 * np.pi)).tolist())
        ratios = between(
            j, np.append(_ENDS, _SCORES), scales.lowest_damping, scales.highest_damping
        )
        background = bool(ratios[0] > BACKGROUND_DAMPING or not low <= frequency.value <= high)
        if -pole.real * memory < _STEADY and ratios[2] < 0.01:
            modes.append(Mode("sinusoid", shapes[j], float(shares[j]), background, frequency))
            continue
        chances = {limit: float(np.mean(ratios[3:] < limit)) for limit in thresholds}
        damping = Estimate(*ratios[:3].tolist())
        modes.append(
            Mode(
                "complex",
                shapes[j],
                float(shares[j]),
                background,
                frequency,
                damping,
                None,
                chances,
            )
        )
    return dict(zip(identities.assign(poles, shapes), modes, strict=True))
