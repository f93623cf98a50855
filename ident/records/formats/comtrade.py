"""COMTRADE (IEEE C37.111) captures: a .cfg with its .dat, or a combined .cff."""

import math
import re
from datetime import timedelta, timezone
from typing import Any

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.formats.file import File
from ident.records.limits import check_shape
from ident.records.names import final_names
from ident.records.options import Options
from ident.records.table import Column, Table
from ident.records.tabulate.traces import skew_warning
from ident.records.text.encoding import decode_text
from ident.records.vocabulary import tidy
from ident.text import counted, listing

_ASCII_MISSING = {"1991": ("", "999999"), "1999": ("", "99999", "999999"), "2013": ("",)}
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
    content, present = _rows(about, dat)
    capture = comtrade.Comtrade(
        ignore_warnings=True, use_double_precision=True, use_numpy_arrays=True
    )
    capture.read(text, content)
    rows = min(present, promised)
    ids = ["time", *capture.analog_channel_ids, *capture.status_channel_ids]
    time, *names = final_names([*map(tidy, ids)])
    analog = dict(zip(names, about.analog_channels, strict=False))
    columns = [Column(time, "s", np.asarray(capture.time, float)[:rows])]
    for name, cells in zip(names, [*capture.analog, *capture.status], strict=True):
        columns.append(_column(name, analog.get(name), np.asarray(cells, float)[:rows]))
    table = Table(columns, _notes(analog), origin=_origin(about, text))
    if present != promised:
        table.warnings.append(
            f"The configuration lists {promised:,} samples and the data hold {present:,}; "
            f"{rows:,} were read."
        )
    if lost := [column.name for column in columns if np.isnan(column.cells).any()]:
        count = counted(sum(int(np.isnan(column.cells).sum()) for column in columns), "sample")
        table.warnings.append(f"The file marks {count} as missing, in {listing(lost, 4)}.")
    return table


def _rows(about: Any, dat: bytes) -> tuple[Any, int]:
    """The data as the library needs them, and the number of whole rows."""
    if about.ft.upper() != "ASCII":
        analog_bytes = 2 if about.ft.upper() == "BINARY" else 4
        row_bytes = 8 + analog_bytes * about.analog_count + 2 * math.ceil(about.status_count / 16)
        return dat, len(dat) // row_bytes
    lines = [line for line in decode_text(dat).split("\n") if line.strip(" \x1a")]
    if lines and lines[-1].count(",") <= about.analog_count + about.status_count:
        lines.pop()
    marks = _ASCII_MISSING.get(about.rev_year, _ASCII_MISSING["1999"])
    spelled = {"99999": "99999.0"} | dict.fromkeys(marks, "nan")  # the library blanks any 99999

    def marked(line: str) -> str:
        number, stamp, *values = (cell.strip() for cell in line.split(","))
        analog = (spelled.get(value, value) for value in values[: about.analog_count])
        status = (value or "-1" for value in values[about.analog_count :])
        return ",".join([number, stamp, *analog, *status])

    return map(marked, lines), len(lines)


def _column(name: str, analog: Any, cells: Array) -> Column:
    """FLOAT32 data mark a missing value with the most negative number, which the library scales."""
    if analog is None:
        return Column(name, "", np.where(cells < 0, np.nan, cells))
    missing = np.abs(cells - analog.b) > 3.4e38 * abs(analog.a)
    return Column(name, tidy(analog.uu), np.where(missing, np.nan, cells))


def _notes(analog: dict[str, Any]) -> list[str]:
    """What the configuration says of the channels that the values do not show."""
    ratios = [
        f"{name} (ratio {c.primary / c.secondary:.6g})"
        for name, c in analog.items()
        if c.pors.upper() == "S" and c.secondary and c.primary not in (0, c.secondary)
    ]
    note = f"Values are on the secondary side, as recorded, in {listing(ratios, 4)}."
    lags = {name: c.skew * 1e-6 for name, c in analog.items() if c.skew}
    return [note] * bool(ratios) + [skew_warning(lags, "the row's time")] * bool(lags)


def _origin(about: Any, text: str) -> str | None:
    """The first sample's stamp. Since 2013, the second line after the file type gives its zone."""
    start = about.start_timestamp
    if 1 < start.year < 100:
        start = start.replace(year=start.year + (2000 if start.year < 69 else 1900))
    code = rf"\n *{re.escape(about.ft)} *\n.*\n *([-+]?)(\d\d?)(?:h(\d\d)?)? *,"
    if about.rev_year == "2013" and (zone := re.search(code, text, re.IGNORECASE)):
        offset = timedelta(hours=int(zone[2]), minutes=int(zone[3] or 0))
        start = start.replace(tzinfo=timezone(-offset if zone[1] == "-" else offset))
    return start.isoformat() if start.year > 1900 else None
