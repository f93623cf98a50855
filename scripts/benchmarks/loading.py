"""CPU time and peak memory of `ident inspect` on large files, each in a process capped at 2 GB.

Run with `.venv/bin/python -m scripts.benchmarks.loading [text] [formats] [limits]`. Exits 1 if a
month of 1 s data takes more than 10 s or 1 GB, if ten times the samples of any format costs more
than 12 times the time or memory, or if a file at or beyond the limits is not read or refused.
"""

import gzip
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

CAP_BYTES = 2 * 1024**3


def write_days(path: Path, days: int, european: bool = False) -> None:
    """Stamped frequency and voltage, a row a second."""
    rng = np.random.default_rng(0)
    clocks = [f"{s // 3600:02}:{s // 60 % 60:02}:{s % 60:02}" for s in range(86400)]
    with path.open("w") as file:
        file.write("time;frequency;voltage\n" if european else "time,frequency,voltage\n")
        for day in range(1, days + 1):
            values = rng.normal([50, 230], [0.02, 1], (86400, 2)).tolist()
            text = "".join(
                f"@{clock},{f:.4f},{v:.2f}\n" for clock, (f, v) in zip(clocks, values, strict=True)
            )
            if european:
                text = text.replace(",", ";").replace(".", ",")
            file.write(
                text.replace("@", f"{day:02}.06.2024 " if european else f"2024-06-{day:02}T")
            )


def write_oversized(path: Path) -> None:
    """3 GB of rows, packed into a few megabytes."""
    path.write_bytes(gzip.compress(b"1,2\n" * 2_500_000) * 300)


def noise(samples: int) -> np.ndarray:
    """Two channels of whole numbers."""
    return np.random.default_rng(0).integers(-999, 999, (samples, 2), np.int32)


