"""Dense algebra by doubling, on stacks of matrices: 2^k filter steps for the price of k.

F carries the filter's error from step to step, and U is what a step's samples tell of the state.
"""

from collections.abc import Callable

import numpy as np

from ident.arrays import Array

_MOST_DOUBLINGS = 44


def change_to_come(move: Array, seen: Array, first_change: Array) -> tuple[Array, int]:
    """How much the covariance will change in all, and the doublings it took to find out.

    The change X after a step more is F X inv(I + U X) F' + first_change.
    """
    total, n = first_change, move.shape[1]
    for doublings in range(_MOST_DOUBLINGS):
        if not (np.abs(move) > 1e-8).any():
            return total, doublings
        solved = np.linalg.solve(np.eye(n) + total @ seen, np.concatenate([move, total], axis=2))
        both = move @ solved
        total = total + both[:, :, n:] @ move.mT
        seen = seen + move.mT @ (seen @ solved[:, :, :n])
        move = both[:, :, :n]
    return total, _MOST_DOUBLINGS


def gramian(
    move: Array, seen: Array, steps: int
) -> tuple[Array, Array, Callable[[Array, Array], tuple[Array, Array]]]:
    """W = sum over t < steps of F'^t U F^t; F^steps; and the pullback from those to U and F."""
    total, power = seen, move
    tape: list[tuple[Array, Array, bool]] = []
    for bit in f"{steps:b}"[1:]:
        tape.append((total, power, True))
        total, power = total + power.mT @ total @ power, power @ power
        if bit == "1":
            tape.append((total, power, False))
            total, power = seen + move.mT @ total @ move, move @ power

    def pullback(total_bar: Array, power_bar: Array) -> tuple[Array, Array]:
        seen_bar, move_bar = np.zeros_like(seen), np.zeros_like(move)
        for before, earlier, doubled in reversed(tape):
            left = earlier if doubled else move
            weighted = left @ total_bar
            left_bar = 2 * before @ weighted + power_bar @ earlier.mT
            inner, power_bar = weighted @ left.mT, left.mT @ power_bar
            if doubled:
                total_bar, power_bar = total_bar + inner, power_bar + left_bar
            else:
                seen_bar, move_bar, total_bar = seen_bar + total_bar, move_bar + left_bar, inner
        return seen_bar + total_bar, move_bar + power_bar

    return total, power, pullback


def summed(move: Array, term: Array, doublings: int) -> Array:
    """The sum of F'^t term F^t over the first 2^doublings steps."""
    for _ in range(doublings):
        term, move = term + move.mT @ term @ move, move @ move
    return term


def memory(move: Array, negligible: float, longest: float) -> float:
    """Steps after which F^t is surely negligible; infinite if that exceeds `longest`."""
    steps = 1
    while steps < longest:
        move, steps = move @ move, 2 * steps
        if steps >= 16 and (size := float(np.abs(move).max()) * move.shape[1]) < 1e-3:
            return steps * np.log(negligible) / np.log(max(size, negligible))
    return np.inf
