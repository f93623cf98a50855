"""One channel written several samples to a line, as strong-motion and Fortran programs do."""

import re
from collections.abc import Sequence

import numpy as np

from ident.records.limits import check_shape
from ident.records.table import Column
from ident.records.text.lines import line_blocks, line_start
from ident.records.text.numerals import number, numbers
from ident.text import counted


def is_wrapped(rows: Sequence[Sequence[str]], lines: int, samples: int | None) -> bool:
    """Whether unnamed columns are really one channel, from their first `rows` of `lines` in all.

    Either the header's count of `samples` fills the lines, or the values run on from the end of a
    line to the start of the next as they do along a line, and far better than down a column.
    """
    width = len(rows[0]) if rows else 0
    if width < 2 or lines < 3:
        return False
    if samples and (lines - 2) * width < samples <= lines * width:
        return True
    values = np.array([[*map(number, row)] for row in rows if len(row) == width], float)
    if len(values) < 20 or np.isnan(values).any():
        return False
    along = np.abs(np.diff(values.ravel())[: -width + 1]).reshape(-1, width).mean(axis=0)
    down = np.abs(np.diff(values, axis=0)).mean(axis=0)
    return bool(along.max() < 1.5 * along.min() and along.max() < 0.75 * down.min())


def wrapped_column(data: bytes, skipped: int, decimal: str = ".") -> Column:
    """All the numbers below the first `skipped` lines. A minus sign may touch the number before."""
    parts, unreadable, example = [np.empty(0)], 0, ""
    for text, _ in line_blocks(data, line_start(data, skipped), len(data), 1):
        text = re.sub(r"-(?<=[\d.]-)", " -", text.replace(";", " ").replace('"', " "))
        cells = (text if decimal == "," else text.replace(",", " ")).split()
        values, bad = numbers(cells, decimal, "")
        parts.append(values)
        check_shape(sum(map(len, parts)), 1)
        unreadable, example = unreadable + len(bad), example or "".join(cells[i] for i in bad[:1])
    note = f"Took {counted(unreadable, 'unreadable cell')} as missing, first {example[:30]!r}."
    return Column("ch0", "", np.concatenate(parts), False, warnings=[note] * bool(unreadable))