def write_rows(path: Path, head: str, rows: np.ndarray, form: str, tail: str = "") -> None:
    with path.open("a") as file:
        file.write(head)
        for block in np.array_split(rows, len(rows) // 100_000 + 1):
            file.write(form * len(block) % tuple(block.ravel().tolist()))
        file.write(tail)


def write_universal(path: Path, samples: int) -> None:
    axis = f"{17:10}    0    0    0 {'NONE':20} {'NONE':20}\n"
    for node, values in enumerate(noise(samples).T, 1):
        head = "    -1\n    58\n" + "NONE\n" * 5
        head += f"{1:5}{0:10}{0:5}{0:10} {'NONE':10}{node:10}{3:4} {'NONE':10}{0:10}{0:4}\n"
        head += f"{2:10}{samples:10}{1:10}{0:13.5E}{0.01:13.5E}{0:13.5E}\n" + axis * 4
        write_rows(path, head, values.reshape(-1, 6), "%13.5E" * 6 + "\n", "    -1\n")


def write_lvm(path: Path, samples: int) -> None:
    head = "LabVIEW Measurement\t\n***End_of_Header***\n\nChannels\t2\nDelta_X\t0.01\t0.01\n"
    write_rows(path, f"{head}***End_of_Header***\nX_Value\ta\tb\n", noise(samples), "\t%f\t%f\n")


def write_peer(path: Path, samples: int) -> None:
    head = f"PEER NGA STRONG MOTION DATABASE RECORD\nNPTS= {samples}, DT= .0100 SEC\n"
    write_rows(path, head, noise(samples)[:, 0].reshape(-1, 5), "%15.7E" * 5 + "\n")


def write_long(path: Path, samples: int) -> None:
    """`samples` rows in all, as the limit is on rows."""
    seconds, values = np.arange(samples // 2), noise(samples // 2)
    rows = np.column_stack([seconds, values[:, 0], seconds, values[:, 1]])
    write_rows(path, "time,tag,value\n", rows, "%d,FT101.PV,%.1f\n%d,PT202.PV,%.1f\n")


def write_tdms(path: Path, samples: int) -> None:
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(str(path)) as writer:
        for block in np.array_split(noise(samples), samples // 10_000):
            pairs = zip("ab", block.T * 1.0, strict=True)
            writer.write_segment([ChannelObject("g", *x, {"wf_increment": 0.01}) for x in pairs])


def write_sound(path: Path, samples: int, kind: str) -> None:
    import soundfile

    soundfile.write(path, noise(samples) / 1024, 8000, format=kind)


def write_miniseed(path: Path, samples: int) -> None:
    from pymseed import MS3TraceList

    traces = MS3TraceList()
    for code, values in zip("EN", noise(samples).T, strict=True):
        traces.add_data(f"FDSN:XX_A__H_N_{code}", values.copy(), "i", 100, starttime_seconds=1.7e9)
    path.write_bytes(b"".join(traces.generate(format_version=2)))


def write_netcdf(path: Path, samples: int) -> None:
    import xarray as xr

    time = ("time", 10.0 * np.arange(samples), {"units": "milliseconds since 2024-06-01"})
    dataset = xr.Dataset({"a": (("time", "sensor"), noise(samples) * 1.0)}, {"time": time})
    dataset.to_netcdf(path, engine="h5netcdf")


FORMATS: dict[str, Callable[[Path, int], None]] = {
    "universal": write_universal,
    "LVM": write_lvm,
    "TDMS": write_tdms,
    "WAV": partial(write_sound, kind="WAV"),
    "FLAC": partial(write_sound, kind="FLAC"),
    "miniSEED": write_miniseed,
    "PEER": write_peer,
    "netCDF": write_netcdf,
    "long table": write_long,
}


def inspect(write: Callable[..., None], *arguments: object) -> tuple[int, float, float]:
    """The exit status, CPU seconds and peak megabytes of one whole process on a written file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "record"
        with ProcessPoolExecutor(1) as apart:  # a child's peak would count this process's own
            apart.submit(write, path, *arguments).result()
        process = subprocess.Popen(
            [sys.executable, "-m", "ident", "inspect", str(path), "--json"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
        )
        _, status, usage = os.wait4(process.pid, 0)
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return os.waitstatus_to_exitcode(status), usage.ru_utime + usage.ru_stime, peak_mb


def text() -> Iterator[tuple[str, bool]]:
    for label, arguments, expected in [
        ("1 day, ISO stamps", (write_days, 1), 0),
        ("10 days, ISO stamps", (write_days, 10), 0),
        ("30 days, ISO stamps", (write_days, 30), 0),
        ("30 days, day first, decimal commas", (write_days, 30, True), 0),
        ("3 GB in gzip (refused)", (write_oversized,), 2),
    ]:
        status, seconds, peak_mb = inspect(*arguments)
        good = status == expected and seconds < 10 and peak_mb < 1000
        yield f"{label:36} {seconds:5.1f} s {peak_mb:5.0f} MB", good


def formats() -> Iterator[tuple[str, bool]]:
    """300,000 samples a channel, then ten times as many."""
    for label, write in FORMATS.items():
        small, large = (inspect(write, samples) for samples in (300_000, 3_000_000))
        ratios = large[1] / small[1], large[2] / small[2]
        line = (
            f"{label:12} {large[1]:5.1f} s {large[2]:5.0f} MB, {ratios[0]:.1f} and {ratios[1]:.1f}"
        )
        yield f"{line} times those of a tenth", small[0] == large[0] == 0 and max(ratios) <= 12


def limits() -> Iterator[tuple[str, bool]]:
    """Just within the limit on rows, and just beyond it."""
    for label, write in FORMATS.items():
        within, beyond = (inspect(write, samples) for samples in (9_990_000, 10_020_000))
        line = f"{label:12} read in {within[1]:5.1f} s {within[2]:5.0f} MB"
        yield f"{line}, refused in {beyond[2]:4.0f} MB", (within[0], beyond[0]) == (0, 2)


def main() -> int:
    parts = {"text": text, "formats": formats, "limits": limits}
    passed = True
    for name in sys.argv[1:] or parts:
        for line, good in parts[name]():
            print(line, " ok" if good else " FAILED", flush=True)
            passed &= good
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
