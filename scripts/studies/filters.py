"""Accuracy, consistency and lost tracks of every filter on the swing equation.

python -m scripts.studies.filters [SEEDS]
"""

import sys

import numpy as np

import ident
from ident import Method

METHODS = [
    *map(Method, ("ekf", "cubature", "kushner", "carleman")),
    Method("kushner", curvature=True),
    Method("carleman", 2),
    Method("carleman", centre="equilibrium"),
    Method("carleman", centre="origin"),
    Method("particle", particles=4000),
]


def compare(title: str, model: ident.Model, rate_hz: float, seeds: int) -> None:
    """The first sample comes one interval after the start. Truths that slip a pole are left out."""
    truth = ident.simulate(model, 5, rate_hz, paths=seeds)
    kept = np.flatnonzero(np.abs(truth.states[:, -1, 0] - model.equilibrium()[0]) < np.pi)
    print(f"\n{title}\n| Method | Angle RMSE | Speed RMSE | Median NEES | Lost |")
    for method in METHODS:
        paths = kept[: int(800 / rate_hz)] if method.name == "particle" else kept
        errors, nees, lost = [], [], 0
        for path in paths:
            record = {"time": truth.time, "power": np.append(np.nan, truth.outputs[path, 1:])}
            try:
                run = ident.estimate(model, record, method)
            except ident.DivergenceError:
                lost += 1
                continue
            miss = (run.mean - truth.states[path])[1:]
            errors.append(np.sqrt(np.mean(miss**2, axis=0)))
            weights = np.linalg.pinv(run.covariance[1:])
            nees.append(np.einsum("ti,tij,tj->t", miss, weights, miss).mean() / 2)
            lost += abs(miss[-1, 0]) > np.pi
        (angle, speed), error = (
            np.mean(errors, axis=0),
            np.std(errors, axis=0)[0] / len(errors) ** 0.5,
        )
        cells = f"{angle:.4f} ± {error:.4f} | {speed:.3f} | {np.median(nees):.2f}"
        print(f"| `{method}` | {cells} | {lost} of {len(paths)} |", flush=True)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    compare("A wide start, at 4 Hz", ident.load_model("swing", case="wide"), 4, count)
    compare("Set 1, at 50 Hz", ident.load_model("swing", case="sampled"), 50, count // 10)
