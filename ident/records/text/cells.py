"""Tables that arrive as rows of cells: worksheets, and text with a channel in each row."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from ident.records.clock.stamp_shapes import shape_of
from ident.records.options import Options
from ident.records.table import Table
from ident.records.text import preamble
from ident.records.text.header import Row
from ident.records.text.layout import SUMMARY, find_layout
from ident.records.text.numerals import number

TRANSPOSED = "Took each row for a channel; --channels-in columns reads it the other way."


def channels_in_rows(first_rows: Sequence[Row], count: int, options: Options) -> bool:
    """Whether a table of `count` rows lies on its side: wide, and with no row of names."""
    if options.channels_in:
        return options.channels_in == "rows"
    width = max(map(len, first_rows), default=0)
    if width < max(10, count + 2):
        return False
    wide = [row[2:50] for row in first_rows if sum(map(bool, row)) > width / 2]
    return bool(wide) and not any(2 * sum(map(_is_word, row)) > len(row) for row in wide)


def _is_word(cell: str) -> bool:
    return number(cell) is None and shape_of(cell) is None


def cells_table(rows: Sequence[Row], options: Options, separator: str = "") -> Table:
    """The table in `rows`, less totals at its end. `separator` hints at the decimal mark."""
    warnings = []
    if channels_in_rows(rows[:40], len(rows) - 1, options):
        longest = max(sum(map(bool, row)) for row in rows)
        series = [row for row in rows if sum(map(bool, row)) > min(2, longest - 1)]
        rows = list(zip_longest(*series, fillvalue=""))
        warnings += [] if options.channels_in else [TRANSPOSED]
    count = 300 + (options.header_rows or 0)
    head = [[cell.strip() for cell in row] for row in rows[:count]]
    later = [[cell.strip() for cell in row] for row in rows[count :: len(rows) // 300 + 1]]
    layout = find_layout(head, [head], later, separator, options)
    stop = len(rows)
    while stop > layout.start + 1:
        label = next((cell for cell in rows[stop - 1] if cell.strip()), "")
        if label and not (SUMMARY.match(label) and label not in rows[layout.start]):
            break
        warnings += [f"Left out the summary row {label[:30]!r}."] if label else []
        stop -= 1
    body = rows[layout.start : stop]
    columns = [[row[i] for row in body] for i in range(len(layout.labels))]
    layout = replace(layout, warnings=warnings + layout.warnings)
    table = layout.table([(np.arange(layout.start, stop) + 1, columns)])
    above = ["\t".join(row) for row in head[: layout.start]]
    preamble.apply(preamble.statements(above, "\t", layout.decimal), table)
    return table
