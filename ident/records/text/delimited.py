"""Delimited text, read a block at a time so that memory follows the numbers and not the text."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from ident.errors import InputError
from ident.records.limits import MAX_BOXED_CELLS, check_shape
from ident.records.options import Options
from ident.records.table import Table
from ident.records.text import dialect, preamble
from ident.records.text.cells import cells_table, channels_in_rows
from ident.records.text.encoding import to_utf8
from ident.records.text.layout import BY_COLUMN, SUMMARY, Block, Layout, find_layout, usual_width
from ident.records.text.lines import first_lines, line_blocks, line_end, line_start, spread_lines
from ident.records.text.wrapped import is_wrapped, wrapped_column
from ident.text import counted

_BLOCK_BYTES = 1 << 21
_HEAD_LINES = 500
_REMARK_START = re.compile(r"\n[#%/`!]")


def text_table(data: bytes, options: Options) -> Table:
    """The table in a text file's bytes, with encoding, separator and header found as needed."""
    data, warnings = to_utf8(data, options.encoding)
    if not re.search(rb"\S", data):
        raise InputError("it is empty.")
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:4000])) > 0.05 * len(data[:4000]):
        raise InputError("it is neither text nor a known binary format.")
    if re.match(rb'\s*(\[?\s*\{\s*"|<\?xml|<!doctype|<html)', data[:200], re.IGNORECASE):
        raise InputError("it is JSON, XML or HTML, not a table. Save it as CSV.")
    check_shape(data.count(b"\n"), 1)
    head = first_lines(data, _HEAD_LINES + (options.header_rows or 0))
    later = spread_lines(
        data, sum(len(line.encode()) + 1 for line in head), min(len(head), _HEAD_LINES)
    )
    separator, doubts = dialect.find_separator([*head, *later], options)
    warnings += doubts
    first = [dialect.split(line, separator) for line in head[:40] if not dialect.is_remark(line)]
    if channels_in_rows(first, data.count(b"\n"), options):
        check_shape(max(map(len, first), default=0), data.count(b"\n") + 1, MAX_BOXED_CELLS)
        lines = [line for line in data.decode().split("\n") if not dialect.is_remark(line)]
        table = cells_table([dialect.split(line, separator) for line in lines], options, separator)
    else:
        table = _upright_table(
            data, head, text_layout(head, later, separator, options), separator, options
        )
    table.warnings[:0] = warnings
    return table


def _upright_table(
    data: bytes, head: list[str], layout: Layout, separator: str, options: Options
) -> Table:
    """A table whose rows follow each other in time, with the rate that its header states."""
    stated = preamble.statements(head[: layout.start], separator, layout.decimal)
    rows = [dialect.split(line.rstrip(f"{separator} "), separator) for line in head[layout.start :]]
    lines = data.count(b"\n", line_start(data, layout.start), len(data.rstrip())) + 1
    numbers_only = all(profile.kind in ("number", "blank") for profile in layout.profiles)
    unnamed = not any(name for name, _ in layout.labels) and not options.channels_in
    if unnamed and numbers_only and is_wrapped(rows, lines, preamble.sample_count(stated)):
        note = (
            f"Read the {len(rows[0])} numbers of each line as one channel; "
            "--channels-in columns makes each a channel."
        )
        table = Table([wrapped_column(data, layout.start, layout.decimal)], [note])
    else:
        check_shape(lines, len(layout.labels))
        splitter, warnings = Splitter(separator, layout), list[str]()
        table = layout.table(_blocks(data, splitter, warnings))
        table.warnings[:0] = warnings + splitter.warnings(len(table))
        if splitter.garbled and not options.channels_in:
            table.doubt = (
                f"row {splitter.garbled[0]} does not have the cells of the others. {BY_COLUMN}"
            )
    preamble.apply(stated, table)
    return table


def text_layout(
    head: Sequence[str], later: Sequence[str], separator: str, options: Options
) -> Layout:
    """The layout of text from its first lines. Its `start` counts lines."""

    def cells(line: str) -> list[str]:
        remark = dialect.is_remark(line)
        return [] if remark else [cell.strip() for cell in dialect.split(line, separator)]

    lines = ["#"] * len(head)
    for at, line in dialect.rows_of(head, separator):
        lines[at] = "" if at == 0 and line.lower().lstrip('"').startswith("sep=") else line
    rows = [cells(line) for line in lines]
    width = usual_width(rows)

    def heading(line: str) -> list[str]:
        if separator == dialect.SPACE and preamble.statements([line], separator, ""):
            return [line]  # its words name no columns, even if they are as many
        return [cell.strip() for cell in dialect.header_cells(line, separator, width)]

    plain = [[] if dialect.is_remark(line) else heading(line) for line in lines]
    commented = [
        heading(line[marker.end() :]) if (marker := dialect.COMMENT.match(line)) else []
        for line in lines
    ]
    commented = [row if len(row) == width else [] for row in commented]
    return find_layout(rows, [plain, commented], [*map(cells, later)], separator, options)


