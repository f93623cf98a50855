"""Remake the simulated records in data/."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

import ident
from scripts.studies import transients

DATA = Path(__file__).resolve().parents[2] / "data"
SITES = ["north", "centre", "south"]
SWINGS = [ident.ModalModel.pole(0.35, 0.06), ident.ModalModel.pole(0.80, 0.03)]
SHAPES_MHZ = [[3.0, 0.6, 4.0], [0.8j, -2.0, 4.2], [-2.4, 1.5 + 0.4j, 3.8]]


def three_pmus() -> None:
    """Ten minutes of grid frequency at three sites: a slow drift and two swings."""
    record = _grid().simulate(np.arange(6000) / 10, seed=1, names=SITES)
    _write(record, "three_pmus.csv", 5, 1)


def trip() -> None:
    """Forty seconds at the same sites. After 5 s a generator trips, and the frequency sags."""
    time = np.arange(1200) / 30
    since = np.maximum(time - 5, 0)[:, None]
    ringing = np.exp(np.array(SWINGS) * since) * [45, 25] * (since > 0)
    sag = 30 * np.real(SHAPES_MHZ)[:, 2] * (1 - np.exp(-since / 5))
    record = _grid().simulate(time, seed=2, names=SITES)
    swings = (ringing @ np.array(SHAPES_MHZ)[:, :2].T).imag
    _write(replace(record, values=record.values + (swings - sag) / 1000), "ringdown.csv", 5, 4)


def hammer() -> None:
    """One blow on a plate with three modes: the hammer's force, and two accelerations."""
    record = transients.hammer(0).record
    _write(replace(record, units=("N", "m/s2", "m/s2")), "hammer.csv", 4, 9)


def _grid() -> ident.ModalModel:
    shapes = np.array(SHAPES_MHZ) / 1000
    return ident.ModalModel([*SWINGS, -1 / 5], shapes, noise_sd=0.0015, mean=50.0)


def _write(record: ident.Record, name: str, decimals: int, time_decimals: int) -> None:
    frame = record.to_frame().round(decimals)
    units = [unit or "Hz" for unit in record.units]
    frame.columns = [f"{x} ({unit})" for x, unit in zip(record.names, units, strict=True)]
    frame.index = frame.index.to_series().round(time_decimals)
    frame.to_csv(DATA / name, lineterminator="\n")


