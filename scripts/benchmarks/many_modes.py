"""Whole `ident modes` commands on records with many modes, on the public ones, and beside pyOMA2.

Times are processor seconds in one process, with start-up and reading the file. Other work on the
machine changes those far less than it changes the time on the clock.
"""

import argparse
import json
import logging
import os
import resource
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import ident
from ident.inference.workers import one_thread
from scripts.benchmarks.modes import command
from scripts.studies.structures import HUGE, SIXTEEN, Structure
from scripts.studies.systems import two_area

_FRAME = ("--rate", 256, "--channels", "0-4")
RECORDS: dict[str, tuple] = {
    "structures/turbine_parked.csv": (),
    "structures/bridge.mat": (),
    "structures/steel_frame.npy": _FRAME,
    "structures/steel_frame_2.npy": _FRAME,
    "structures/steel_frame_8.npy": _FRAME,
    "structures/slab_phone.csv": (),
    "grid/gb_hour.csv": (),
    "grid/europe_day.csv": ("--channels", "frequency"),
    "grid/spain_blackout.csv": (),
    "grid/new_england_event.csv": ("--channels", "* F"),
    "grid/pmu_with_gaps.csv": (),
    "grid/pmu_sparse.csv": (),
}


def timed(path: Path, *options: object) -> tuple[float, float, dict]:
    """Processor seconds, peak memory (MB) and the result."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    _, memory, output = command("modes", path, "--json", "--cores", 1, *options)
    spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return spent, memory, json.loads(output)


def on_record(record: ident.Record, *options: object) -> tuple[float, float, dict]:
    with tempfile.TemporaryDirectory() as folder:
        path, header = Path(folder, "record.csv"), ",".join(["time", *record.names])
        table = np.column_stack([record.time, record.values])
        np.savetxt(path, table, "%.8g", ",", header=header, comments="")
        return timed(path, *options)


def clear_hz(result: dict, kind: str = "complex") -> list[float]:
    modes = [x for x in result["modes"] if x["kind"] == kind and x["trust"] == "clear"]
    return [x["frequency_hz"]["value"] for x in modes]


def on_structure(structure: Structure) -> float:
    seconds, memory, result = on_record(structure.record(0))
    clear = np.array(clear_hz(result))
    found = np.sum(np.abs(clear[:, None] / structure.hz - 1).min(axis=0) < 0.01)
    print(
        f"{len(structure.hz)} modes, {structure.channels} x {structure.samples:,}: "
        f"{seconds:.1f} s, {memory:.0f} MB; {found} found among {len(clear)} clear",
        flush=True,
    )
    return seconds


def subspace_seconds(record: ident.Record, uncertainties: bool) -> float:
    """pyOMA2's SSI-cov up to its stabilisation diagram, on data that are already in memory."""
    os.environ.update(TQDM_DISABLE="1", PYOMA_DISABLE_MATPLOTLIB_LOGGING="True")
    from pyoma2.algorithms.ssi import SSI
    from pyoma2.setup.single import SingleSetup

    logging.disable(logging.INFO)
    setup = SingleSetup(record.values, fs=record.rate_hz)
    setup.add_algorithms(SSI(name="ssi", method="cov", br=30, ordmax=100, calc_unc=uncertainties))
    began = time.process_time()
    setup.run_all()
    return time.process_time() - began


def subspace(uncertainties: bool = False) -> None:
    ours, theirs = on_structure(SIXTEEN), subspace_seconds(SIXTEEN.record(0), uncertainties)
    print(f"pyOMA2: {theirs:.1f} s. ident takes {ours / theirs:.3g} times as long.", flush=True)


def uncertainties() -> None:
    subspace(uncertainties=True)


def huge() -> None:
    short, long = on_structure(replace(HUGE, samples=HUGE.samples // 10)), on_structure(HUGE)
    print(f"Ten times the samples cost {long / short:.1f} times as much.", flush=True)


def search(*options: str) -> None:
    seconds, memory, result = on_record(two_area(0), *options)
    print("Two-area", *options, f"{seconds:.1f} s, {memory:.0f} MB", result["sampling"], flush=True)
    if not options:
        print(f"pyOMA2: {subspace_seconds(two_area(0), uncertainties=False):.1f} s", flush=True)


def sampling() -> None:
    search("--sample")


def records() -> None:
    for name, options in RECORDS.items():
        seconds, _, result = timed(Path(os.environ["IDENT_DATA"], name), *options)
        doubtful = sum(x["trust"] != "clear" for x in result["modes"])
        print(f"{name}: {seconds:.1f} s, converged: {result['best']['converged']}")
        for kind in ("complex", "sinusoid"):
            print(f"  clear, {kind}:", *(f"{x:.4g}" for x in clear_hz(result, kind)))
        print(f"  doubtful: {doubtful}", flush=True)


PARTS = {f.__name__: f for f in (subspace, uncertainties, huge, search, sampling, records)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    with one_thread():
        for part in parser.parse_args().parts or PARTS:
            PARTS[part]()
