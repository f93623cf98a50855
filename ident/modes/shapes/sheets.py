"""Small tables of names and numbers, as people write them: geometries, and lists of modes.

`read_record` is for long columns of numbers against time, and drops text. These tables are mostly
text, so they share only its decoding, splitting and numerals.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ident.errors import InputError
from ident.records.formats import workbook
from ident.records.formats.file import File
from ident.records.text.dialect import COMMENT, SPACE, is_remark, split
from ident.records.text.encoding import decode_text
from ident.records.text.numerals import number
from ident.records.vocabulary import name_and_unit, tidy

Rows = list[tuple[int, list[str]]]
"""Each row's line number and cells."""
_TITLE_ROWS = 5
IsHeader = Callable[[Sequence[str]], bool]


@dataclass(frozen=True)
class Sheet:
    """One table. Its `header` is empty if it has none, and every row is as wide as the widest."""

    source: str
    header: list[str]
    rows: Rows

    def columns(self, pattern: str) -> list[int]:
        """The columns whose `key` is matched by a regular expression."""
        return [i for i, cell in enumerate(self.header) if re.fullmatch(pattern, key(cell))]

    def column(self, pattern: str) -> int | None:
        return next(iter(self.columns(pattern)), None)

    def texts(self, column: int | None) -> list[str]:
        return ["" if column is None else cells[column] for _, cells in self.rows]

    def numbers(self, column: int | None) -> list[float]:
        """NaN where a cell is blank, or there is no such column."""
        values = [number(text.rstrip("%° ")) for text in self.texts(column)]
        for row, value in enumerate(values):
            if value is None or math.isinf(value):
                raise self.fault(row, f"{self.texts(column)[row]!r} is not a number")
        return [value for value in values if value is not None]

    def fault(self, row: int, what: str) -> InputError:
        return InputError(f"{self.source}, row {self.rows[row][0]}: {what}")


def key(cell: str) -> str:
    """A header cell in lower case, without its unit, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name_and_unit(cell)[0].casefold())


def read_sheets(source: Any, is_header: IsHeader) -> list[Sheet]:
    """The tables of a text file, a workbook or a DataFrame. Each header row starts another."""
    if hasattr(source, "to_csv"):
        named = source.index.name is not None or source.index.dtype.kind not in "iu"
        rows = _text_rows(source.to_csv(index=named), is_header)
        return list(_tables("the table", rows, is_header))
    file = File(Path(source).read_bytes(), str(source))
    if file.data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return [x for name, rows in _worksheets(file) for x in _tables(name, rows, is_header)]
    text = decode_text(file.data)
    if "\0" in text:
        raise InputError(f"{source} is not a table of text, a workbook or a universal file")
    return list(_tables(file.name, _text_rows(text, is_header), is_header))


def _worksheets(file: File) -> list[tuple[str, Rows]]:
    try:
        sheets = workbook.sheet_cells(file.data)
    except InputError:
        raise
    except Exception as error:  # the reader has an error class for each kind of damage
        raise InputError(f"{file.name} cannot be read as a workbook: {error}") from None
    return [(f"{file.name}, sheet {name}", list(enumerate(x, 1))) for name, x in sheets.items()]


def _text_rows(text: str, is_header: IsHeader) -> Rows:
    """Remarks are left out, unless they hold a header."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    lines = [(n, line) for n, line in lines if not re.match(r'"?sep=.', line)]
    plain = [line for _, line in lines if not is_remark(line)]
    common = [x for x in ";\t,|" if 2 * sum(x in line for line in plain) > len(plain)]
    spaced = (line.lstrip("#% ").split() for _, line in lines[:10] if "," not in line)
    if common == [","] and any(len(cells) > 2 and is_header(cells) for cells in spaced):
        common = []  # decimal commas between spaces
    rows = []
    for n, line in lines:
        bare = COMMENT.sub("", line, count=1) if COMMENT.match(line) else line
        cells = split(bare, common[0] if common else SPACE)
        if not is_remark(line) or is_header(cells):
            rows.append((n, cells))
    return rows


def _tables(source: str, rows: Rows, is_header: IsHeader) -> Iterator[Sheet]:
    """A row of one cell is a title, and so are a few rows above the first header."""
    blocks: list[tuple[list[str], Rows]] = [([], [])]
    for n, given in rows:
        cells = [tidy(cell) for cell in given]
        while cells and not cells[-1]:
            cells.pop()
        if is_header(cells):
            blocks.append((cells, []))
        elif sum(map(bool, cells)) > 1 or (cells and number(cells[0]) is not None):
            blocks[-1][1].append((n, cells))
    titled = len(blocks) > 1 and len(blocks[0][1]) <= _TITLE_ROWS
    for header, body in blocks[titled:]:
        if body:
            width = max(len(header), *(len(cells) for _, cells in body))
            yield Sheet(source, header, [(n, x + [""] * (width - len(x))) for n, x in body])
