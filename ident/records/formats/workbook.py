"""Excel and OpenDocument workbooks."""

import io
import os
import re
import threading
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from ident.errors import InputError
from ident.records.formats.file import File
from ident.records.limits import MAX_BOXED_CELLS
from ident.records.names import positions
from ident.records.options import Options
from ident.records.table import NoNumbersError, Table
from ident.records.text.cells import cells_table
from ident.text import listing

_STANDARD_ERROR = threading.Lock()
_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_DURATION = re.compile(r"PT(\d{1,6})H(\d\d?)M(\d\d?(?:\.\d+)?)S")
"""How an OpenDocument time of 24 hours or more arrives."""


def recognise(file: File) -> bool:
    return file.data.startswith(b"\xd0\xcf\x11\xe0") or not _PARTS.isdisjoint(file.members)


def read(file: File, options: Options) -> Table:
    """The chosen sheet, or else the first that holds a table of numbers."""
    with _panics_unseen():
        return _first_table(file.data, options)


@contextmanager
def _panics_unseen() -> Iterator[None]:
    """The library is in Rust, which prints to standard error before it raises on a damaged file."""
    with _STANDARD_ERROR, Path(os.devnull).open("wb") as nowhere, ExitStack() as undo:
        with suppress(OSError):  # there may be no standard error
            kept = os.dup(2)
            undo.callback(os.close, kept)
            undo.callback(os.dup2, kept, 2)
            os.dup2(nowhere.fileno(), 2)
        try:
            yield
        except BaseException as error:
            if type(error).__name__ != "PanicException":
                raise
            raise InputError("the workbook is cut off or damaged.") from None


def _first_table(data: bytes, options: Options) -> Table:
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        _check_extent(data)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = names = book.sheet_names
    if options.sheet is not None:
        sheets = [names[positions(options.sheet, names, (), "--sheet")[0]]]
    failure, small = InputError("it has no sheets."), None
    for name in sheets:
        rows = _rows(book.get_sheet_by_name(name))
        try:
            table = cells_table(rows, options)
        except NoNumbersError as error:
            failure = InputError(f"sheet {name}: {error}")
            continue
        except InputError as error:
            raise InputError(f"sheet {name}: {error}") from None
        if len(sheets) > 1:
            table.warnings.append(f"Read sheet {name} of {listing(names)}; --sheet picks another.")
        if len(table) >= 5:
            return table
        small = small or table
    if small is None:
        raise failure
    return small


def sheet_cells(data: bytes) -> dict[str, list[list[str]]]:
    """Every sheet's cells as text, by the sheet's name."""
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        _check_extent(data)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return {name: _rows(book.get_sheet_by_name(name)) for name in book.sheet_names}


def _rows(sheet: Any) -> list[list[Any]]:
    """A sheet's cells as text, from A1 on so that rows keep their numbers."""
    if sheet.end:
        _check_cells(sheet.end[0] + 1, sheet.end[1] + 1)
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    clocks = {i for row in rows for i, cell in enumerate(row) if isinstance(cell, time)}
    for row in rows:
        for i in clocks:
            row[i] = _elapsed(row[i])
        row[:] = map(_text, row)
    return rows


def _elapsed(cell: Any) -> Any:
    """A cell among times of day, as a duration if it has run past 24 hours.

    It then arrives as a date in the first year of Excel's calendar, whose 1900 is a leap year.
    """
    if isinstance(cell, date) and cell.year in (1900, 1904):
        moment = datetime.fromisoformat(cell.isoformat())
        if cell.year == 1904:
            return moment - datetime(1904, 1, 1)
        return moment - datetime(1899, 12, 31 if cell.month < 3 else 30)
    return cell


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # never like 1.234
    if isinstance(cell, str) and (parts := _DURATION.fullmatch(cell)):
        cell = timedelta(hours=int(parts[1]), minutes=int(parts[2]), seconds=float(parts[3]))
    if isinstance(cell, timedelta):
        return f"{cell.days} days {(datetime.min + cell % timedelta(days=1)).time()}"
    return str(cell)


def _check_extent(data: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far cell can make it vast."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
                continue
            rows = columns = 0
            with archive.open(name) as sheet:
                while block := sheet.read(1 << 22):
                    letters = set(re.findall(rb'c r="([A-Z]{1,3})\d', block))
                    rows = max([rows, *map(int, re.findall(rb'row r="(\d{1,9})"', block))])
                    columns = max([columns, *map(_column_number, letters)])
            _check_cells(rows, columns)


def _check_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_BOXED_CELLS:
        raise InputError(
            f"a sheet spans {rows * columns:,} cells, beyond the limit of "
            f"{MAX_BOXED_CELLS:,}. Save it as CSV."
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
