"""What stiffness costs, and the fit of Robertson's kinetics beside SciPy's.

python -m scripts.benchmarks.stiff
"""

from functools import partial

import numpy as np
from scipy.optimize import least_squares

import ident
from ident.arrays import Array
from scripts.benchmarks.filters import seconds
from scripts.studies.greybox import kinetics, robertson, stiff


def faster_lag() -> None:
    """The second model is not linear, so it has no exact step."""
    study = stiff()
    record, bent = study.record(0), study.model.with_values({"a.drift": "(2*u - a - a**3)/fast"})
    print("| Model | Work | Lag of 1e-4 s (ms) | Lag of 1e-7 s (ms) | Ratio |")
    for name, model in (("linear", study.model), ("cubic", bent)):
        for work in (partial(ident.fit, cores=1), ident.estimate):
            slow, fast = (
                1e3 * seconds(partial(work, model.with_values(fast=x), record))
                for x in (1e-4, 1e-7)
            )
            verb = getattr(work, "func", work).__name__
            print(
                f"| {name} | `{verb}` | {slow:.1f} | {fast:.1f} | {fast / slow:.2f} |", flush=True
            )


def beside_scipy() -> None:
    """SciPy climbs once, in logarithms, from the same start. ident climbs from four or more."""
    study = robertson()
    record, start = study.record(0), np.log([*study.model.parameters.values()])

    def misses(logs: Array, rtol: float) -> Array:
        pairs = zip(
            kinetics(record["time"], np.exp(logs), rtol), study.noise_sd.items(), strict=False
        )
        return np.concatenate([(x - record[name]) / sd for x, (name, sd) in pairs])

    def with_ident() -> list[float]:
        return [x.value for x in ident.fit(study.model, record, cores=1).parameters.values()]

    def with_scipy(rtol: float) -> list[float]:
        return np.exp(least_squares(misses, start, args=(rtol,)).x).tolist()

    fits = {f"`least_squares`, Radau at {x:g}": partial(with_scipy, x) for x in (1e-8, 1e-6, 1e-4)}
    print("| Fit | Seconds | k1, k2, k3 |")
    for name, work in ({"`ident.fit`": with_ident} | fits).items():
        print(
            f"| {name} | {seconds(work):.2f} | {', '.join(f'{x:.5g}' for x in work())} |",
            flush=True,
        )


if __name__ == "__main__":
    faster_lag()
    beside_scipy()
