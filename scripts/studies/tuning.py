"""The observer's tuned gains beside the published ones, on starts that they were not tuned on.

python -m scripts.studies.tuning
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
    observers = {
        "published": published,
        "tuned on the paper's start": ident.tune(
            "machine", methods=[published], paths=2, **options
        ).best,
        "tuned on a spread of starts": ident.tune(spread, methods=[published], **options).best,
        "the best of all observers": ident.tune(spread, methods=["observer"], **options).best,
    }
    fresh = ident.simulate(spread, 10, RATE_HZ, paths=STARTS, seed=2024)
    kept = fresh.states[:, -1, 0] < np.pi  # the rest slip poles for ever
    papers, before = ident.simulate("machine", 10, RATE_HZ), costs(published, fresh)[kept]
    print("| Observer | Settings | Mean J(10) | Starts improved | J(10) from the paper's start |")
    for name, method in observers.items():
        found = costs(method, fresh)[kept]
        cells = f"{found.mean():.3g} | {np.sum(found < before)} of {len(found)}"
        print(f"| {name} | `{method}` | {cells} | {costs(method, papers)[0]:.3g} |")
