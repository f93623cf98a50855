"""COMTRADE (IEEE C37.111) captures: a .cfg with its .dat, or a combined .cff."""

import math
import re

import numpy as np

from ident.errors import InputError
from ident.records.formats.file import File
from ident.records.limits import check_shape
from ident.records.names import final_names
from ident.records.options import Options
from ident.records.table import Column, Table
from ident.records.text.encoding import decode_text
from ident.records.vocabulary import tidy

_SECTION = re.compile(rb"--- *file type: *([a-z]+)[^\r\n]*?---[ \t]*\r?\n", re.IGNORECASE)


def recognise(file: File) -> bool:
    if file.suffix == ".dat":
        lines = (file.beside(".cfg") or b"")[:2000].upper().splitlines()
        return len(lines) > 2 and b"A," in lines[1] and lines[1].strip().endswith(b"D")
    return file.suffix == ".cfg" or b"--- file type: cfg" in file.data[:30].lower()


def read(file: File, options: Options) -> Table:
    """The capture that `file` is, or is one half of."""
    if file.suffix == ".dat":
        return _capture(file.beside(".cfg") or b"", file.data, options)
    if file.suffix != ".cfg":
        return _capture(*_sections(file.data), options)
    if (dat := file.beside(".dat")) is None:
        raise InputError(f"its COMTRADE data file {file.name[:-4]}.dat is not beside it.")
    return _capture(file.data, dat, options)


def _sections(data: bytes) -> tuple[bytes, bytes]:
    """The CFG and DAT sections of a combined file."""
    sections = {}
    marks = _SECTION.finditer(data)
    mark = next(marks, None)
    while mark:
        kind = mark[1].upper()
        following = None if kind == b"DAT" else next(marks, None)
        sections[kind] = data[mark.end() : following.start() if following else None]
        mark = following
    if not {b"CFG", b"DAT"} <= sections.keys():
        raise InputError("it lacks the CFG or the DAT section of a COMTRADE file.")
    return sections[b"CFG"], sections[b"DAT"]


def _capture(cfg: bytes, dat: bytes, options: Options) -> Table:
    """Time in seconds, each analog channel as a x + b in its own unit, then the status bits."""
    import comtrade

    text = decode_text(cfg, options.encoding)
    counts = re.findall(r"\d{1,12}", text.split("\n")[1])
    check_shape(1, max(map(int, counts)))
    about = comtrade.Cfg(ignore_warnings=True)
    about.read(text)
    promised = about.sample_rates[-1][1]
    check_shape(promised, about.analog_count + about.status_count + 1)
    content: bytes | list[str]
    if about.ft.upper() == "ASCII":
        lines = [line for line in decode_text(dat).split("\n") if line.strip(" \x1a")]
        whole = bool(lines) and lines[-1].count(",") > about.analog_count + about.status_count
        missing = "" if about.rev_year == "1991" else "99999"
        content = [_filled(line, missing) for line in (lines if whole else lines[:-1])]
        present = len(content)
    else:
        analog_bytes = 2 if about.ft.upper() == "BINARY" else 4
        row_bytes = 8 + analog_bytes * about.analog_count + 2 * math.ceil(about.status_count / 16)
        content, present = dat, len(dat) // row_bytes
    capture = comtrade.Comtrade(
        ignore_warnings=True, use_double_precision=True, use_numpy_arrays=True
    )
    capture.read(text, content)
    rows = min(present, promised)
    names = final_names(
        [*map(tidy, ["time", *capture.analog_channel_ids, *capture.status_channel_ids])]
    )
    units = [
        "s",
        *(tidy(channel.uu) for channel in about.analog_channels),
        *[""] * about.status_count,
    ]
    series = [capture.time, *capture.analog, *capture.status]
    table = Table(
        [
            Column(name, unit, np.asarray(cells, float)[:rows])
            for name, unit, cells in zip(names, units, series, strict=True)
        ],
        origin=about.start_timestamp.isoformat() if about.start_timestamp.year > 1900 else None,
    )
    if present != promised:
        table.warnings.append(
            f"The configuration lists {promised:,} samples and the data hold {present:,}; "
            f"{rows:,} were read."
        )
    return table


def _filled(line: str, missing: str) -> str:
    """An ASCII row with padding removed and blank values marked as missing."""
    number, stamp, *values = (cell.strip() for cell in line.split(","))
    return ",".join([number, stamp, *(value or missing for value in values)])
