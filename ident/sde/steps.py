"""One step of each integration rule, on numbers and on CasADi symbols alike."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


class Tableau(NamedTuple):
    """An explicit Runge-Kutta rule. Stage s is taken at `nodes[s]` of the step, from the state
    that `stages[s]` makes of the slopes before it. `miss` weighs the slopes into its error."""

    nodes: tuple[float, ...]
    stages: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]
    miss: tuple[float, ...] = ()


CLASSICAL = Tableau(
    nodes=(0, 1 / 2, 1 / 2, 1),
    stages=((), (1 / 2,), (0, 1 / 2), (0, 0, 1)),
    weights=(1 / 6, 1 / 3, 1 / 3, 1 / 6),
)
_FIFTH_ORDER = (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84)
DORMAND_PRINCE = Tableau(
    nodes=(0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1),
    stages=(
        (),
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        _FIFTH_ORDER,
    ),
    weights=_FIFTH_ORDER,
    miss=(71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),
)


def runge_kutta(
    rule: Tableau, rate: Callable[[Any, float], Any], y: Any, h: Any
) -> tuple[Any, Any]:
    """y after a step h, and its estimated error. `rate(y, share)` is dy/dt that far into it."""
    slopes: list[Any] = []
    for node, stage in zip(rule.nodes, rule.stages, strict=True):
        slopes.append(rate(y + h * _weighed(stage, slopes), node))
    return y + h * _weighed(rule.weights, slopes), h * _weighed(rule.miss, slopes)


def _weighed(weights: Sequence[float], terms: Sequence[Any]) -> Any:
    return sum(weight * term for weight, term in zip(weights, terms, strict=False) if weight)


def _extrapolation(counts: Sequence[int]) -> list[float]:
    return [math.prod(n / (n - other) for other in counts if other != n) for n in counts]


COUNTS = (2, 3, 4, 5)
"""A stiff step is made this many ways, each in that many steps of y += h inv(I - h J) dy/dt.

Each way is L-stable. `WEIGHTS` extrapolates them to a step of zero, which gives order 4 and still
damps the fastest motions fully. `MISSES` weighs them into the error of order 3.
"""
WEIGHTS = _extrapolation(COUNTS)
MISSES = [a - b for a, b in zip(WEIGHTS, [0, *_extrapolation(COUNTS[1:])], strict=True)]
_REACH = 10 * sum(n * x for n, x in zip(COUNTS, MISSES, strict=True))
CORNERS = [n * n * x / _REACH for n, x in zip(COUNTS, MISSES, strict=True)]
"""No way looks at the rate beyond the start of its last step, so all can miss a corner there.

These weigh what a second iteration would add to each way's last step. They cancel where the rate
is smooth, and give the effect of a corner over a tenth of the step.
"""
SHORT = 1 / 32
"""The step times the sum of the slope's sizes for which `exponential` needs no doubling."""


def exponential(
    slope: Any, eye: Any, h: Any, doublings: int, ramp: Any, spread: Any
) -> tuple[Any, Any, Any]:
    """The exact step h of linear equations, by Taylor's series over a short step and doubling.

    With J the slope, the results are G, r and W. A vector whose rate is f, and rises by `ramp` in
    unit time, changes by G f + r. A covariance whose rate is `spread` changes by W. No exponential
    that grows is formed, so stiffness does no harm. `moved` is exp(J h) - I, which keeps the digits
    of slow motions.
    """
    h, whole, added = h / 2.0**doublings, eye, spread
    for k in range(7, 1, -1):
        risen, whole = h * h / 2 * (whole @ ramp), eye + h / k * (slope @ whole)
        turned = slope @ added
        added = spread + h / k * (turned + turned.T)
    whole, added = h * whole, h * added
    moved = slope @ whole
    for _ in range(doublings):
        risen = 2 * risen + moved @ risen + h * (whole @ ramp)
        turned = (added + moved @ added).T
        added = added + (turned + moved @ turned)
        whole, moved, h = 2 * whole + moved @ whole, 2 * moved + moved @ moved, 2 * h
    return whole, risen, added
