"""`find_modes` on records with events, inputs or gusts, with the counts not given.

Decays are also fitted by least squares that is told the event and the count, and by a matrix pencil
at its best order. Other records are also fitted as steady ones, with `--steady`.
"""

import argparse
import time

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import least_squares

import ident
from ident.arrays import Array
from ident.inference.estimate import Estimate
from scripts.studies.transients import CASES, Case


def free_rows(case: Case) -> tuple[Array, Array]:
    record = case.record
    rows = record.time >= case.free_s - 1e-9
    responses = [name != case.options.get("inputs") for name in record.names]
    return record.time[rows] - record.time[rows][0], record.values[rows][:, responses]


def told_least_squares(case: Case) -> Array:
    """Damped sinusoids and a constant in each channel, started at the truth."""
    t, values = free_rows(case)

    def misses(numbers: Array) -> Array:
        waves = np.exp(np.outer(t, numbers.view(complex)))
        design = np.column_stack([waves.real, waves.imag, np.ones(len(t))])
        return (values - design @ np.linalg.lstsq(design, values, rcond=None)[0]).ravel()

    start = np.array([ident.ModalModel.pole(*mode) for mode in case.truth.items()])
    poles = least_squares(lambda x: misses(x.copy()), start.view(float)).x.view(complex)
    return -poles.real / np.abs(poles)


def matrix_pencil(case: Case, extra_orders: tuple[int, ...] = (0, 1, 2, 4, 8, 16)) -> Array:
    """For each order, the damping of the poles nearest the true ones."""
    t, values = free_rows(case)
    width = min(len(t) // 3, 400)
    hankel = np.vstack([sliding_window_view(x, width + 1) for x in values.T])
    axes, found = np.linalg.eigh(hankel.T @ hankel)[1][:, ::-1], []
    for order in 2 * len(case.truth) + np.array(extra_orders):
        shift = np.linalg.lstsq(axes[:-1, :order], axes[1:, :order], rcond=None)[0]
        poles = np.log(np.linalg.eigvals(shift) + 0j) / t[1]
        found.append(nearest_dampings(poles, case))
    return np.array(found)


def nearest_dampings(poles: Array, case: Case) -> Array:
    truths = [ident.ModalModel.pole(*mode) for mode in case.truth.items()]
    near = np.array([poles[np.argmin(np.abs(poles - x))] for x in truths])
    return -near.real / np.abs(near)


def dampings(result: ident.ModesResult, case: Case) -> list[Estimate]:
    """Of the strongest mode within a tenth of each true frequency."""
    found = []
    for hz in case.truth:
        near = [
            x for x in result.modes if x.damping_ratio and abs(x.frequency_hz.value / hz - 1) < 0.1
        ]
        found.append(
            max(near, key=lambda x: x.share).damping_ratio if near else Estimate(*[np.nan] * 3)
        )
    return found


def study(name: str, seeds: range, steady: bool) -> None:
    ours, told, pencil, plain = [], [], [], []
    right = eventful = varying = 0
    seconds, plain_seconds = [], []
    for seed in seeds:
        case, began = CASES[name](seed), time.process_time()
        result = ident.find_modes(case.record, cores=1, **case.options)
        seconds.append(time.process_time() - began)
        ours.append(dampings(result, case))
        best = result.best
        right += (best.real, best.complex, best.sinusoids) == (
            name == "simulator",
            len(case.truth),
            0,
        )
        eventful, varying = eventful + bool(result.event_s), varying + (result.forcing == "varying")
        if case.free_s is not None:
            told.append(told_least_squares(case))
            pencil.append(matrix_pencil(case))
        elif steady:
            began = time.process_time()
            result = ident.find_modes(case.record, cores=1, events="none", forcing="steady")
            plain_seconds.append(time.process_time() - began)
            plain.append([x.value for x in dampings(result, case)])
    truth = np.array(list(case.truth.values()))

    def error(values: list) -> Array:
        return 100 * np.sqrt(np.mean((np.array(values) - truth) ** 2, axis=0))

    print(
        f"{name}: right counts {right}/{len(seeds)}, with events {eventful}, varying {varying}; "
        f"CPU s: median {np.median(seconds):.1f}, most {max(seconds[1:] or seconds):.1f}"
        + (f", as steady {np.median(plain_seconds):.1f}" if plain else "")
    )
    for i, hz in enumerate(case.truth):
        held = sum(row[i].low <= truth[i] <= row[i].high for row in ours)
        line = f"  {hz:g} Hz: error {error([[x.value for x in row] for row in ours])[i]:.3g} points"
        line += f", intervals hold {held}/{len(seeds)}"
        if told:
            line += f"; least squares {error(told)[i]:.3g}, pencil {error(pencil)[:, i].min():.3g}"
        print(line + (f"; as steady {error(plain)[i]:.3g}" if plain else ""), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--records", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--steady", action="store_true")
    given = parser.parse_args()
    for each in given.cases:
        study(each, range(given.first_seed, given.first_seed + given.records), given.steady)
