"""How often `fit` holds the truth on delayed, sampled, stiff, tabulated and chaotic systems.

The records are made by closed forms and SciPy, not by ident's simulator.

python -m scripts.studies.greybox [CASES] [--records N]
"""

import argparse
import time
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import signal
from scipy.integrate import solve_ivp

import ident
from ident.arrays import Array


class Case(NamedTuple):
    """`clean` is a record without noise, and `noise_sd` what each output gets."""

    model: ident.Model
    truth: dict[str, float]
    clean: dict[str, Array]
    noise_sd: dict[str, float]

    def record(self, seed: int) -> dict[str, Array]:
        rng, size = np.random.default_rng(seed), len(self.clean["time"])
        noisy = {
            x: self.clean[x] + sd * rng.standard_normal(size) for x, sd in self.noise_sd.items()
        }
        return self.clean | noisy


CASES: dict[str, Callable[[], Case]] = {}


def case(make: Callable[[], Case]) -> Callable[[], Case]:
    return CASES.setdefault(make.__name__, cache(make))


def free(**starts: float) -> dict[str, Any]:
    return {name: {"value": value, "min": 0, "free": True} for name, value in starts.items()}


def seen(value: str) -> dict[str, Any]:
    return {"y": {"value": value, "noise_sd": "s"}}


@case
def dead_time() -> Case:
    t, states = np.arange(100.0), {"x": {"drift": "(K*(t > theta) - x)/tau"}}
    model = ident.Model(
        parameters=free(K=1, tau=10, theta=5, s=0.1), states=states, outputs=seen("x")
    )
    y = -2 * np.expm1(-(t - 7.5).clip(0) / 20)
    return Case(model, {"K": 2, "tau": 20, "theta": 7.5}, {"time": t, "y": y}, {"y": 0.05})


@case
def smooth_input() -> Case:
    model = ident.Model(
        parameters=free(tau=1, K=2, s=0.1),
        inputs={"u": {"hold": "linear"}},
        states={"x": {"drift": "(K*u - x)/tau"}},
        outputs=seen("x"),
    )
    t = np.arange(0, 300, 0.01)
    u = np.sin(0.1 * t) + np.sin(0.23 * t)
    y = signal.lsim(([1], [2, 1]), u, t)[1]
    clean = {"time": t[::100], "u": u[::100], "y": y[::100]}
    return Case(model, {"tau": 2, "K": 1}, clean, {"y": 0.05})


@case
def stiff() -> Case:
    model = ident.Model(
        parameters={"fast": 1e-4, **free(tau=50, K=1, s=0.05)},
        inputs={"u": {}},
        states={"a": {"drift": "(u - a)/fast"}, "b": {"drift": "(K*a - b)/tau"}},
        outputs=seen("b"),
    )
    t = np.arange(600.0)
    clean = {"time": t, "u": np.ones(600), "y": -2 * np.expm1(-t / 100)}
    return Case(model, {"tau": 100, "K": 2}, clean, {"y": 0.01})


def kinetics(times: Array, rates: Array, rtol: float) -> Array:
    """Robertson's three species at these times, by Radau with the exact Jacobian."""
    k1, k2, k3 = rates

    def drift(_: float, x: Array) -> list[float]:
        back, away = k3 * x[1] * x[2] - k1 * x[0], k2 * x[1] ** 2
        return [back, -back - away, away]

    def slope(_: float, x: Array) -> Array:
        back, away = np.array([-k1, k3 * x[2], k3 * x[1]]), np.array([0, 2 * k2 * x[1], 0])
        return np.array([back, -back - away, away])

    atol = rtol * np.array([1e-2, 1e-6, 1e-2])
    return solve_ivp(
        drift, times[[0, -1]], [1, 0, 0], "Radau", times, jac=slope, rtol=rtol, atol=atol
    ).y


@case
def robertson() -> Case:
    noise_sd = {"ya": 0.002, "yb": 2e-7}
    model = ident.Model(
        parameters=free(k1=0.1, k2=1e7, k3=3e3),
        states={
            "a": {"drift": "-k1*a + k3*b*c", "initial": 1},
            "b": {"drift": "k1*a - k3*b*c - k2*b**2"},
            "c": {"drift": "k2*b**2"},
        },
        outputs={name: {"value": name[1], "noise_sd": sd} for name, sd in noise_sd.items()},
    )
    t, truth = np.append(0, np.geomspace(0.1, 1000, 30)), {"k1": 0.04, "k2": 3e7, "k3": 1e4}
    a, b, _ = kinetics(t, np.array([*truth.values()]), 1e-10)
    return Case(model, truth, {"time": t, "ya": a, "yb": b}, noise_sd)