@dataclass
class Splitter:
    """Splits lines into a layout's columns, and counts those with too many or too few cells."""

    separator: str
    layout: Layout
    garbled: list[int] = field(default_factory=list)
    short: list[int] = field(default_factory=list)
    blank: list[int] = field(default_factory=list)

    def block(self, text: str, first_line: int) -> Block:
        """The cells of the rows in `text`, whose first line has this 1-based number."""
        lines = text.split("\n")
        columns = self._regular(text, lines)
        if columns is not None:
            return np.arange(first_line, first_line + len(lines)), columns
        width = len(self.layout.labels)
        needed = max(i + 1 for i, p in enumerate(self.layout.profiles) if p.kind != "blank")
        numbers, flat = [], []
        for at, line in dialect.rows_of(lines, self.separator):
            empty = not line.strip()
            if dialect.is_remark(line) or (empty and width > 1):
                continue
            row = dialect.split(line, self.separator)
            if empty:
                self.blank.append(first_line + at)
            elif "".join(row[width:]).strip() or (len(row) < needed and self.separator == " "):
                self.garbled.append(first_line + at)
                row = []
            elif len(row) < needed:
                self.short.append(first_line + at)
            numbers.append(first_line + at)
            flat += row[:width] + [""] * (width - len(row))
        return np.array(numbers, int), [flat[i::width] for i in range(width)]

    def _regular(self, text: str, lines: list[str]) -> list[list[str]] | None:
        """The columns of lines that all have the expected cells and nothing to unquote or skip."""
        width, separator = len(self.layout.labels), self.separator
        if '"' in text or "" in lines or _REMARK_START.search(f"\n{text}"):
            return None
        if separator == dialect.SPACE:
            regular = set(map(len, map(str.split, lines))) == {width}
            flat = text.split()
        else:
            regular = set(map(str.count, lines, repeat(separator))) == {width - 1}
            flat = text.replace("\n", separator).split(separator)
        return [flat[i::width] for i in range(width)] if regular else None

    def warnings(self, rows: int) -> list[str]:
        """A sentence for each kind of odd row. Too many garbled ones among `rows` are refused."""
        if len(self.garbled) > max(3, 0.2 * rows):
            raise InputError(
                f"{counted(len(self.garbled), 'row')} do not have the {len(self.layout.labels)} "
                f"cells of the others, first row {self.garbled[0]}. Check --separator."
            )
        return [
            f"{sentence.format(counted(len(lines), 'row'))}, first at row {lines[0]}."
            for sentence, lines in (
                ("Ignored the values of {} with the wrong number of cells", self.garbled),
                ("Took the absent last cells of {} as missing", self.short),
                ("Took {} left blank as missing", self.blank),
            )
            if lines
        ]


def _blocks(data: bytes, splitter: Splitter, warnings: list[str]) -> Iterator[Block]:
    position, line = line_start(data, splitter.layout.start), splitter.layout.start + 1
    stop = _body_end(data, position, splitter, warnings)
    blocks = (
        splitter.block(*lines) for lines in line_blocks(data, position, stop, line, _BLOCK_BYTES)
    )
    yield from (block for block in blocks if len(block[0]))


def _body_end(data: bytes, start: int, splitter: Splitter, warnings: list[str]) -> int:
    """Where the data end: before empty rows, totals, and a last line that was cut off."""
    stop, filler = len(data), f'{splitter.separator} \t"\n'.encode()
    while stop - 1000 > start and not data[stop - 1000 : stop].strip(filler):
        stop -= 1000
    stop = line_end(data, stop)
    while stop > start:
        begin = max(start, data.rfind(b"\n", start, stop) + 1)
        last = data[begin:stop].decode()
        before = data[data.rfind(b"\n", 0, max(begin - 1, 0)) + 1 : begin].decode()
        cells = [
            len(dialect.split(line.strip("\n"), splitter.separator)) for line in (last, before)
        ]
        if SUMMARY.match(last) and not SUMMARY.match(
            data[start : start + 40].decode(errors="ignore")
        ):
            warnings.append(f"Left out the summary row {last[:30]!r}.")
        elif last.strip(f'{splitter.separator} \t"'):
            if (
                stop < len(data)
                or begin == start
                or cells[0] >= min(cells[1], len(splitter.layout.labels))
            ):
                break
            warnings.append(f"Left out the last row, {last[:30]!r}, which is cut off.")
        stop = begin - 1
    return stop
