"""The observer's tuned gains beside the published ones, on starts that they were not tuned on.

python scripts/study_tuning.py
"""

import numpy as np

import ident
from ident import Method

STARTS, RATE_HZ = 200, 200


def costs(method: Method, truth: ident.Simulation) -> np.ndarray:
    """J(10) on each path, from the published guess of (0, 0)."""
    guess = ident.load_model("machine", case="guess")
    runs = (ident.estimate(guess, truth.record(path), method) for path in range(len(truth.states)))
    errors = (np.sum((run.mean - run.truth) ** 2, axis=1) for run in runs)
    return np.array([np.trapezoid(each, truth.time) for each in errors])


if __name__ == "__main__":
    spread, published = ident.load_model("machine", case="uncertain"), Method("observer")
    options = {"duration_s": 10, "rate_hz": 100, "guess": {"angle": 0, "speed": 0}}
    tuned = ident.tune(spread, methods=[published], **options).best
    winner = ident.tune(spread, methods=["observer"], **options).best
    fresh = ident.simulate(spread, 10, RATE_HZ, paths=STARTS, seed=2024)
    papers, before = ident.simulate("machine", 10, RATE_HZ), costs(published, fresh)
    print("| Observer | Mean J(10) | Median | Starts improved | J(10) from the paper's start |")
    for method in (published, tuned, winner):
        found = costs(method, fresh)
        cells = (
            f"{found.mean():.3g} | {np.median(found):.3g} | {np.sum(found < before)} of {STARTS}"
        )
        print(f"| `{method}` | {cells} | {costs(method, papers)[0]:.3g} |")
