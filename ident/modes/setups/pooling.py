"""One estimate from the set-ups' estimates of the same quantity.

An estimate's interval is lopsided where the quantity is poorly known. Each is therefore read as a
normal law whose variance changes linearly with the true value, so that a set-up which happened to
find a low damping, and with it a narrow interval, does not outweigh the others.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ident.inference.estimate import Estimate
from ident.modes.shapes.uncertainty import NORMAL_95

_SCATTERED = 0.01
"""Below this chance of so wide a scatter, the scatter itself widens the interval."""


@dataclass(frozen=True)
class Pooled:
    """Where the truth is x, the estimate's variance is `variance + slope * (x - value)`.

    `agreement` is the chance that set-ups with one true value would scatter as widely.
    """

    value: float
    variance: float
    slope: float
    agreement: float = 1.0

    @staticmethod
    def of(estimate: Estimate) -> "Pooled":
        least = 1e-12 * abs(estimate.value) + 1e-100
        down = max(estimate.value - estimate.low, least)
        up = max(estimate.high - estimate.value, least)
        return Pooled(estimate.value, down * up / NORMAL_95**2, (up - down) / NORMAL_95**2)

    @property
    def estimate(self) -> Estimate:
        lean = NORMAL_95**2 * self.slope / 2
        half = math.sqrt(lean**2 + NORMAL_95**2 * self.variance)
        return Estimate(self.value, self.value + lean - half, self.value + lean + half)

    def variance_at(self, truth: float) -> float:
        """Far outside the interval, a straight line would reach zero."""
        return max(self.variance + self.slope * (truth - self.value), self.variance / 25)

    def chance_below(self, limit: float) -> float:
        return math.erfc((self.value - limit) / math.sqrt(2 * self.variance_at(limit))) / 2


def pool(estimates: Sequence[Estimate]) -> Pooled:
    """Each estimate counts by its information.

    Where they scatter beyond their intervals, as frequencies do with temperature, the result is
    their mean, with DerSimonian and Laird's variance between set-ups and Student's quantile.
    """
    from scipy.special import chdtrc, stdtrit

    laws = [Pooled.of(estimate) for estimate in estimates]
    if len(laws) == 1:
        return laws[0]
    values, variances, slopes = np.array([(law.value, law.variance, law.slope) for law in laws]).T
    centre, freedom = float(np.median(values)), len(laws) - 1
    for _ in range(20):
        weights = 1 / np.array([law.variance_at(centre) for law in laws])
        # The slope of -(x - value)^2 / 2 variance(x) is (value - x) times this.
        pulls = weights * (1 + np.minimum(variances * weights, 3)) / 2
        centre = float(np.average(values, weights=pulls))
    total, scatter = weights.sum(), weights @ (values - centre) ** 2
    agreement = float(chdtrc(freedom, scatter))
    if agreement > _SCATTERED:
        return Pooled(centre, float(1 / total), float((weights / total) ** 2 @ slopes), agreement)
    between = (scatter - freedom) / (weights @ (1 - weights / total) + 1e-300)
    weights = 1 / (1 / weights + between)
    centre = float(np.average(values, weights=weights))
    half = min(stdtrit(freedom, 0.975) / math.sqrt(weights.sum()), 1.5 * np.ptp(values))
    down = min(half, 0.9 * centre) if values.min() > 0 else half
    law = Pooled.of(Estimate(centre, centre - down, centre + half))
    return Pooled(law.value, float(law.variance), float(law.slope), agreement)
