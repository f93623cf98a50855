"""A model with every kind of timing in it, and its solution by SciPy alone."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

import ident

CURVE = [0, 1, 2, 8], [0, 0.8, 1.2, 2]


def model(fast=0.5):
    return ident.Model(
        time_unit="h",
        start=-1,
        parameters={"lag": 1.3, "wait": 0.45, "on": 2.2, "flush": 6.3, "k": 0.4, "fast": fast},
        inputs={"warm": {"hold": "linear"}, "valve": 0.25, "dose": {"hold": "impulse"}},
        tables={"gain": {"x": CURVE[0], "y": CURVE[1], "ends": "hold"}},
        define={"pulse": "20*(t > on and t < on + 0.05) + (mod(t, 3) < 1)"},
        states={
            "a": {"drift": "(delay(warm, lag) + delay(valve, wait) + b/5 - a)/fast", "initial": 1},
            "b": {"drift": "gain(a) + warm + pulse + dose/2 + delay(dose, lag) - k*b"},
        },
        events=[
            {"time": "flush", "set": {"b": "b/2 + t/10"}},
            {"time": 4, "set": {"b": "b + valve"}},
        ],
        outputs={"y": {"value": "b + a/2", "noise_sd": 0.05}},
    )


def noisy(fast=0.5):
    return model(fast).with_values(
        {"a.noise.w": 0.02 / fast**0.5, "b.noise.v": 0.1, "b.initial_sd": 0.3}
    )


def inputs():
    time = np.arange(21) / 2
    dose = np.where(np.isin(time, [0, 3.5]), 2.0, np.nan)
    return {"time": time, "warm": 1 + np.sin(time), "valve": 1.0 * (time % 4 < 2), "dose": dose}


def record():
    y = solution() @ [0.5, 1] + 0.05 * np.random.default_rng(0).standard_normal(21)
    return inputs() | {"y": np.where(np.arange(21) == 6, np.nan, y)}


def solution(fast=0.5):
    time, warm, valve, dose = inputs().values()
    doses = time[np.isfinite(dose)]
    stops = np.unique(np.round([-1, 2.2, 2.25, 6.3, *time, *(time + 1.3), *(time + 0.45)], 9))

    def held(t):
        return np.append(valve, 0.25)[np.searchsorted(time, t, "right") - 1]

    def rate(t, x, middle):
        pulse = 20 * (2.2 < middle < 2.25) + (middle % 3 < 1)
        a = (np.interp(t - 1.3, time, warm) + held(middle - 0.45) + x[1] / 5 - x[0]) / fast
        return [a, np.interp(x[0], *CURVE) + np.interp(t, time, warm) + pulse - 0.4 * x[1]]

    x, found = np.array([1.0, 0.0]), []
    for first, last in pairwise(stops[stops <= 10]):
        middle = [(first + last) / 2]
        x = solve_ivp(rate, (first, last), x, "LSODA", args=middle, rtol=1e-10, atol=1e-12).y[:, -1]
        x[1] = x[1] / 2 + 0.63 if last == 6.3 else x[1] + held(4) * (last == 4)
        x[1] += 1 * (last in doses) + 2 * np.isclose(last - 1.3, doses).any()
        found += [x.copy()] * int(last in time)
    return np.array(found)
