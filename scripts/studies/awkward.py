"""Counts and intervals of records with machine lines or uneven times, with no options."""

import argparse
import time as clock

import numpy as np

import ident
from ident import ModalModel
from scripts.studies.trust import wander


def uneven(seed: int) -> tuple[ident.Record, ModalModel, int]:
    """A 5 s decay and a 0.6 Hz mode at 4%, at 8,000 steps of 0.02 to 0.18 s."""
    time = np.cumsum(np.random.default_rng([seed, 1]).uniform(0.02, 0.18, 8000))
    poles = [ModalModel.pole(0.6, 0.04), -1 / 5]
    model = ModalModel(poles, [[0.8, 1], [-0.5 + 0.6j, 0.7]], noise_sd=0.3)
    return model.simulate(time, seed=seed), model, 0


def rotor(seed: int, samples: int = 6000) -> tuple[ident.Record, ModalModel, int]:
    """Two modes, and lines at 3 and 6 times a rotor's speed of 0.2 Hz, which wanders by 1%."""
    poles = [ModalModel.pole(0.3, 0.02), ModalModel.pole(1.4, 0.015)]
    model = ModalModel(poles, [[1, -0.3], [0.5, 1]], noise_sd=0.1)
    record = model.simulate(np.arange(samples) / 10, seed=seed)
    speed = 0.2 * (1 + 0.01 * wander(np.random.default_rng([seed, 1]), samples, 320))
    lines = np.sin(np.outer(2 * np.pi * np.cumsum(speed) / 10, [3, 6])) @ [[0.7, 0.6], [0.1, 0.6]]
    return ident.Record(record.time, record.values + lines), model, 2


def tones(seed: int) -> tuple[ident.Record, ModalModel, int]:
    """Three tones, each a thousand times the noise."""
    hz = 1.0003 * np.array([100, 120, 150])
    model = ModalModel([], np.empty((1, 0)), noise_sd=1e-3, sinusoid_hz=hz, phasors=[[1, 1j, -1]])
    return model.simulate(np.arange(4000) / 800, seed=seed), model, 3


def main() -> None:
    cases = {case.__name__: case for case in (uneven, rotor, tones)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    parser.add_argument("--records", type=int, default=20)
    given, began = parser.parse_args(), clock.process_time()
    right, covered = 0, []
    for seed in range(given.records):
        record, truth, lines = cases[given.case](seed)
        found = ident.find_modes(record, cores=1)
        poles = truth.poles[truth.poles.imag > 0]
        counts = found.best.real, found.best.complex, found.best.sinusoids
        if counts == (len(truth.poles) - len(poles), len(poles), lines):
            right += 1
        else:
            print(f"Seed {seed}: {counts}; clear: {sum(not x.doubts for x in found.modes)}")
        swings = [(x.frequency_hz, x.damping_ratio) for x in found.modes]
        for pole in poles:
            hz, ratio = pole.imag / (2 * np.pi), -pole.real / abs(pole)
            f, z = min(((f, z) for f, z in swings if f and z), key=lambda x: abs(x[0].value - hz))
            covered.append([f.low < hz < f.high, z.low < ratio < z.high])
    print(f"The counts are right in {right} of {given.records} records.")
    if covered:
        frequencies, dampings = np.sum(covered, axis=0)
        print(f"Of {len(covered)}, {frequencies} hold the frequency and {dampings} the damping.")
    print(f"Each record took {(clock.process_time() - began) / given.records:.1f} s of CPU time.")


if __name__ == "__main__":
    main()
