"""Time and peak memory of `ident inspect` on large files, each in a process capped at 2 GB.

Run with `.venv/bin/python -m scripts.benchmarks.loading`. Exits 1 if a month of 1 s data takes
more than 10 s or 1 GB, or if an oversized file is not refused.
"""

import gzip
import os
import resource
import subprocess
import sys
import tempfile
import time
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


def inspect(path: Path) -> tuple[int, float, float]:
    """The exit status, seconds and peak megabytes of one whole process."""
    began = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "ident", "inspect", str(path), "--json"],
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
    )
    _, status, usage = os.wait4(process.pid, 0)
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return os.waitstatus_to_exitcode(status), time.perf_counter() - began, peak_mb


def main() -> int:
    cases = [
        ("1 day, ISO stamps", lambda path: write_days(path, 1), 0),
        ("10 days, ISO stamps", lambda path: write_days(path, 10), 0),
        ("30 days, ISO stamps", lambda path: write_days(path, 30), 0),
        ("30 days, day first, decimal commas", lambda path: write_days(path, 30, True), 0),
        ("3 GB in gzip (refused)", write_oversized, 2),
    ]
    passed = True
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "record"
        for label, write, expected in cases:
            write(path)
            status, seconds, peak_mb = inspect(path)
            good = status == expected and seconds < 10 and peak_mb < 1000
            print(f"{label:36} {seconds:5.1f} s {peak_mb:5.0f} MB  {'ok' if good else 'FAILED'}")
            passed &= good
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