@case
def battery() -> Case:
    knots = np.linspace(0, 1, 21)
    volts = np.round(3.4 + 0.55 * knots + 0.25 * knots**3 - 0.4 * np.exp(-15 * knots), 4)
    charge = {"drift": "-I/(3600*Ah)", "noise": {"w": 1e-6}, "initial": 0.8, "initial_sd": 0.2}
    model = ident.Model(
        parameters=free(R0=0.05, R1=0.05, tau=10, Ah=2.5, s=0.01),
        inputs={"I": {}},
        tables={"ocv": {"x": knots, "y": volts}},
        states={"soc": charge, "v1": {"drift": "(R1*I - v1)/tau"}},
        outputs=seen("ocv(soc) - R0*I - v1"),
    )
    levels = np.random.default_rng(0).choice([0, 2, 4.0, -1], 50, p=[0.25, 0.35, 0.3, 0.1])
    current, keep = np.repeat(levels, 60), np.exp(-1 / 30)
    left = 0.95 - np.append(0, np.cumsum(current)[:-1]) / 7200
    lagging = signal.lfilter([0, 0.015 * (1 - keep)], [1, -keep], current)
    y = np.interp(left, knots, volts) - 0.03 * current - lagging
    clean = {"time": np.arange(3000.0), "I": current, "y": y}
    return Case(model, {"R0": 0.03, "R1": 0.015, "tau": 30, "Ah": 2}, clean, {"y": 0.002})


@case
def lorenz() -> Case:
    def drift(_: float, x: Array) -> list[float]:
        return [10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    model = ident.Model(
        parameters=free(sigma=7, rho=20, beta=2, s=1),
        states={
            "x1": {"drift": "sigma*(x2 - x1)", "initial": -8, "initial_sd": 2},
            "x2": {"drift": "x1*(rho - x3) - x2", "initial_sd": 10},
            "x3": {"drift": "x1*x2 - beta*x3", "initial": 25, "initial_sd": 10},
        },
        outputs=seen("x1"),
    )
    t = np.arange(0, 20, 0.05)
    y = solve_ivp(drift, (0, 20), [-8, 7, 27], "DOP853", t, rtol=1e-12, atol=1e-12).y[0]
    return Case(model, {"sigma": 10, "rho": 28, "beta": 8 / 3}, {"time": t, "y": y}, {"y": 0.5})


@case
def dosing() -> Case:
    """Ten assays for four unknowns, where the normal quantile would be too short."""
    model = ident.Model(
        time_unit="h",
        start=0,
        parameters=free(ka=1, k=0.2, V=20, s=0.2),
        states={"gut": {"drift": "-ka*gut"}, "body": {"drift": "ka*gut - k*body"}},
        events=[{"time": 0, "set": {"gut": 100}}],
        outputs=seen("body/V"),
    )
    t = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])
    y = 100 / 30 * 1.5 / 1.4 * (np.exp(-0.1 * t) - np.exp(-1.5 * t))
    return Case(model, {"ka": 1.5, "k": 0.1, "V": 30}, {"time": t, "y": y}, {"y": 0.05})


def coverage(name: str, records: int) -> None:
    study, held, seconds, chaotic = CASES[name](), [], [], 0
    for seed in (0, *range(records)):  # the first fit compiles
        began = time.process_time()
        result = ident.fit(study.model, study.record(seed), cores=1)
        seconds.append(time.process_time() - began)
        found = result.parameters
        held.append([found[x].low <= true <= found[x].high for x, true in study.truth.items()])
        chaotic += len(held) > 1 and any("chaotic" in x for x in result.warnings)
    counts = ", ".join(f"`{x}` {n}" for x, n in zip(study.truth, np.sum(held[1:], 0), strict=True))
    times = f"{np.median(seconds[1:]):.1f} | {max(seconds[1:]):.1f}"
    print(f"| `{name}` | {counts} | {np.mean(held[1:]):.1%} | {chaotic} | {times} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--records", type=int, default=100)
    given = parser.parse_args()
    print(
        "| Case | Intervals that hold the truth | In all | Warned of chaos | Median s | Longest s |"
    )
    for each in given.cases or CASES:
        coverage(each, given.records)