def building() -> None:
    """A building of three floors that sways two ways and twists, measured in three set-ups.

    Each corner of a floor has sensors along x and y. Three on the roof stay, and the others move
    down a floor at a time. The wind differs from one set-up to the next. `later.csv` repeats the
    first set-up with the modes along y 3% lower, and `design.csv` is a model too stiff in twist.
    """
    folder = DATA / "building"
    folder.mkdir(exist_ok=True)
    corners = {"A": (-6, -4), "B": (6, -4), "C": (6, 4), "D": (-6, 4)}
    sensors = [
        (f"{corner}{floor}{axis}", f"{corner}{floor}", *place, 4 * floor, *direction)
        for floor in (3, 2, 1)
        for corner, place in corners.items()
        for axis, direction in (("x", (1, 0, 0)), ("y", (0, 1, 0)))
    ]
    table = pd.DataFrame(sensors, columns=["channel", "point", "x", "y", "z", "dx", "dy", "dz"])
    # Hz, damping, quarter waves up the height, and the motion: along x, along y, and turning.
    modes = [
        (2.0, 0.015, 1, (0.1, 1, 0.01)),
        (2.4, 0.012, 1, (1, -0.1, 0)),
        (3.1, 0.010, 1, (0, 0, 0.12)),
        (5.6, 0.015, 3, (0.06, 0.6, 0)),
        (6.7, 0.012, 3, (0.6, -0.06, 0)),
        (8.5, 0.010, 3, (0, 0, 0.07)),
    ]
    shapes = [
        np.sin(waves * np.pi * table.z / 28)
        * (table.dx * (x - turn * table.y) + table.dy * (y + turn * table.x))
        for _, _, waves, (x, y, turn) in modes
    ]
    hz, damping = np.transpose([mode[:2] for mode in modes])
    runs = [("setup1", 3, 10, 1), ("setup2", 2, 30, 1), ("setup3", 1, 15, 1)]
    runs += [("later", 3, 20, np.tile([0.97, 1, 1], 2))]
    for number, (name, floor, wind, softening) in enumerate(runs, 1):
        poles = list(map(ident.ModalModel.pole, hz * softening, damping))
        used = (table.z == 4 * floor) | table.channel.isin(["A3x", "A3y", "C3y"])
        model = ident.ModalModel(poles, wind * np.transpose(shapes)[used], noise_sd=2)
        names = table.channel[used].tolist()
        record = model.simulate(np.arange(3000) / 20, seed=number, names=names)
        frame = record.to_frame().round().astype(int).rename(columns="{} (ug)".format)
        frame.index = frame.index.to_series().round(2)
        frame.to_csv(folder / f"{name}.csv", lineterminator="\n")
    design = pd.DataFrame(np.round(shapes, 3) + 0.0, columns=table.channel)
    design.insert(0, "frequency_hz", hz * np.tile([1, 1, 1.08], 2))
    design.to_csv(folder / "design.csv", index=False, float_format="%.4g", lineterminator="\n")
    ground = [("", f"{corner}0", *place, 0) for corner, place in corners.items()]
    table = pd.concat([table, pd.DataFrame(ground, columns=table.columns[:5])])
    lines = [(f"{x}{floor}", f"{x}{floor + 1}") for x in corners for floor in range(3)]
    lines += [(f"{x}{floor}", f"{y}{floor}") for x, y in pairwise("ABCDA") for floor in range(4)]
    text = table.to_csv(index=False, float_format="%g", lineterminator="\n")
    text += "\nfrom,to\n" + "".join(f"{first},{second}\n" for first, second in lines)
    (folder / "geometry.csv").write_bytes(text.encode())


def greybox() -> None:
    """A record of each built-in model that has a case `example`."""
    rng, hours = np.random.default_rng(0), np.arange(481) / 2
    day = np.sin(2 * np.pi * (hours - 6) / 24)
    weather = {
        "outside": (4 + 4 * np.roll(day, 6) + 3 * np.sin(hours / 20)).round(2),
        "sun": (np.maximum(day, 0) * np.repeat(rng.uniform(0.1, 0.5, 11), 48)[:481]).round(3),
        "heating": np.repeat(rng.choice([0.0, 3.0], 61), 8)[:481],
    }
    runs = {
        "battery": (
            2400,
            0.5,
            {"time": 60 * np.arange(40), "current": rng.choice([0, 2, 4, 4, -1], 40)},
        ),
        "building": (240, 2, {"time": hours, **weather}),
        "dead_time": (300, 1, {"time": [0, 10, 110, 170, 220], "u": [0, 1, 0.3, 1.5, 0]}),
        "dosing": (48, 4, {"time": [0, 12, 24], "dose": [200, 100, 100]}),
    }
    (DATA / "greybox").mkdir(exist_ok=True)
    for name, (duration, rate, inputs) in runs.items():
        model = ident.load_model(name, case="example")
        frame = ident.simulate(model, duration, rate, inputs=inputs).to_frame()
        if name == "dosing":  # a few assays after each dose, and none at the doses themselves
            after = frame.time.mod(12).isin([0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 9]) & (frame.time < 36)
            frame = frame[after | frame.time.isin([0, 12, 24, 36, 42, 48])]
            frame = frame.assign(concentration=frame.concentration.where(frame.dose == 0))
            frame = frame.assign(dose=frame.dose.where(frame.dose > 0))
        columns = ["time", *model.inputs, *model.outputs]
        frame[columns].to_csv(
            DATA / "greybox" / f"{name}.csv", index=False, float_format="%.5g", lineterminator="\n"
        )


if __name__ == "__main__":
    three_pmus()
    trip()
    hammer()
    greybox()
    building()
