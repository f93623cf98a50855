"""Studies of `find_modes` on simulated records: the counts it picks, and its damping error."""

import argparse
import logging
import os
from collections.abc import Callable
from itertools import product

import numpy as np

import ident
from ident.arrays import Array
from ident.inference.estimate import Estimate
from scripts.studies.systems import INTER_AREA_DAMPING, INTER_AREA_HZ, three_modes, two_area


def nearest(result: ident.ModesResult, frequency_hz: float) -> Estimate:
    """The damping of the nearest mode that is not background."""
    modes = [mode for mode in result.modes if mode.damping_ratio and not mode.background]
    return min(modes, key=lambda mode: abs(mode.frequency_hz.value - frequency_hz)).damping_ratio


def subspace_dampings(
    record: ident.Record,
    orders: tuple[int, ...],
    hz: list[float] | Array,
    rows: tuple[int, ...] = (10, 20, 40),
) -> Array:
    """pyOMA2's covariance-driven SSI at every setting, each given the pole nearest the truth."""
    os.environ.update(TQDM_DISABLE="1", PYOMA_DISABLE_MATPLOTLIB_LOGGING="True")
    from pyoma2.functions import ssi

    logging.disable(logging.INFO)
    y, found = (record.values - record.values.mean(axis=0)).T, []
    for count, order in product(rows, orders):
        hankel = ssi.build_hank(y, y, count, "cov")[0]
        values = np.linalg.eigvals(ssi.SSI_fast(hankel, count, order)[1][-1])
        poles = np.log(values[values.imag > 0]) * record.rate_hz
        chosen = np.array([poles[np.argmin(np.abs(poles - 2j * np.pi * f))] for f in hz])
        found.append(-chosen.real / np.abs(chosen))
    return np.array(found)


def damping(
    make: Callable[[int], ident.Record],
    truth: dict[float, float],
    counts: dict[str, int],
    orders: tuple[int, ...],
    records: int,
) -> None:
    ours, theirs = [], []
    for seed in range(records):
        record = make(seed)
        result = ident.find_modes(record, cores=1, **counts)
        ours.append([nearest(result, hz) for hz in truth])
        theirs.append(subspace_dampings(record, orders, list(truth)))
    peer = 100 * np.sqrt(np.mean((np.array(theirs) - list(truth.values())) ** 2, axis=0))
    for i, (hz, ratio) in enumerate(truth.items()):
        error = 100 * np.sqrt(np.mean([(row[i].value - ratio) ** 2 for row in ours]))
        inside = sum(row[i].low <= ratio <= row[i].high for row in ours)
        print(
            f"{hz} Hz, {ratio:.2%}: error {error:.3f} points (pyOMA2 {peer[:, i].min():.3f} to "
            f"{peer[:, i].max():.3f}); inside the interval in {inside} of {records}",
            flush=True,
        )


def counts(records: int) -> None:
    right = quiet = 0
    for seed in range(records):
        best = ident.find_modes(three_modes(seed), cores=1).best
        right += (best.real, best.complex, best.sinusoids) == (1, 2, 0)
        noise = np.random.default_rng(seed).normal(size=(6000, 1 + seed % 3))
        quiet += not ident.find_modes(noise, rate_hz=10, cores=1).modes
    print(f"Counts right in {right} of {records}; no mode in white noise in {quiet} of {records}")


def searched(records: int) -> None:
    inside = 0
    for seed in range(records):
        result = ident.find_modes(two_area(seed), cores=1)
        found = nearest(result, INTER_AREA_HZ)
        inside += found.low <= INTER_AREA_DAMPING <= found.high
        print(
            f"{seed}: {result.best.real} real, {result.best.complex} complex; {found}", flush=True
        )
    print(f"Two-area search: 3.43% inside the interval in {inside} of {records}")


def forced(records: int) -> None:
    pole = ident.ModalModel.pole(0.5, 0.05)
    model = ident.ModalModel(
        [pole], [[1], [-0.6]], noise_sd=0.3, sinusoid_hz=[0.52], phasors=[[1.4], [-0.8]]
    )
    results = [
        ident.find_modes(model.simulate(np.arange(3000) / 5, seed=seed), cores=1)
        for seed in range(records)
    ]
    right = sum((x.best.real, x.best.complex, x.best.sinusoids) == (0, 1, 1) for x in results)
    ratios = 100 * np.array([nearest(x, 0.5).value for x in results])
    print(
        f"Sinusoid and mode told apart in {right} of {records}; damping {ratios.mean():.2f} "
        f"± {ratios.std() / np.sqrt(records):.2f}% (true 5%)"
    )


STUDIES: dict[str, Callable[[int], None]] = {
    "three-modes": lambda n: damping(
        three_modes, {0.35: 0.06, 0.8: 0.03}, {"real": 1, "complex": 2}, (6, 10, 20), n
    ),
    "two-area": lambda n: damping(
        two_area, {INTER_AREA_HZ: INTER_AREA_DAMPING}, {"real": 2, "complex": 4}, (10, 20, 30), n
    ),
    "two-area-search": searched,
    "counts": counts,
    "forced": forced,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--records", type=int, default=40)
    options = parser.parse_args()
    STUDIES[options.study](options.records)
