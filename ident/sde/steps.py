"""One step of each integration rule, on numbers and on CasADi symbols alike."""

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
