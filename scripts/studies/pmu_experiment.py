"""Recover a network's modes and shapes from two PMUs: simulated, then real.

python -m scripts.studies.pmu_experiment two_generators|two_area [--records N] [--minutes M]
python -m scripts.studies.pmu_experiment new_england
"""

import argparse
import time

import numpy as np
from scipy.integrate import cumulative_trapezoid

import ident
from ident.arrays import Array
from scripts.studies.systems import PUBLIC_DATA

REAL_PAIRS = [
    ("Sub:2:Ln:2", "Sub:7:Ln:15"),
    ("Sub:2:Ln:2", "Sub:9:Ln:20"),
    ("Sub:2:Ln:2", "Sub:12:Ln:26"),
    ("Sub:3:Ln:5", "Sub:7:Ln:15"),
]
BAND_HZ = (0.15, 2.0)


def two_pmus(model: ident.Model, minutes: float, seed: int) -> ident.Record:
    """The nonlinear network at 10 Hz, read as PMUs do: two frequencies, two wrapping angles."""
    run = ident.simulate(model, 60 * minutes + 30, 10, seed=seed).record().between(30)
    first, second, lead = run.select(model.outputs).values.T
    phase = (
        2 * np.pi * cumulative_trapezoid(first - model.parameters["nominal"], run.time, initial=0)
    )
    angles = [(np.degrees(x) + 180) % 360 - 180 for x in (phase, phase + lead)]
    values = np.column_stack([first, second, *angles])
    return ident.Record(run.time, values, ["f1", "f2", "a1", "a2"], ["Hz", "Hz", "deg", "deg"])


def likeness(one: Array, other: Array) -> float:
    """The modal assurance criterion: 1 for shapes that differ only by a complex factor."""
    return float((abs(np.vdot(one, other)) / np.linalg.norm(one) / np.linalg.norm(other)) ** 2)


def simulated(name: str, records: int, minutes: float) -> None:
    model = ident.load_model(name)
    truth = model.linearised_modes()
    poles = truth.poles[truth.poles.imag > 0]
    true_hz, true_damping = poles.imag / (2 * np.pi), -poles.real / np.abs(poles)
    found: list[list[list[float]]] = [[] for _ in poles]
    extra = 0
    for seed in range(records):
        began = time.process_time()
        result = ident.find_modes(ident.prepare_pmus(two_pmus(model, minutes, seed)), cores=1)
        swings = [x for x in result.modes if x.frequency_hz and not x.background]
        for i, (hz, damping) in enumerate(zip(true_hz, true_damping, strict=True)):
            near = [
                x for x in swings if x.damping_ratio and abs(x.frequency_hz.value / hz - 1) < 0.05
            ]
            if near:
                mode = max(near, key=lambda x: x.share)
                swings.remove(mode)
                f, z = mode.frequency_hz, mode.damping_ratio
                covered = [f.low <= hz <= f.high, z.low <= damping <= z.high]
                found[i].append(
                    [f.value, z.value, likeness(mode.shape, truth.shapes[:, i]), *covered]
                )
        extra += len(swings)
        spent = time.process_time() - began
        best = result.best
        print(f"seed {seed}: {best.real} real, {best.complex} complex, {spent:.0f} s", flush=True)
    print(f"{name}: {records} records of {minutes:g} min; {extra} spurious oscillation(s)")
    print("true Hz, %    found  mean Hz (rms error)  mean % (rms error)  covered Hz, %  least MAC")
    for hz, damping, rows in zip(true_hz, true_damping, found, strict=True):
        print(f"{hz:.4f} {100 * damping:5.2f}  {len(rows):5}", end="" if rows else "\n")
        if rows:
            f, z, mac, f_in, z_in = np.transpose(rows)
            f_error, z_error = (np.sqrt(np.mean(x**2)) for x in (f - hz, 100 * (z - damping)))
            print(
                f"  {f.mean():.4f} ({f_error:.4f})      {100 * z.mean():.2f} ({z_error:.2f})"
                f"         {f_in.sum():.0f}, {z_in.sum():.0f}          {mac.min():.4f}"
            )


def fourier_peak(record: ident.Record) -> tuple[float, Array]:
    """A check that shares nothing with the fit: the tapered transform at its peak above 0.5 Hz."""
    values = record.to_frame().interpolate(limit_direction="both").to_numpy()
    tapered = (values - values.mean(axis=0)) * np.hanning(len(values))[:, None]
    hz = np.fft.rfftfreq(16 * len(values), record.step_s)
    transform = np.fft.rfft(tapered, 16 * len(values), axis=0)
    peak = np.argmax(np.abs(transform[:, -1]) * (hz > 0.5))
    return float(hz[peak]), transform[peak]


def new_england() -> None:
    record = ident.read_record(PUBLIC_DATA / "grid" / "new_england_event.csv")
    for sites in REAL_PAIRS:
        pair = ident.prepare_pmus(
            record, frequencies=[f"{x} F" for x in sites], angles=[f"{x} VA" for x in sites]
        )
        result = ident.find_modes(pair, band=BAND_HZ, cores=1)
        peak_hz, transform = fourier_peak(pair)
        print(f"{' and '.join(sites)}: the Fourier peak is at {peak_hz:.4f} Hz")
        for mode in result.modes:
            if mode.frequency_hz and not mode.background:
                ratio = mode.shape[1] / mode.shape[0]
                near = abs(mode.frequency_hz.value - peak_hz) < 0.03
                print(
                    f"  {mode.frequency_hz} Hz, damping {mode.damping_ratio or 'none (sinusoid)'}, "
                    f"share {mode.share:.2f}, second frequency {abs(ratio):.2f} at "
                    f"{np.angle(ratio, deg=True):.0f} deg"
                    + f", MAC with the peak {likeness(mode.shape, transform):.4f}"
                    * near
                )
        print(f"  failed checks: {[x.kind for x in result.checks if not x.passed]}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["two_generators", "two_area", "new_england"])
    parser.add_argument("--records", type=int, default=10)
    parser.add_argument("--minutes", type=float, default=10)
    given = parser.parse_args()
    if given.case == "new_england":
        new_england()
    else:
        simulated(given.case, given.records, given.minutes)
