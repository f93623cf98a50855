"""The priors. Each is proper, and is scaled by the record, so that units change no Bayes factor."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ident.errors import InputError

AMPLITUDE = 0.3
"""The median of a mode's standard deviation, over the channels' own."""
NOISE = 0.3
"""The median of the noise's standard deviation, over the channel's one-step prediction error."""
LOG_SPREAD = 1.5
"""The standard deviation of the logarithm of either."""
MEAN_SPREAD = 2.0
"""The standard deviation of a channel's mean about its average, over the channel's own."""
FAINT_FORCING, FAINT_SPREAD = -2.5, 3.0
"""With events or inputs, the forcing may be next to nothing. The mean and standard deviation of the
logarithm of its push in one step, over the noise's standard deviation."""
LEAST_NOISE = 2e-3
"""With events or inputs, noise of this size over the channel's spread is always allowed for. No
model is trusted more closely than that, though a simulator's record may have no noise at all."""
MOST_GROWING = -0.3
"""With events or inputs, the default lower bound on the damping ratio."""
EVEN_DAMPING = 0.05
"""A damping ratio of either sign is about uniform within this of zero, and in its log beyond."""
BOUNDED_PRECISION = 0.4
"""The precision of a normal with the height of a bounded quantity's logistic coordinate."""


@dataclass(frozen=True)
class Priors:
    """Bounds on the modes. Between its bounds, each quantity is uniform in its logarithm.

    With a record of duration T and step h, the defaults are frequencies from 1/T to the Nyquist
    frequency, and time constants from h/5 to 10 T. A band narrows them to what it can show.
    `width` multiplies the spread of every prior: below 1 it gathers a bounded quantity towards
    the middle of its range, and above 1 towards the ends.

    Attributes:
        frequency_hz: The lowest and highest frequency of a complex mode or sinusoid.
        damping_ratio: The lowest and highest, as fractions. Where a record has events or inputs,
            the default lower bound gives way to -0.3, so that a mode may grow.
        time_constant_s: The shortest and longest, for a real mode.
        width: 1 for the default priors.
    """

    frequency_hz: tuple[float, float] | None = None
    damping_ratio: tuple[float, float] = (1e-5, 0.95)
    time_constant_s: tuple[float, float] | None = None
    width: float = 1.0

    def __post_init__(self) -> None:
        for name in ("frequency_hz", "damping_ratio", "time_constant_s"):
            bounds = getattr(self, name)
            if bounds is not None and not (
                len(bounds) == 2 and 0 < bounds[0] < bounds[1] < math.inf
            ):
                raise InputError(f"the bounds on {name} must be 0 < low < high, not {bounds}")
        if self.damping_ratio[1] >= 1:
            raise InputError("damping ratios are fractions below 1: write 5% as 0.05")
        if not 0 < self.width < math.inf:
            raise InputError(f"the prior width must be positive, not {self.width}")


class Scales(NamedTuple):
    """The numbers that the priors need, or their symbols. Rates and frequencies are in 1/s."""

    lowest_omega: Any
    highest_omega: Any
    lowest_damping: Any
    highest_damping: Any
    lowest_rate: Any
    highest_rate: Any
    band_low: Any
    band_high: Any
    banded: Any
    width: Any


def bounded(x: ca.SX, low: Any, high: Any) -> ca.SX:
    """The quantity whose logarithm is a logistic function of the coordinate x."""
    return low * ca.exp(ca.log(high / low) * (1 + ca.tanh(x / 2)) / 2)


def bounded_signed(x: ca.SX, low: Any, high: Any) -> ca.SX:
    """As `bounded`, for a damping ratio of either sign: asinh takes the logarithm's place."""
    first, last = ca.asinh(low / EVEN_DAMPING), ca.asinh(high / EVEN_DAMPING)
    return EVEN_DAMPING * ca.sinh(first + (last - first) * (1 + ca.tanh(x / 2)) / 2)


def unbounded(value: float, low: float, high: float, signed: bool = False) -> float:
    """The inverse of either. A value at or beyond a bound is brought just inside it."""
    if signed:
        value, low, high = (math.exp(math.asinh(x / EVEN_DAMPING)) for x in (value, low, high))
    fraction = math.log(max(value, 1e-300) / low) / math.log(high / low)
    fraction = min(max(fraction, 1e-6), 1 - 1e-6)
    if not low < value < high:
        fraction = min(max(fraction, 0.01), 0.99)
    return math.log(fraction / (1 - fraction))


def log_logistic(x: ca.SX, width: Any) -> ca.SX:
    return ca.sum1(-2 * ca.log(2 * ca.cosh(x / (2 * width))) - ca.log(width))


def log_normal(x: ca.SX, spread: Any) -> ca.SX:
    return -0.5 * (x / spread) ** 2 - ca.log(spread * math.sqrt(2 * math.pi))


def visible_fraction(rate: Any, omega: Any, scales: Scales) -> Any:
    """The part of a mode's variance that lies in the band: all of it where there is no band."""
    low, high = scales.band_low, scales.band_high
    atan2 = ca.atan2 if isinstance(rate, ca.SX) else np.arctan2
    inside = sum(
        atan2((high - low) * rate, rate**2 + (high - centre) * (low - centre))
        for centre in (omega, -omega)
    )
    return scales.banded * inside / math.pi + (1 - scales.banded)


def log_forcing_over_sd(rate: Any, scales: Scales) -> Any:
    """Data fix a mode's forcing better than its variance, so sizes are measured by forcing."""
    return 0.5 * ca.log(rate / (rate + scales.band_high))
