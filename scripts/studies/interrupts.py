"""Press Ctrl-C once in each of many runs, and count those that end as they should (not on Windows).

A run should end within 2 s, with exit code 130, no traceback and no process left. The presses come
at random moments. Half go to the whole process group, as a terminal's do, and half to the main
process alone. A third of the runs have an empty cache, and so are often compiling.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import ident
from scripts.studies.systems import three_modes

LONG = "--sample --effective-size 1000000 --budget 100000000"
COMMANDS = {
    "modes": "modes busy.csv --real 2 --complex 9 --cores 2",
    "sample": f"modes short.csv --real 1 --complex 2 --cores 2 {LONG}",
    "fit": f"fit swing run.csv --case sampled --free M,D,s1,power.noise_sd --cores 2 {LONG}",
    "tune": "tune swing --case wide --duration 200 --rate 10 --paths 200",
    "scan": "scan long.csv --window 300 --step 5 --cores 2 --restart --out scan",
    "track": "track long.csv --follow --checkpoint state",
    "track-out": "track long.csv --follow --out tracked",
}


def write_records(folder: Path) -> None:
    poles = [ident.ModalModel.pole(hz, 0.05) for hz in np.linspace(0.3, 1.5, 7)]
    busy = ident.ModalModel(poles, np.random.default_rng(0).normal(size=(4, 7)), noise_sd=0.3)
    records = {
        "busy": busy.simulate(np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 20_000))),
        "short": three_modes(0, 3000),
        "long": three_modes(0, 20_000),
    }
    for name, record in records.items():
        record.to_frame().to_csv(folder / f"{name}.csv")
    ident.simulate(ident.load_model("swing", case="sampled"), 40, 50).save(folder / "run.csv")


def in_session(leader: int) -> list[psutil.Process]:
    """The live processes of a run, orphans included."""
    found = []
    for each in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if os.getsid(each.pid) == leader and each.status() != psutil.STATUS_ZOMBIE:
                found.append(each)
    return found


def work_done(process: psutil.Process) -> float:
    """CPU seconds so far. Moments are set by this, so that a busy machine does not shift them."""
    with suppress(psutil.Error):
        return sum(sum(x.cpu_times()[:4]) for x in (process, *process.children(recursive=True)))
    return 0.0


def interrupted(line: str, folder: Path, after_s: float, group: bool, cold: bool) -> tuple:
    """The seconds that the run took to end, and what was wrong."""
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryFile("w+") as errors:
        run = psutil.Popen(
            [sys.executable, "-m", "ident", *line.split()],
            cwd=folder,
            env=os.environ | ({"IDENT_CACHE": cache} if cold else {}),
            stdout=subprocess.DEVNULL,
            stderr=errors,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        began = time.monotonic()
        while work_done(run) < after_s and run.poll() is None and time.monotonic() < began + 60:
            time.sleep(0.02)
        if run.poll() is not None:
            return 0.0, ["it ended before the press"]
        (os.killpg if group else os.kill)(run.pid, signal.SIGINT)
        pressed = time.monotonic()
        with suppress(psutil.TimeoutExpired):
            run.wait(10)
        took, left = time.monotonic() - pressed, in_session(run.pid)
        for each in left:
            with suppress(psutil.Error):
                each.kill()
        errors.seek(0)
        said = errors.read()
    faults = {
        "slow": took > 2,
        f"exit code {run.returncode}": run.returncode != 130,
        f"it said:\n{said[-1500:]}": any(x in said for x in ("Traceback", "KeyboardInt", "leaked")),
        f"{len(left)} process(es) left": bool(left),
    }
    return took, [fault for fault, happened in faults.items() if happened]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commands", nargs="*", default=list(COMMANDS)[:5], help=", ".join(COMMANDS))
    parser.add_argument("--presses", type=int, default=6, help="for each command")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, results = np.random.default_rng(options.seed), []
    with tempfile.TemporaryDirectory() as work:
        write_records(Path(work))
        for name in options.commands:
            moments = 0.1 + 4 * (np.arange(options.presses) + rng.random()) / options.presses
            for i, moment in enumerate(rng.permutation(moments)):
                took, faults = interrupted(COMMANDS[name], Path(work), moment, i % 2, i % 3 == 2)
                print(f"{name} after {moment:.1f} s: {took:.2f} s", *faults, sep="; ", flush=True)
                results.append((took, not faults))
    times, good = zip(*results, strict=True)
    print(f"{sum(good)} of {len(good)} ended as they should; the slowest took {max(times):.2f} s")
