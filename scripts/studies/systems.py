"""The simulated systems that the benchmarks and studies share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.signal

import ident

PUBLIC_DATA = Path(
    os.environ.get("IDENT_DATA", Path(__file__).resolve().parents[3] / "shared" / "data")
)
INTER_AREA_HZ, INTER_AREA_DAMPING = 0.6469, 0.0343


def two_area(seed: int, duration_s: float = 600, rate_hz: float = 10) -> ident.Record:
    """The four speeds of Kundur's two-area system, with 5% measurement noise.

    Each speed is forced by its own Ornstein-Uhlenbeck process with a time constant of 1 s.
    """
    table = pd.read_csv(PUBLIC_DATA / "kundur" / "state_matrix.csv", index_col=0)
    speeds = np.flatnonzero(table.index.str.startswith("omega"))
    n = len(table)
    drift = scipy.linalg.block_diag(table.to_numpy(), -np.eye(4))
    drift[speeds, n + np.arange(4)] = 1.0
    forcing = np.diag([0.0] * n + [1.0] * 4)
    # The exciters are stiff, so the noise of one step is built up from many short ones.
    short = 1 / rate_hz / 1024
    both = scipy.linalg.expm(np.block([[-drift, forcing], [0 * drift, drift.T]]) * short)
    move = both[n + 4 :, n + 4 :].T
    noise = move @ both[: n + 4, n + 4 :]
    for _ in range(10):
        noise, move = noise + move @ noise @ move.T, move @ move
    values, vectors = np.linalg.eigh(noise)
    rng = np.random.default_rng(seed)
    count = round(duration_s * rate_hz)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    states = rng.standard_normal((count + round(100 * rate_hz), n + 4)) @ root
    for i in range(1, len(states)):
        states[i] += move @ states[i - 1]
    signal = states[-count:, speeds]
    noisy = signal + 0.05 * signal.std(axis=0) * rng.standard_normal(signal.shape)
    return ident.Record(np.arange(count) / rate_hz, 1e-3 * noisy, names=("G1", "G2", "G3", "G4"))


def three_modes(seed: int, samples: int = 6000) -> ident.Record:
    """Three channels at 10 Hz: 0.35 Hz at 6%, 0.8 Hz at 3% and a 5 s decay, with 30% noise."""
    poles = [ident.ModalModel.pole(0.35, 0.06), ident.ModalModel.pole(0.80, 0.03), -1 / 5]
    shapes = np.array([[1.0, 0.3, 1.0], [0.3j, -0.9, 1.0], [-0.8, 0.7 + 0.2j, 0.9]])
    model = ident.ModalModel(poles, shapes, noise_sd=0.3 * np.linalg.norm(shapes, axis=1))
    return model.simulate(np.arange(samples) / 10, seed=seed)


def damping_drop(seed: int, before_s: float = 900, after_s: float = 600) -> ident.Record:
    """Two channels at 10 Hz. A 0.5 Hz mode's damping drops from 8% to 2% under steady forcing."""
    rng = np.random.default_rng(seed)
    time = np.arange(round(10 * (before_s + after_s))) / 10
    poles = [ident.ModalModel.pole(0.5, ratio) for ratio in (0.08, 0.02)]
    kicks = np.sqrt(-0.2 * poles[0].real) * (rng.normal(size=(len(time), 2)) @ [1, 1j])
    first = round(10 * before_s)
    z = scipy.signal.lfilter([1], [1, -np.exp(poles[0] / 10)], kicks)
    turn = np.exp(poles[1] / 10)
    z[first:] = scipy.signal.lfilter([1], [1, -turn], kicks[first:], zi=[turn * z[first - 1]])[0]
    values = np.outer(z, [1, -0.6 + 0.3j]).real + 0.3 * rng.normal(size=(len(time), 2))
    return ident.Record(time, values, names=("a", "b"))
