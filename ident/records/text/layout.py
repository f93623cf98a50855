"""The layout of a table of text cells, found from its first rows and applied to any others."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ident.arrays import Array
from ident.errors import InputError
from ident.records.clock.stamp_shapes import as_bytes
from ident.records.limits import check_shape
from ident.records.names import final_names
from ident.records.options import Options
from ident.records.table import Column, Labels, NoNumbersError, Table
from ident.records.text.column_kinds import Profile, profile_of, with_decimals
from ident.records.text.dialect import SPACE
from ident.records.text.header import Row, find_labels, first_data_row, is_row_key
from ident.records.text.numerals import numbers
from ident.records.text.preamble import is_statement
from ident.text import counted

Block = tuple[Array, Sequence[Sequence[str]]]
"""Line numbers, and the cells of those lines column by column."""

SUMMARY = re.compile(r"\W*(grand )?(totals?|sum|summe|gesamt|average|mean|min|max)\b", re.I)

BY_COLUMN = "If each column is a channel, say so with --channels-in columns."


@dataclass(frozen=True)
class Layout:
    """The index of the first row of data, and each column's (name, unit) and profile."""

    start: int
    labels: list[tuple[str, str]]
    profiles: list[Profile]
    warnings: list[str]
    doubt: str = ""

    @property
    def decimal(self) -> str:
        """The decimal mark of the first column that shows one."""
        return next((p.decimal for p in self.profiles if p.kind == "number" and p.decimal), "")

    def table(self, blocks: Iterable[Block]) -> Table:
        """The table that these blocks of cells make. Columns of text are set apart."""
        names = final_names([name for name, _ in self.labels])
        parts: dict[int, list[Array]] = {
            i: [] for i, profile in enumerate(self.profiles) if profile.kind != "text"
        }
        texts: dict[int, Labels | None] = {i: Labels() for i in range(len(names)) if i not in parts}
        unreadable: Counter[int] = Counter()
        examples: dict[int, str] = {}
        all_lines = []
        for lines, cells in blocks:
            all_lines.append(lines)
            for i, labels in texts.items():
                texts[i] = labels if labels and labels.extend(cells[i]) else None
            for i, part in parts.items():
                profile = self.profiles[i]
                if profile.kind == "stamp":
                    part.append(as_bytes(cells[i]))
                    continue
                values, bad = numbers(cells[i], profile.decimal, profile.suffix)
                part.append(values)
                if bad:
                    unreadable[i] += len(bad)
                    examples.setdefault(i, f"{cells[i][bad[0]][:30]!r} at row {lines[bad[0]]}")
        if not all_lines:
            raise NoNumbersError
        table = Table([], list(self.warnings), lines=np.concatenate(all_lines), doubt=self.doubt)
        for i, (name, unit) in enumerate(self.labels):
            if i not in parts:
                table.text_columns[names[i]] = texts[i]
                continue
            cells_read = np.concatenate(parts.pop(i))
            column = Column(names[i], unit or self.profiles[i].suffix, cells_read, bool(name))
            if unreadable[i]:
                column.warnings.append(
                    f"Took {counted(unreadable[i], 'unreadable cell')} of {names[i]} as missing, "
                    f"first {examples[i]}."
                )
            if name or self.profiles[i].kind != "blank" or not np.isnan(cells_read).all():
                table.columns.append(column)
        return table


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of cells in the later half of the rows; the larger in a tie."""
    filled = [row for row in rows if any(row)]
    widths = Counter(len(row) for row in filled[len(filled) // 2 :])
    return max(widths, key=lambda width: (widths[width], width), default=0)


def find_layout(
    rows: Sequence[Row],
    above: Sequence[Sequence[Row]],
    later: Sequence[Row],
    separator: str,
    options: Options,
) -> Layout:
    """The layout of a table that begins with `rows`, whose cells are stripped.

    Args:
        above: Ways to read the same rows as a header, in order of preference.
        later: A sample of the rows further down.
    """
    valued = [row for row in rows if any(re.search(r"\d", cell) for cell in row)]
    body = [*valued[len(valued) // 2 :], *later]
    width = usual_width([*body, *body])  # doubled, so that its later half is the whole body
    check_shape(1, width)
    profiles = [profile_of(cells) for cells in _columns(body, width)]
    start = first_data_row(rows, profiles) if body else None
    start = start if options.header_rows is None else options.header_rows
    if start is None or start >= len(rows):
        advice = f" in its first {len(rows)} lines. Give --header-rows" if later else ""
        raise NoNumbersError(f"there are no rows of numbers{advice}.")
    body = [*rows[start:], *later]
    used = [i for i, p in enumerate(profiles) if p.kind != "blank"] or [0]
    headers = [_aligned(form[:start], body, profiles, separator) for form in above]
    if separator != SPACE:
        nearest = next((row for row in reversed(headers[0]) if any(row)), [])
        width = max(width, len(nearest))
        check_shape(1, width)
    columns = _columns(body, width)
    readings = [find_labels(header, used, width) for header in headers]
    labels = next((found for found in readings if any(map(any, found))), readings[0])
    profiles = [profile_of(cells, name) for cells, (name, _) in zip(columns, labels, strict=True)]
    labels = [  # an oscilloscope's settings may follow the names, above no data
        ("", "")
        if profile.kind == "blank" and (is_statement(label[0]) or is_row_key(label[0]))
        else label
        for label, profile in zip(labels, profiles, strict=True)
    ]
    names = final_names([name for name, _ in labels])
    profiles, warnings = with_decimals(profiles, columns, names, separator, options.decimal)
    titled, nameless = any(map(any, headers[0])), sum(not labels[i][0] for i in used)
    if titled and not any(name for name, _ in labels):
        warnings.append("No line above the data names every column, so they are numbered.")
    doubt = ""
    unclear = nameless == len(used) or (nameless and separator == SPACE)
    if titled and unclear and len(used) > 1 and not options.channels_in:
        doubt = f"its header was not understood: no line names the {len(used)} columns. {BY_COLUMN}"
    return Layout(start, labels, profiles, warnings, doubt)


def _columns(rows: Sequence[Row], width: int) -> list[list[str]]:
    return [[row[i] for row in rows if i < len(row)] for i in range(width)]


def _aligned(
    header: Sequence[Row], body: Sequence[Row], profiles: Sequence[Profile], separator: str
) -> Sequence[Row]:
    """`header` with a cell added where it is one short for a known reason."""
    needed = max((i + 1 for i, p in enumerate(profiles) if p.kind != "blank"), default=0)
    if not header or not 1 < len(header[-1]) < needed:
        return header
    firsts = [row[0] for row in body[:5] if row]
    stamps = [i for i, profile in enumerate(profiles) if profile.kind == "stamp"]
    one_short = len(header[-1]) == needed - 1
    if one_short and separator == SPACE and len(stamps) == 2:
        return [[*row[: stamps[1]], "", *row[stamps[1] :]] for row in header]
    numbered = firsts == [str(i + 1) for i in range(len(firsts))]
    pointless = not any("." in cell for row in body for cell in row[bool(stamps) :])
    if separator == "," and pointless:
        raise InputError(
            f"the header names {len(header[-1])} columns but the rows have {needed}. If commas "
            "are both separator and decimal mark, save the file with semicolons."
        )
    return [["row", *row] for row in header] if one_short and numbered else header
