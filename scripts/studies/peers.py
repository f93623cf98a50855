"""Damping errors and times of ident, pyOMA2, a matrix pencil and statsmodels on the same records.

ident is told nothing. Each peer is tried at many settings, is handed the pole nearest the truth,
and is scored at its best setting. Its time is that of one setting, averaged over them.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

import ident
from ident.arrays import Array
from ident.inference.workers import one_thread
from scripts.studies.accuracy import subspace_dampings
from scripts.studies.excitation import dampings, matrix_pencil, nearest_dampings
from scripts.studies.systems import three_modes
from scripts.studies.transients import CASES, Case

RECORDS: dict[str, Callable[[int], Case]] = {
    "ambient": lambda seed: Case(three_modes(seed), {0.35: 0.06, 0.8: 0.03}),
    "gusts": CASES["gusts"],
    "trip": lambda seed: replace(CASES["trip"](seed), free_s=300.1),
    "ringdown": CASES["ringdown"],
    "hammer": CASES["hammer_without_force"],
}


def ours(case: Case) -> Array:
    return np.array([[x.value for x in dampings(ident.find_modes(case.record, cores=1), case)]])


def from_the_event(case: Case) -> ident.Record:
    return case.record if case.free_s is None else case.record.between(case.free_s, None)


def pyoma(case: Case) -> Array:
    states = 2 * len(case.truth)
    orders = (states, states + 1, states + 2, states + 4)
    return subspace_dampings(from_the_event(case), orders, list(case.truth), (20, 40, 80))


def pencil(case: Case) -> Array:
    """On the first 100 s after an event. An ambient record's correlations take a decay's place."""
    record = case.record
    if case.free_s is not None:
        return matrix_pencil(replace(case, record=record.between(None, case.free_s + 100)))
    y, found = record.values - record.values.mean(axis=0), []
    lagged = np.array([(y[k:].T @ y[:-k]).ravel() for k in range(1, 241)])
    for lags in (60, 120, 240):
        decay = ident.Record(record.step_s * np.arange(lags), lagged[:lags])
        found.append(matrix_pencil(Case(decay, case.truth, 0.0)))
    return np.vstack(found)


def autoregression(case: Case) -> Array:
    from statsmodels.tsa.api import VAR, AutoReg

    record, found = from_the_event(case), []
    for order in (4, 8, 16, 32, 64):
        many = len(record.names) > 1
        fitted = VAR(record.values).fit(order) if many else AutoReg(record.values, order).fit()
        found.append(nearest_dampings(-np.log(fitted.roots + 0j) * record.rate_hz, case))
    return np.array(found)


def study(name: str, seeds: range) -> None:
    cases, cells = [RECORDS[name](seed) for seed in seeds], []
    truth = np.array(list(cases[0].truth.values()))
    for method in (ours, pyoma, pencil, autoregression):
        method(cases[0])  # imports and compiles
        began = time.process_time()
        found = np.array([method(case) for case in cases])
        seconds = (time.process_time() - began) / len(cases) / found.shape[1]
        error = np.sqrt(np.mean((found / truth - 1) ** 2, axis=(0, 2))).min()
        cells.append(f"{100 * error:.3g}% in {seconds:.2g} s")
    print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(RECORDS), help=", ".join(RECORDS))
    parser.add_argument("--records", type=int, default=20)
    given = parser.parse_args()
    print("| Record | ident | pyOMA2 | Matrix pencil | statsmodels |")
    with one_thread():
        for each in given.cases:
            study(each, range(given.records))
