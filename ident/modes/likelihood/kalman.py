"""The Kalman filter of a modal system, as CasADi graphs.

A sinusoid is one more pair of states: it turns, is never forced, and starts from a known value.
"""

from functools import lru_cache
from typing import NamedTuple

import casadi as ca

from ident.modes.model.system import (
    Layout,
    block_diagonal,
    flatten,
    step_noise,
    symbols,
    symmetric,
    transition,
    triangle,
)
from ident.native import Kernel, Scan

SETTLED = 1e-12
"""The covariance has settled when no variance changes by this fraction in a step."""
DEVIANCE, UNSETTLED, ESTIMATE = 0, 1, 2
"""Positions in the filter's state. The covariance, innovations and their variances follow."""


class Parameters(NamedTuple):
    """On an even grid, the transition and the noise of one step. Else, drift and stationary law."""

    blocks: ca.SX
    covariance: ca.SX
    shapes: ca.SX
    noise: ca.SX
    mean: ca.SX


def _parameters(n: int, m: int) -> tuple[ca.SX, Parameters]:
    flat, parts = symbols((n, 2), (n * (n + 1) // 2, 1), (m, n), (m, 1), (m, 1))
    parts[1] = symmetric(parts[1], n)
    return flat, Parameters(*parts)


@lru_cache(maxsize=8)
def prepare(layout: Layout, even: bool) -> Kernel:
    """(system, step, time from the middle to a step before the first row) -> state, parameters."""
    flat, system = layout.symbols()
    step, lead = ca.SX.sym("step"), ca.SX.sym("lead")
    turning = [ca.blockcat([[0, -w], [w, 0]]) for w in system.tones.elements()]
    phases = [ca.vertcat(ca.cos(w * lead), ca.sin(w * lead)) for w in system.tones.elements()]
    blocks = ca.vertcat(system.blocks, *turning)
    stationary = ca.diagcat(system.covariance, ca.SX(2 * layout.tones, 2 * layout.tones))
    estimate = ca.vertcat(ca.SX(layout.states, 1), *phases)
    state = flatten(0, 1, estimate, triangle(stationary), ca.SX(2 * layout.channels, 1))
    covariance = stationary
    if even:
        blocks, covariance = transition(blocks, step), step_noise(blocks, stationary, step)
    shapes = ca.horzcat(system.shapes, system.phasors)
    parameters = flatten(blocks, triangle(covariance), shapes, system.noise, system.mean)
    return Kernel(ca.vertcat(flat, step, lead), ca.vertcat(state, parameters))


@lru_cache(maxsize=16)
def full_filter(n: int, m: int, even: bool, varying: bool = False, columns: int = 1) -> Scan:
    """Predict, then take in the channels one at a time.

    A row is (values, present[, step][, level]), where the level multiplies the forcing's
    covariance. With several `columns`, as many series go through the same gains side by side.
    """
    state, (deviance, _, x, before, _, _) = symbols(
        (1, 1), (1, 1), (n, columns), (n * (n + 1) // 2, 1), (m, columns), (m, 1)
    )
    row, (values, present, step, level) = symbols(
        (m, columns), (m, 1), (0 if even else 1, 1), (int(varying), 1)
    )
    parameters, model = _parameters(n, m)
    before = symmetric(before, n)
    move = block_diagonal(model.blocks if even else transition(model.blocks, step))
    if even or varying:
        gained = model.covariance if even else step_noise(model.blocks, model.covariance, step)
        covariance = move @ before @ move.T + (level * gained if varying else gained)
    else:
        gone = symmetric(triangle(before - model.covariance), n)
        covariance = move @ gone @ move.T + model.covariance
    x = move @ x
    errors, variances = [], []
    for channel in range(m):
        shape = model.shapes[channel, :]
        covariance = symmetric(triangle(covariance), n)
        cross = covariance @ shape.T
        variances.append(shape @ cross + model.noise[channel])
        errors.append(values[channel, :] - model.mean[channel] - shape @ x)
        weight = present[channel] / variances[-1]
        gain = weight * cross
        x, covariance = x + gain @ errors[-1], covariance - gain @ cross.T
        deviance += weight * errors[-1][0] ** 2
    deviance += log_product(present * ca.vertcat(*variances) + (1 - present))
    change = ca.diag(covariance - before) / (SETTLED * ca.diag(before) + 1e-40)
    unsettled = ca.sumsqr(change) - 1 if even and not varying else 1
    following = flatten(
        deviance, unsettled, x, triangle(covariance), ca.vertcat(*errors), *variances
    )
    return Scan(state, row, parameters, following)


@lru_cache(maxsize=8)
def settled_gain(n: int, m: int) -> Kernel:
    """(covariance, parameters, present) -> log det V, then the parameters of `settled_filter`."""
    head, (packed,) = symbols((n * (n + 1) // 2, 1))
    parameters, model = _parameters(n, m)
    present = ca.SX.sym("present", m)
    move = block_diagonal(model.blocks)
    covariance = symmetric(triangle(move @ symmetric(packed, n) @ move.T + model.covariance), n)
    shapes = ca.diag(present) @ model.shapes
    cross = covariance @ shapes.T
    variance = symmetric(triangle(shapes @ cross + ca.diag(present * model.noise + 1 - present)), m)
    pivots, upper, _ = ca.ldl(variance, False)
    whiten = ca.diag(present / ca.sqrt(pivots)) @ ca.solve(upper.T + ca.SX.eye(m), ca.SX.eye(m))
    gain = (cross @ whiten.T) @ whiten
    settled = flatten(triangle(whiten), model.blocks, shapes @ move, gain, model.mean)
    return Kernel(ca.vertcat(head, parameters, present), flatten(log_product(pivots), settled))


@lru_cache(maxsize=8)
def settled_filter(n: int, m: int) -> Scan:
    """The filter at fixed gain, with state (deviance, estimate).

    A row is (values, level, weight, carry). Samples have ones in the last three; `lagged_products`
    uses them to scale the mean, to weigh the row and to restart from zero.
    """
    state, (deviance, x) = symbols((1, 1), (n, 1))
    row, (values, level, weight, carry) = symbols((m, 1), (1, 1), (1, 1), (1, 1))
    parameters, (whiten, move, predictor, gain, mean) = _gains(n, m)
    x = carry * x
    error = values - level * mean - predictor @ x
    deviance += weight * ca.sumsqr(whiten @ error)
    return Scan(state, row, parameters, flatten(deviance, move @ x + gain @ error))


@lru_cache(maxsize=8)
def closed_loop(n: int, m: int) -> Kernel:
    """The parameters of `settled_filter` -> F and U of `riccati`, row by row."""
    parameters, (whiten, move, predictor, gain, _) = _gains(n, m)
    seen = whiten @ predictor
    return Kernel(
        parameters, flatten((move - gain @ predictor).T, symmetric(triangle(seen.T @ seen), n))
    )


def _gains(n: int, m: int) -> tuple[ca.SX, list[ca.SX]]:
    flat, (whiten, blocks, *rest) = symbols((m * (m + 1) // 2, 1), (n, 2), (m, n), (n, m), (m, 1))
    return flat, [ca.tril(symmetric(whiten, m)), block_diagonal(blocks), *rest]


def log_product(factors: ca.SX) -> ca.SX:
    """The sum of logarithms, with few calls to log. Not finite unless every factor is positive."""
    terms = factors.elements()
    total = ca.SX(0)
    for first in range(0, len(terms), 8):
        product = terms[first]
        for term in terms[first + 1 : first + 8]:
            product = product * term * (term > 0)
        total += (
            ca.log(product) if len(terms) == 1 else ca.if_else(product > 0, ca.log(product), ca.inf)
        )
    return total
