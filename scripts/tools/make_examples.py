"""Remake the simulated record in data/, and the README's picture of it."""

from pathlib import Path

import numpy as np

import ident

DATA = Path(__file__).resolve().parents[2] / "data"


def three_pmus() -> None:
    """Ten minutes of grid frequency at three sites: a slow drift and two swings."""
    poles = [ident.ModalModel.pole(0.35, 0.06), ident.ModalModel.pole(0.80, 0.03), -1 / 5]
    shapes_mhz = [[3.0, 0.6, 4.0], [0.8j, -2.0, 4.2], [-2.4, 1.5 + 0.4j, 3.8]]
    model = ident.ModalModel(poles, np.array(shapes_mhz) / 1000, noise_sd=0.0015, mean=50.0)
    record = model.simulate(np.arange(6000) / 10, seed=1, names=["north", "centre", "south"])
    frame = record.to_frame().round(5).rename(columns="{} (Hz)".format)
    frame.index = frame.index.to_series().round(1)
    frame.to_csv(DATA / "three_pmus.csv", lineterminator="\n")


def picture() -> None:
    result = ident.find_modes(DATA / "three_pmus.csv", channels="centre", real=1, complex=2)
    figure = result.plot()
    figure.set_size_inches(8, 2.8)
    figure.savefig(DATA.parent / "docs" / "spectrum.png", dpi=90, metadata={"Software": None})


if __name__ == "__main__":
    three_pmus()
    picture()
