"""How a likelihood and its gradient grow with the record, and the time of the tanks fit.

python -m scripts.benchmarks.fit
"""

import resource
import sys
import time
from functools import partial

import ident
from ident.fitting.likelihood import FilterPosterior
from ident.fitting.unknowns import choose_unknowns
from ident.sde.signals import read_signals
from scripts.benchmarks.filters import seconds
from scripts.studies.systems import PUBLIC_DATA

FREE = ["M", "D", "s1", "power.noise_sd"]


def value_and_gradient(posterior: FilterPosterior) -> None:
    posterior.evaluate(posterior.origin[None], keep=True)[1]()


def peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    model = ident.load_model("swing", case="sampled")
    record = ident.simulate(model, 2000, 50).record()
    print("| Samples | Value and gradient (ms) | µs a sample | Peak memory (MB) |")
    for count in (1000, 10_000, 100_000):
        signals = (read_signals(model, record).part(slice(count)),)
        freed, unknowns = choose_unknowns(model, signals, FREE, [])
        posterior = FilterPosterior(freed, ident.Method(), signals, tuple(unknowns), 0.01)
        took = seconds(partial(value_and_gradient, posterior))
        print(
            f"| {count:,} | {1e3 * took:.1f} | {1e6 * took / count:.2f} | {peak_megabytes():.0f} |"
        )
    began = time.process_time()
    ident.fit(model.with_values(M=0.6, D=0.08), record, free=FREE, cores=1)
    print(f"The whole fit: {time.process_time() - began:.1f} s, {peak_megabytes():.0f} MB")
    began, tanks = time.process_time(), PUBLIC_DATA / "tanks"
    ident.fit(
        "cascaded_tanks", tanks / "estimation.csv", validate=tanks / "validation.csv", cores=1
    )
    print(f"The cascaded tanks, with validation, on one core: {time.process_time() - began:.1f} s")
