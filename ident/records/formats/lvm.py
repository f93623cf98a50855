"""LabVIEW measurement files (.lvm): a file header, then segments of a header and rows each.

The one library for them evaluates header values as Python, so they are parsed here.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from ident.errors import InputError
from ident.records.clock.rates import rate_of_step
from ident.records.formats.file import File
from ident.records.limits import check_shape, check_values
from ident.records.options import Options
from ident.records.table import Column, SpectraError, Table
from ident.records.tabulate.traces import Trace, traces_table
from ident.records.text.column_kinds import Profile
from ident.records.text.encoding import to_utf8
from ident.records.text.layout import Block, Layout
from ident.records.text.lines import line_blocks
from ident.records.vocabulary import name_and_unit, tidy
from ident.text import counted, unique

_NAMES = re.compile(rb"\nX_Value[^\n]*")
_HEADER = re.compile(rb"\n(?:Channels|Notes|Test_|UUT_|LabVIEW Measurement|\*\*\*|X_Value)")


@dataclass
class _Segment:
    """`tags` hold a value for each column, and `columns` are by position, the first being X."""

    tags: dict[str, list[str]]
    columns: list[Column]

    def tag(self, key: str, position: int) -> str:
        """With an X column for each channel, a value may stand above either of the two."""
        cells = self.tags.get(key, [])
        paired = position > 1 and self.columns[position - 1].name == "X_Value"
        return next(filter(None, cells[position - paired : position + 1]), "")

    def has_own_step(self, position: int) -> bool:
        """A single X column is valid only for the waveforms that have the first one's step."""
        shared = self.columns[position - 1].name != "X_Value"
        waveform = self.tag("Samples", position) not in ("", "1")
        step = self.tag("Delta_X", position)
        return shared and waveform and step not in ("", self.tag("Delta_X", 1))

    def stamp(self, position: int) -> datetime | None:
        text = f"{self.tag('Date', position)}T{self.tag('Time', position)}".replace("/", "-")
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            return None
        return moment.replace(tzinfo=None) if moment.year > 1904 else None  # LabVIEW's "no date"


def recognise(file: File) -> bool:
    return file.head.lstrip().startswith("LabVIEW Measurement")


def read(file: File, options: Options) -> Table:
    """Each channel's segments in order, timed by its X column or else by X0 and Delta_X."""
    data, warnings = to_utf8(file.data, options.encoding)
    traces: list[Trace] = []
    latest: dict[str, Trace] = {}
    zero, values, joined = None, 0, 0
    for segment in _segments(data, warnings):
        zero = zero or segment.stamp(1)
        values += sum(len(column.cells) for column in segment.columns)
        check_values(values)
        for trace, stamp in _traces(segment, warnings):
            if before := latest.get(trace.name):
                joined += not _place(trace, before, stamp - zero if stamp and zero else None)
            latest[trace.name] = trace
            traces.append(trace)
    table = traces_table(traces, options, zero.isoformat() if zero else None)
    if joined:
        warnings.append("Joined segments end to end, as the file does not say when each began.")
    table.warnings[:0] = list(dict.fromkeys(warnings))[:8]
    return table


def _segments(data: bytes, warnings: list[str]) -> Iterator[_Segment]:
    separator = "," if re.search(rb"\nSeparator.Comma", data[:4000]) else "\t"
    position, line = 0, 1
    while names := _NAMES.search(data, position):
        header = data[position : names.start()].decode()
        header = "".join(
            part.rpartition("***End_Special***")[2] for part in header.split("***Start_Special***")
        )
        rows = [[cell.strip() for cell in row.split(separator)] for row in header.split("\n")]
        tags = {row[0]: row for row in rows}
        following = _HEADER.search(data, names.end())
        stop = following.start() if following else len(data)
        labels = [_unescaped(cell) for cell in names[0].decode().rstrip(separator).split(separator)]
        labels = labels[: -1 if labels[-1] == "Comment" else None]
        count = data.count(b"\n", names.end(), stop)
        check_shape(count, len(labels))
        line += data.count(b"\n", position, names.end())
        if data[names.end() : stop].strip():
            blocks = _cells(data, names.end() + 1, stop, line + 1, separator, len(labels))
            profiles = [Profile("number", decimal="." if separator == "," else "")] * len(labels)
            table = Layout(0, [(str(i), "") for i in range(len(labels))], profiles, []).table(
                blocks
            )
            for i, (column, label) in enumerate(zip(table.columns, labels, strict=True)):
                column.name = label
                warnings += [x.replace(f" of {i} ", f" of {label} ") for x in column.warnings]
            segment = _Segment(tags, table.columns)
            warnings += _check_length(segment, stop == len(data) and not data.endswith(b"\n"))
            yield segment
        position, line = stop, line + count
    if not position or re.search(rb"\nChannels", data[position:]):
        raise InputError("it is cut off, or has a header without its X_Value line and rows.")


