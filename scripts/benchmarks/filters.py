"""The filters' cost a sample, beside filterpy's, and the time until a large one is ready.

python -m scripts.benchmarks.filters
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np

import ident
from ident import Method
from ident.arrays import Array

RATE_HZ = 50


def seconds(work: Callable[[], object]) -> float:
    """The least processor time of three runs, after one that may compile."""
    work()
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def with_filterpy(power: Array) -> Array:
    """The swing EKF as it is usually written: one Runge-Kutta step, and a series for F."""
    from filterpy.kalman import ExtendedKalmanFilter

    step, ekf, means = 1 / RATE_HZ, ExtendedKalmanFilter(2, 1), []
    ekf.x, ekf.P, ekf.R = np.array([1.0, 2.0]), np.diag([0.0, 2.0]), np.array([[0.01]])

    def drift(x: Array) -> Array:
        return np.array([x[1], 5 - 1.25 * x[1] - 24 * np.sin(x[0])])

    def move(u: object = 0) -> None:
        a = drift(ekf.x)
        b = drift(ekf.x + step / 2 * a)
        c = drift(ekf.x + step / 2 * b)
        ekf.x = ekf.x + step / 6 * (a + 2 * (b + c) + drift(ekf.x + step * c))

    ekf.predict_x = move
    for k, y in enumerate(power):
        if k:
            slope = step * np.array([[0, 1], [-24 * np.cos(ekf.x[0]), -1.25]])
            ekf.F = np.eye(2) + slope + slope @ slope / 2
            ekf.Q = np.diag([0, step * (0.16 + 2.0736 * np.sin(ekf.x[0]) ** 2)])
            ekf.predict()
        ekf.update(y, lambda x: np.array([[4.8 * np.cos(x[0]), 0]]), lambda x: 4.8 * np.sin(x[:1]))
        means.append(ekf.x)
    return np.array(means)


def three_machines(centre: str) -> None:
    """Six states, coupled through sines, with noise that depends on them."""
    states, outputs = {}, {}
    for i in range(3):
        pull = " - ".join(f"8*sin(a{i} - a{j})" for j in range(3) if j != i)
        drift = f"{2 + i} - 1.2*w{i} - 20*sin(a{i}) - {pull}"
        states[f"a{i}"] = {"drift": f"w{i}", "initial": 0.3, "initial_sd": 0.1}
        states[f"w{i}"] = {"drift": drift, "noise": {f"load{i}": 0.4, "bus": f"sin(a{i})"}}
        outputs[f"p{i}"] = {"value": f"4*sin(a{i})", "noise_sd": 0.1}
    record = {"time": np.arange(10) / RATE_HZ} | dict.fromkeys(outputs, np.ones(10))
    ident.estimate(
        ident.Model(states=states, outputs=outputs), record, Method("carleman", 3, centre)
    )


def ready(centre: str) -> list[float]:
    """Processor seconds of a whole new process and its compiler: cold, then from the cache.

    Windows does not count the time of child processes, so there it is the time on the clock.
    """
    clock = time.perf_counter if os.name == "nt" else lambda: sum(os.times()[2:4])
    times = []
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            began = clock()
            command = [sys.executable, "-m", __spec__.name, centre]
            subprocess.run(command, env=os.environ | {"IDENT_CACHE": cache}, check=True)
            times.append(clock() - began)
    return times


def main() -> None:
    model = ident.load_model("swing", case="sampled")
    record = ident.simulate(model, 2000, RATE_HZ).record().select("power")
    power = record.values[:5000]
    peer = seconds(partial(with_filterpy, power)) / len(power)
    gap = np.abs(with_filterpy(power) - ident.estimate(model, record).mean[:5000])[:, 0].max()
    print(f"filterpy: {1e6 * peer:.1f} µs a sample; its angle is within {gap:.4f} rad of the EKF's")
    print("| Method | µs a sample | Samples a second | Times faster than filterpy's EKF |")
    fixed = (Method("carleman", centre="equilibrium"), Method("observer"))
    for method in (
        *map(Method, ("ekf", "cubature", "kushner", "carleman")),
        *fixed,
        Method("particle"),
    ):
        part = record.between(0, 10) if method.name == "particle" else record
        each = seconds(partial(ident.estimate, model, part, method)) / len(part.time)
        print(
            f"| `{method}` | {1e6 * each:.2f} | {1 / each:,.0f} | {peer / each:.3g} |", flush=True
        )
    for centre in ("mean", "equilibrium"):
        print(
            "Six states, order 3, centre {}: {:.1f} s cold, {:.1f} s cached".format(
                centre, *ready(centre)
            )
        )


if __name__ == "__main__":
    three_machines(sys.argv[1]) if len(sys.argv) > 1 else main()
