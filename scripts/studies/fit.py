"""How often the 95% intervals of `fit` hold the truth, from starts a factor of three off.

python -m scripts.studies.fit [RECORDS]
"""

import sys
from typing import Any

import numpy as np

import ident


def coverage(model: ident.Model, truth: dict[str, float], records: int, **run: Any) -> None:
    rng, found = np.random.default_rng(0), []
    for seed in range(records):
        record = ident.simulate(model, seed=seed, **run).record()
        start = model.with_values({x: y * 3.0 ** rng.choice([-1, 1]) for x, y in truth.items()})
        result = ident.fit(start, record, free=list(truth), seed=seed, cores=1)
        found.append([[x.value, x.low, x.high] for x in result.parameters.values()])
    for (name, true), (value, low, high) in zip(
        truth.items(), np.moveaxis(found, 0, 2), strict=True
    ):
        held = np.mean((low <= true) & (true <= high))
        cells = f"{true:g} | {np.median(value):.4g} | {value.min():.3g} to {value.max():.3g}"
        print(f"| {model.name} | `{name}` | {cells} | {held:.1%} |", flush=True)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 600
    print("| Model | Parameter | Truth | Median | Range | Covered |")
    swing = {"M": 0.2, "D": 0.25, "s1": 0.08, "power.noise_sd": 0.1}
    coverage(ident.load_model("swing", case="sampled"), swing, count, duration_s=20, rate_hz=50)
    pump = {"time": [0, 300, 600, 900], "u": [4.803, 5.8, 4.2, 5.2]}
    tanks = {"c": 0.502, "kp": 18.5183, "alpha": 0.7, "level.noise_sd": 0.1}
    coverage(ident.load_model("two_tanks"), tanks, count, duration_s=1200, rate_hz=0.5, inputs=pump)
