"""Time and peak memory of a scan as its archive grows, and the damping that it reports.

Each file is an hour of three channels at 10 Hz. The damping of a 0.5 Hz mode falls from file to
file. Usage: python -m scripts.benchmarks.scan [FILES ...]   (not on Windows)
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import ident

OPTIONS = ["--window", "600", "--band", "0.2", "1", "--real", "0", "--complex", "1", "--cores", "1"]


def write_archive(folder: Path, dampings: list[float]) -> None:
    for hour, damping in enumerate(dampings):
        pole = ident.ModalModel.pole(0.5, damping)
        model = ident.ModalModel([pole], [[1.0], [0.4j], [-0.8]], noise_sd=0.3)
        frame = model.simulate(np.arange(36_000) / 10, seed=hour).to_frame().round(4)
        frame.index = pd.Timestamp("2025-01-01") + pd.to_timedelta(3600 * hour + frame.index, "s")
        frame.to_csv(folder / f"{hour:04}.csv", index_label="time")


def measured(folder: Path) -> str:
    command = [sys.executable, "-m", "ident", "scan", folder, *OPTIONS, "--out", folder / "out"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the scan failed")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, {megabytes:.0f} MB"


if __name__ == "__main__":
    for count in map(int, sys.argv[1:] or [2, 24]):
        with tempfile.TemporaryDirectory() as name:
            dampings = np.linspace(0.08, 0.02, count)
            write_archive(Path(name), dampings.tolist())
            first, again = measured(Path(name)), measured(Path(name))
            table = ident.load_result(Path(name, "out")).table
        truth = np.repeat(dampings, 6)
        inside = (table["damping_ratio_low"] <= truth) & (truth <= table["damping_ratio_high"])
        print(
            f"{count} files: {first}; run again, {again}; "
            f"{inside.sum()} of {len(table)} intervals hold the true damping",
            flush=True,
        )