def _unescaped(cell: str) -> str:
    """LabVIEW writes a separator inside text as a backslash and its hexadecimal code."""
    return tidy(re.sub(r"\\(09|2C|0A|0D|5C)", lambda code: chr(int(code[1], 16)), cell))


def _cells(
    data: bytes, start: int, stop: int, first_line: int, separator: str, width: int
) -> Iterator[Block]:
    """Rows end early where a channel is short, and run on where there is a comment."""
    padding = separator * width
    for text, line in line_blocks(data, start, stop, first_line):
        lines = text.split("\n")
        kept = [i for i, row in enumerate(lines) if row.strip(f"{separator} ")]
        flat = [cell for i in kept for cell in (lines[i] + padding).split(separator, width)[:width]]
        yield line + np.array(kept, int), [flat[i::width] for i in range(width)]


def _check_length(segment: _Segment, unfinished: bool) -> list[str]:
    """Under a single header, Samples counts the rows of one block of many."""
    counts = [int(cell) for cell in segment.tags.get("Samples", []) if cell.isdecimal()]
    rows, block = len(segment.columns[0].cells), max([*counts, 1])
    if rows % block and unfinished:
        raise InputError(f"it is cut off after {rows:,} rows, in blocks of {block:,} samples.")
    if rows < block:
        return [f"A header lists {block:,} samples, and {counted(rows, 'row')} follow it."]
    if 1 < block < rows and np.isnan(segment.columns[0].cells).all():
        return [f"Joined blocks of {block:,} samples end to end: the file gives no pauses."]
    return []


def _traces(segment: _Segment, warnings: list[str]) -> Iterator[tuple[Trace, datetime | None]]:
    labels = [name_and_unit(column.name) for column in segment.columns]
    units = [_unescaped(segment.tag("Y_Unit_Label", i)) for i in range(len(labels))]
    names = unique(
        column.name if units[i] not in ("", unit) else name or f"ch{i}"
        for i, (column, (name, unit)) in enumerate(zip(segment.columns, labels, strict=True))
    )
    x, stamped = segment.columns[0].cells, np.zeros(0, bool)
    for i, column in enumerate(segment.columns):
        if i == 0 or column.name == "X_Value":
            x, stamped = column.cells, ~np.isnan(column.cells)
            continue
        if (dimension := segment.tag("X_Dimension", i)).lower() not in ("", "time"):
            raise SpectraError(f"{column.name} against {dimension}")
        length = len(np.trim_zeros(~np.isnan(column.cells), "b"))
        trace = Trace(names[i], units[i] or labels[i][1], column.cells[:length])
        step = segment.tag("Delta_X", i).replace(",", ".")
        if not length:
            warnings.append(f"Left out {column.name}, which has no samples.")
        elif stamped.any() and not segment.has_own_step(i):
            rows = np.flatnonzero(stamped[:length])
            if len(rows) < length:
                warnings.append("Left out the rows that have no X value.")
            restarts = np.flatnonzero((np.diff(x[rows]) < 0) & (x[rows][1:] == x[rows][:1])) + 1
            for part in filter(len, np.split(rows, restarts)):
                yield replace(trace, values=trace.values[part], time=x[part]), segment.stamp(i)
        elif not step:
            raise InputError(f"{column.name} has neither an X column nor a Delta_X.")
        else:
            trace.rate_hz, doubts = rate_of_step(step)
            trace.start_s = _start(segment.tag("X0", i))
            warnings += doubts
            yield trace, segment.stamp(i)


def _start(x0: str) -> float:
    with suppress(ValueError):
        if np.isfinite(seconds := float(x0.replace(",", ".") or 0)):
            return seconds
    raise InputError(f"its first time, X0 = {x0[:40]!r}, is not a number.")


def _place(trace: Trace, before: Trace, since: timedelta | None) -> bool:
    """Move a trace after the one `before`, unless its X values run on. False if that is a guess.

    Its stamp, `since` the first, comes from the computer's clock: only a clear pause counts.
    """
    (start, _), (first, last) = trace.span, before.span
    if start > last:
        return True
    step = 1 / trace.rate_hz if trace.rate_hz else (last - first) / max(len(before.values) - 1, 1)
    stamped = start + (since.total_seconds() if since else 0)
    new = stamped if stamped > last + 2.5 * step or len(trace.values) == 1 else last + step
    new = new if new > last else last + (step or 1)
    if trace.time is None and len(trace.values) > 1:
        trace.start_s = new
    else:
        steps = round((new - last) / step) * step if len(trace.values) > 1 and step else new - last
        trace.time = (np.zeros(1) if trace.time is None else trace.time - start) + last + steps
    return stamped > first
