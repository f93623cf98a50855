"""What one measurement tells a Gaussian filter, when its noise is not normal.

Before the measurement, the clean output has a variance `spread`, and the measurement differs from
its mean by `miss`. The mean and variance that it has afterwards are matched by a normal law. Each
density is exact when the spread is zero.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np

_NODES = np.linspace(-7.5, 3.75, 16).tolist()
"""Of the log of a Student variable's precision, in its standard deviations about its mode."""


class Lesson(NamedTuple):
    """With c the covariance of state and output, the mean gains c `pull` and the covariance loses
    c c' `tightening`. `nis` is a squared miss that is 1 on average."""

    log_density: ca.SX
    pull: ca.SX
    tightening: ca.SX
    nis: ca.SX


def student(miss: ca.SX, spread: ca.SX, noise: ca.SX, dof: ca.SX) -> Lesson:
    """Student's law, of squared scale `noise`, is a mixture of normal ones over their precision."""
    precision = ca.SX(1)
    for _ in range(3):
        share = noise / (noise + precision * spread)
        precision = (dof + 1) / (dof + share * (share * miss**2 + spread) / noise)
    half, width = (dof + 1) / 2, ca.sqrt(2 / (dof + 1))
    logs = ca.vertcat(*(width * node for node in _NODES))
    variances = spread + noise / (precision * ca.exp(logs))
    heights = (
        dof / 2 * (logs - precision * ca.exp(logs)) - (ca.log(variances) + miss**2 / variances) / 2
    )
    top = heights[_NODES.index(0.0)]
    weights = ca.exp(heights - top)
    total = ca.sum1(weights)
    # The same nodes on a gamma density, whose integral is known, take out the rule's own error.
    rule = ca.log(ca.sum1(ca.exp(half * (logs - ca.expm1(logs))))) - half * (1 - ca.log(half))
    constant = dof / 2 * ca.log(dof / 2 * precision) + _log_rising(dof / 2, ca.SX(0.5))
    density = top + ca.log(total) - rule + constant - math.log(2 * math.pi) / 2
    first, second = (ca.dot(weights, variances**-power) / total for power in (1, 2))
    nis = (dof + 1) * miss**2 / (dof * (spread + noise) + miss**2)
    return Lesson(density, miss * first, first - miss**2 * (second - first**2), nis)


def poisson(miss: ca.SX, spread: ca.SX, count: ca.SX) -> Lesson:
    """The count's mean is taken to have a gamma law, so the count is negative binomial."""
    mean = ca.if_else(count - miss < 1e-12, 1e-12, count - miss)
    spread = spread + 1e-14 * mean**2
    shape, total = mean**2 / spread, mean + spread
    density = _log_rising(shape, count) - _log_rising(ca.SX(1), count)
    density += count * ca.log(spread / total) - shape * ca.log1p(spread / mean)
    density += ca.if_else(count < 0, math.nan, 0)
    return Lesson(density, miss / total, (total + mean - count) / total**2, miss**2 / total)


def _log_rising(a: ca.SX, k: ca.SX) -> ca.SX:
    """log(Gamma(a + k) / Gamma(a)) by Stirling's series, in a form that suits a huge a too."""

    def tail(x: ca.SX) -> ca.SX:
        return (1 / 12 - (1 / 360 - (1 / 1260 - 1 / 1680 / x**2) / x**2) / x**2) / x

    far, steps = a + 6, math.prod(1 + k / (a + i) for i in range(6))
    series = (far + k - 0.5) * ca.log1p(k / far) + k * (ca.log(far) - 1)
    return series + tail(far + k) - tail(far) - ca.log(steps)
