"""The reading path that every command shares."""

import csv
import re
import sys
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ident.errors import InputError
from ident.records.names import Channels, positions
from ident.records.record import Record

SECONDS = {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0}


def read_record(
    source: Any,
    *,
    time: str | int | None = None,
    rate_hz: float | None = None,
    time_unit: str | None = None,
    channels: Channels | None = None,
    start: float | str | None = None,
    stop: float | str | None = None,
    clean: bool = True,
) -> Record:
    """Read a CSV file, "-", an array, a DataFrame or a Record."""
    record = source if isinstance(source, Record) else _read(source, time, rate_hz, time_unit)
    return (record if channels is None else record.select(channels)).between(start, stop)


def _read(source: Any, time: str | int | None, rate_hz: float | None, unit: str | None) -> Record:
    label = "data"
    if isinstance(source, str | Path):
        label = str(source)
        text = sys.stdin.read() if source == "-" else Path(source).read_text("utf-8-sig")
        header, *rows = filter(None, csv.reader(text.splitlines()))
        header = [name for name in header if name]
        values = np.array([[_number(cell) for cell in row[: len(header)]] for row in rows])
    elif hasattr(source, "reset_index"):
        frame = source.reset_index(drop=source.index.name is None)
        header, values = list(map(str, frame.columns)), frame.to_numpy(float)
    else:
        values = np.asarray(source, float).reshape(len(source), -1)
        header = [f"ch{i}" for i in range(values.shape[1])]
    names = [re.sub(r"\s*[\[(].*", "", name) for name in header]
    units = ["".join(re.findall(r"[\[(](.*)[\])]", name)) for name in header]
    if rate_hz:
        return Record(np.arange(len(values)) / rate_hz, values, names, units, source=label)
    time = next((n for n in names if n.lower() in ("t", "time")), None) if time is None else time
    if time is None:
        raise InputError(f"{label}: no time column. Give --rate HZ or --time COLUMN.")
    at = positions(time, names, units, label, "--time")[0]
    del names[at]
    seconds = values[:, at] * SECONDS[unit or units[at] or "s"]
    del units[at]
    return Record(seconds, np.delete(values, at, 1), names, units, source=label)


def _number(cell: str) -> float:
    try:
        return float(cell or "nan")
    except ValueError:
        return datetime.fromisoformat(cell).timestamp()
