"""Compare Laplace's and the sampled evidence with nested sampling (dynesty).

The reference shares no code with ident. It draws every shape and forcing entry from the documented
priors, with all their redundancy left in, and runs a textbook Kalman filter.
"""

import argparse
from collections.abc import Callable

import casadi as ca
import dynesty
import numpy as np
from scipy.special import ndtri

import ident
from ident.arrays import Array
from ident.modes.likelihood.observations import Observations

POLE = ident.ModalModel.pole(0.15, 0.12)
CASES = {
    "1 real, 1 channel": ident.ModalModel([-0.2], [[1.0]], noise_sd=0.5),
    "1 complex, 2 channels": ident.ModalModel([POLE], [[1.0], [0.7j]], noise_sd=0.5),
    "1 complex, 1 channel": ident.ModalModel([POLE], [[1.0]], noise_sd=0.3),
    "2 real, 1 channel": ident.ModalModel(
        [-0.1, -0.7], [[2.0, -1.8]], forcing=np.full((2, 2), 0.3), noise_sd=0.05
    ),
}


def reference(record: ident.Record, real: int, pairs: int) -> tuple[Callable, int]:
    """The log-likelihood as a function on the unit cube, which the prior fills evenly."""
    y, duration = record.values, record.duration_s
    m, d = y.shape[1], real + 2 * pairs
    spread, seen = y.std(axis=0), Observations(record)
    roughness = seen.roughness[np.argsort(seen.units.order)]
    uniform, normal = ca.SX.sym("u", d), ca.SX.sym("z", real + pairs + d * (m + min(m, d)) + 2 * m)
    u, z = iter(uniform.elements()), iter(normal.elements())

    def between(low: float, high: float) -> ca.SX:
        return low * (high / low) ** next(u)

    def direction(rows: int, columns: int) -> ca.SX:
        entries = ca.vertcat(*(next(z) for _ in range(rows * columns)))
        return ca.reshape(entries / ca.norm_2(entries), rows, columns)

    drifts, moves, shapes, factors = [], [], [], []
    for states in [2] * pairs + [1] * real:
        if states == 2:
            w, damping = between(2 * np.pi / duration, np.pi), between(1e-5, 0.95)
            a = w * damping / ca.sqrt(1 - damping**2)
            drifts.append(ca.blockcat([[-a, -w], [w, -a]]))
            moves.append(
                ca.exp(-a) * ca.blockcat([[ca.cos(w), -ca.sin(w)], [ca.sin(w), ca.cos(w)]])
            )
        else:
            a = between(0.1 / duration, 5.0)
            drifts.append(-a)
            moves.append(ca.exp(-a))
        size = 0.3 * np.sqrt(m) * ca.exp(1.5 * next(z))
        shapes.append(ca.diag(spread) @ direction(m, states))
        factors.append(size * ca.sqrt(2 * a * states) * direction(states, min(m, d)))
    noise = [0.3 * roughness[i] * spread[i] * ca.exp(1.5 * next(z)) for i in range(m)]
    mean = [y[:, i].mean() + 2 * spread[i] * next(z) for i in range(m)]

    drift, move, factor = ca.diagcat(*drifts), ca.diagcat(*moves), ca.vertcat(*factors)
    lyapunov = ca.kron(ca.SX.eye(d), drift) + ca.kron(drift, ca.SX.eye(d))
    stationary = ca.reshape(ca.solve(lyapunov, -ca.vec(factor @ factor.T)), d, d)
    x, covariance, total = ca.SX(d, 1), stationary, 0
    for row in y:
        for i in range(m):
            b = ca.horzcat(*shapes)[i, :]
            cross = covariance @ b.T
            variance, error = b @ cross + noise[i] ** 2, row[i] - mean[i] - b @ x
            total -= (ca.log(2 * np.pi * variance) + error**2 / variance) / 2
            x, covariance = (
                x + cross * (error / variance),
                covariance - (cross / variance) @ cross.T,
            )
        x, covariance = move @ x, stationary + move @ (covariance - stationary) @ move.T
    function = ca.Function("f", [ca.vertcat(uniform, normal)], [total], {"cse": True})
    buffer, evaluate = function.buffer()
    point, value = np.empty(function.numel_in(0)), np.empty(1)
    buffer.set_arg(0, point.data)
    buffer.set_res(0, value.data)

    def log_likelihood(cube: Array, keep_alive: object = (function, buffer)) -> float:
        point[:d], point[d:] = cube[:d], ndtri(cube[d:])
        evaluate()
        return value[0] if np.isfinite(value[0]) else -1e100

    return log_likelihood, len(point)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--live", type=int, default=250, help="dynesty's live points")
    live = parser.parse_args().live
    print("| Model | dynesty | Sampled | Laplace |\n|---|---|---|---|")
    for name, model in CASES.items():
        record = model.simulate(np.arange(150.0), seed=1)
        pairs = int(np.sum(model.poles.imag > 0))
        counts = {"real": len(model.poles) - pairs, "complex": pairs}
        laplace = ident.find_modes(record, cores=1, **counts).best
        sampled = ident.find_modes(record, sample=True, effective_size=1000, cores=1, **counts).best
        log_likelihood, size = reference(record, *counts.values())
        nested = dynesty.NestedSampler(
            log_likelihood, lambda cube: cube, size, nlive=live, sample="rslice",
            slices=3 * size, bound="single",
            rstate=np.random.default_rng(0),
        )  # fmt: skip
        nested.run_nested(print_progress=False)
        print(
            f"| {name} | {nested.results.logz[-1]:.2f} ± {nested.results.logzerr[-1]:.2f} "
            f"| {sampled.log_evidence:.2f} ± {sampled.log_evidence_error:.2f} "
            f"| {laplace.log_evidence:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
