import numpy as np
import pytest

import ident

FREQUENCIES = {"a.csv": 0.5, "b.csv": 0.8}


@pytest.fixture(scope="session")
def swing():
    """Makes a record at 5 Hz of one mode with 4% damping."""

    def make(frequency_hz, seconds=300, seed=0):
        pole = ident.ModalModel.pole(frequency_hz, 0.04)
        model = ident.ModalModel([pole], [[1.0]], noise_sd=0.2)
        return model.simulate(np.arange(5 * seconds) / 5, seed=seed, names=["y"])

    return make


@pytest.fixture(scope="session")
def write_archive(swing):
    """Fills a folder with two files of 300 s, with modes at 0.5 and 0.8 Hz."""

    def write(folder):
        folder.mkdir(exist_ok=True)
        for seed, (name, frequency_hz) in enumerate(FREQUENCIES.items()):
            swing(frequency_hz, seed=seed).to_frame().to_csv(folder / name)
        return folder

    return write


@pytest.fixture
def archive(tmp_path, write_archive):
    return write_archive(tmp_path / "archive")
