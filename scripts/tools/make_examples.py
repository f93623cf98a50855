"""Remake the simulated records in data/."""

from dataclasses import replace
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
    ringing = np.exp(np.array(SWINGS) * since) * [16, 9] * (since > 0)
    sag = 20 * np.real(SHAPES_MHZ)[:, 2] * (1 - np.exp(-since / 5))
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
    """A building of six floors that sways two ways and twists, measured in three set-ups.

    Each floor has sensors along x and y at one corner, and along y at the next. Those on the roof
    stay, and the others move down. The wind differs from one set-up to the next.
    """
    folder = DATA / "building"
    folder.mkdir(exist_ok=True)
    corners = {"A": (-10, -6), "B": (10, -6)}
    sensors = [
        (f"{corner}{floor}{axis}", f"{corner}{floor}", *corners[corner], 3.5 * floor, *direction)
        for floor in range(6, 0, -1)
        for corner, axis, direction in (
            ("A", "x", (1, 0, 0)),
            ("A", "y", (0, 1, 0)),
            ("B", "y", (0, 1, 0)),
        )
    ]
    table = pd.DataFrame(sensors, columns=["channel", "point", "x", "y", "z", "dx", "dy", "dz"])
    # Hz, damping, half-waves up the height, and the roof's motion: along x, along y, and turning.
    modes = [
        (1.2, 0.015, 1, (1, 0.1, 0)),
        (1.5, 0.012, 1, (-0.1, 1, 0.01)),
        (2.1, 0.010, 1, (0, 0, 0.1)),
        (3.7, 0.015, 3, (0.6, 0.06, 0)),
    ]
    shapes = [
        np.sin(waves * np.pi / 2 * table.z / 21)
        * (table.dx * (x - turn * table.y) + table.dy * (y + turn * table.x))
        for _, _, waves, (x, y, turn) in modes
    ]
    poles = [ident.ModalModel.pole(hz, damping) for hz, damping, _, _ in modes]
    for number, (floors, wind) in enumerate([("65", 1.0), ("643", 3.0), ("621", 1.5)], 1):
        used = table.point.str[1].isin(list(floors))
        model = ident.ModalModel(poles, wind * np.transpose(shapes)[used], noise_sd=0.2)
        record = model.simulate(
            np.arange(2400) / 10, seed=number, names=table.channel[used].tolist()
        )
        frame = record.to_frame().round(1).rename(columns="{} (mm/s2)".format)
        frame.index = frame.index.to_series().round(1)
        frame.to_csv(folder / f"setup{number}.csv", lineterminator="\n")
    ground = [("", f"{corner}0", *place, 0.0) for corner, place in corners.items()]
    table = pd.concat([table, pd.DataFrame(ground, columns=table.columns[:5])])
    lines = [(f"{x}{floor}", f"{x}{floor + 1}") for x in corners for floor in range(6)]
    lines += [(f"A{floor}", f"B{floor}") for floor in range(7)]
    text = table.to_csv(index=False, float_format="%g", lineterminator="\n")
    text += "\nfrom,to\n" + "".join(f"{first},{second}\n" for first, second in lines)
    (folder / "geometry.csv").write_bytes(text.encode())


if __name__ == "__main__":
    three_pmus()
    trip()
    hammer()
    building()
