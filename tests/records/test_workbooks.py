"""Workbooks, written here byte by byte, give the numbers and times that a spreadsheet shows."""

import io
import struct
import zipfile
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pytest

from ident import InputError, read_record

VALUES = np.round(np.random.default_rng(1).normal(5, 1, 12), 3).tolist()
DATE, CLOCK, STAMP, DURATION = FORMATS = 14, 21, 22, 46  # Excel's built-in number formats
MARCH_14 = 45365  # of 2024, in Excel's days


class Typed(NamedTuple):
    days: float
    format: int


def zipped(members):
    held = io.BytesIO()
    with zipfile.ZipFile(held, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return held.getvalue()


def xlsx(sheets, extra="", from_1904=False):
    def cell(value, at):
        if isinstance(value, str):
            return f'<c r="{at}" t="inlineStr"><is><t>{value}</t></is></c>'
        if isinstance(value, Typed):
            return f'<c r="{at}" s="{FORMATS.index(value.format) + 1}"><v>{value.days}</v></c>'
        return f'<c r="{at}"><v>{value}</v></c>'

    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    members, listed, related = {}, "", ""
    for n, (name, rows) in enumerate(sheets.items(), 1):
        listed += f'<sheet name="{name}" sheetId="{n}" r:id="r{n}"/>'
        related += f'<Relationship Id="r{n}" Type="{kind}/worksheet" '
        related += f'Target="worksheets/sheet{n}.xml"/>'
        body = "".join(
            f'<row r="{i}">'
            + "".join(cell(v, f"{c}{i}") for c, v in zip("BCD", row, strict=False))
            + "</row>"
            for i, row in enumerate(rows, 1)
        )
        sheet = f"<worksheet><sheetData>{body}{extra}</sheetData></worksheet>"
        members[f"xl/worksheets/sheet{n}.xml"] = sheet
    root = f'<Relationship Id="r" Type="{kind}/officeDocument" Target="xl/workbook.xml"/>'
    styles = "".join(f'<xf numFmtId="{number}"/>' for number in (0, *FORMATS))
    about = f'<workbookPr date1904="{from_1904:d}"/><sheets>{listed}</sheets>'
    members["_rels/.rels"] = f"<Relationships>{root}</Relationships>"
    members["xl/_rels/workbook.xml.rels"] = f"<Relationships>{related}</Relationships>"
    members["xl/styles.xml"] = f"<styleSheet><cellXfs>{styles}</cellXfs></styleSheet>"
    members["xl/workbook.xml"] = f'<workbook xmlns:r="{kind}">{about}</workbook>'
    return zipped(members)


def xls(sheets):
    """One sheet of BIFF8 records, as the only stream of a compound file."""
    ((name, rows),) = sheets.items()

    def record(code, data=b""):
        return struct.pack("<HH", code, len(data)) + data

    def begin(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def cell(value, i, j):
        if isinstance(value, str):
            return record(0x204, struct.pack("<4HB", i, j, 0, len(value), 0) + value.encode())
        typed = isinstance(value, Typed)
        style, number = (FORMATS.index(value.format) + 1, value.days) if typed else (0, value)
        return record(0x203, struct.pack("<3Hd", i, j, style, number))

    def entry(title, kind, child, start, size):
        text = f"{title}\0".encode("utf-16-le")
        return struct.pack("<64sHBB3i36xiQ", text, len(text), kind, 1, -1, -1, child, start, size)

    end = record(0x0A)
    head = begin(5) + b"".join(record(0xE0, struct.pack("<2H16x", 0, x)) for x in (0, *FORMATS))
    sheet_at = len(head) + 12 + len(name) + len(end)
    head += record(0x85, struct.pack("<I2xBB", sheet_at, len(name), 0) + name.encode()) + end
    cells = b"".join(cell(v, i, j) for i, row in enumerate(rows) for j, v in enumerate(row))
    stream = (head + begin(0x10) + cells + end).ljust(4096, b"\0")
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H6x10i", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    chains = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    folder = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, len(stream))
    return (
        header.ljust(512, b"\xff") + chains.ljust(512, b"\xff") + folder.ljust(512, b"\0") + stream
    )


def ods(sheets, extra=""):
    ((name, rows),) = sheets.items()

    def cell(value):
        kind, content = "float", f'office:value="{value}">'
        if isinstance(value, str):
            kind, content = "string", f"><text:p>{value}</text:p>"
        elif isinstance(value, Typed) and value.format in (DATE, STAMP):
            stamp = datetime(1899, 12, 30) + timedelta(seconds=round(value.days * 86400, 3))
            text = (stamp.date() if value.format == DATE else stamp).isoformat()
            kind, content = "date", f'office:date-value="{text}">'
        elif isinstance(value, Typed):
            minutes, seconds = divmod(round(value.days * 86400, 3), 60)
            text = f"PT{minutes // 60:02.0f}H{minutes % 60:02.0f}M{seconds:06.3f}S"
            kind, content = "time", f'office:time-value="{text}">'
        return f'<table:table-cell office:value-type="{kind}" {content}</table:table-cell>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    table = f'<table:table table:name="{name}">{body}{extra}</table:table>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f"<office:spreadsheet>{table}</office:spreadsheet>",
        }
    )


def timed(first_day, step_s, form):
    rows = [[Typed(first_day + i * step_s / 86400, form), x] for i, x in enumerate(VALUES)]
    return {"run": [["time", "a [g]"], *rows]}


def check(content, step_s, origin):
    record = read_record(io.BytesIO(content))
    assert (record.names, record.units, record.origin) == (("a",), ("g",), origin)
    assert (record.values[:, 0].tolist(), record.warnings) == (VALUES, ())
    np.testing.assert_allclose(record.time, step_s * np.arange(12), atol=1e-9)


@pytest.mark.parametrize("write", [xlsx, xls, ods])
class TestEachFormat:
    def test_numbers(self, write):
        rows = [[i / 4, x] for i, x in enumerate(VALUES)]
        check(write({"run": [["time", "a [g]"], *rows]}), 0.25, None)

    @pytest.mark.parametrize(
        ("first_day", "step_s", "form", "origin"),
        [
            (MARCH_14, 86400, DATE, "2024-03-14T00:00:00"),
            (MARCH_14 + 86398 / 86400, 0.5, STAMP, "2024-03-14T23:59:58"),
            (MARCH_14 + 0.5, 1 / 30, STAMP, "2024-03-14T12:00:00"),
            (0, 0.02, CLOCK, "00:00:00"),
            (86398 / 86400, 0.5, CLOCK, "23:59:58"),
            (0, 6 * 3600, CLOCK, "00:00:00"),
            (0, 7 * 86400, CLOCK, "00:00:00"),
            (0.5, 6 * 3600, DURATION, "12:00:00"),
        ],
    )
    def test_cells_typed_as_time(self, write, first_day, step_s, form, origin):
        check(write(timed(first_day, step_s, form)), step_s, origin)

    def test_a_date_beside_a_time(self, write):
        days = [divmod(MARCH_14 + 0.75 + i / 24, 1) for i in range(12)]
        rows = [
            [Typed(d, DATE), Typed(t, CLOCK), x] for (d, t), x in zip(days, VALUES, strict=True)
        ]
        check(write({"run": [["Date", "Time", "a [g]"], *rows]}), 3600, "2024-03-14T18:00:00")


def test_the_calendars_of_1900_and_1904():
    check(xlsx(timed(1, 86400, DATE)), 86400, "1900-01-01T00:00:00")
    check(xlsx(timed(MARCH_14 - 1462, 60, STAMP), from_1904=True), 60, "2024-03-14T00:00:00")
    check(xlsx(timed(0.75, 3600, CLOCK), from_1904=True), 3600, "18:00:00")


def test_the_first_sheet_with_a_table_is_read(save):
    rows = [["Run 4"], [], ["time", "a"], *enumerate(VALUES)]
    other = [["t", "z"], [0, 4], [1, 2]]
    path = save(xlsx({"notes": [["About"]], "blank": [], "run": rows, "other": other}), "book.xlsx")
    record = read_record(path)
    assert (record.names, record.values[:, 0].tolist()) == (("a",), VALUES)
    assert "--sheet" in record.warnings[0]
    assert read_record(path, sheet="other").names == ("z",)
    with pytest.raises(InputError, match=r"--sheet 'rum' .*Did you mean 'run'"):
        read_record(path, sheet="rum")


def test_one_far_cell_is_refused():
    far = '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
    empty = (
        '<table:table-row table:number-rows-repeated="20000"><table:table-cell/></table:table-row>'
    )
    last = '<table:table-cell table:number-columns-repeated="1000"/>'
    last += '<table:table-cell office:value-type="float" office:value="1"/>'
    for content in (
        xlsx({"run": [[1]]}, far),
        ods({"run": []}, f"{empty}<table:table-row>{last}</table:table-row>"),
    ):
        with pytest.raises(InputError, match="beyond the limit"):
            read_record(io.BytesIO(content))


@pytest.mark.parametrize("write", [xlsx, xls, ods])
def test_a_cut_off_workbook_shows_no_panic(capfd, write):
    data = write({"run": [["time", "a"], *enumerate(VALUES)]})
    for length in range(8, len(data.rstrip(b"\0")) - 30, 97):
        with pytest.raises(InputError):
            read_record(io.BytesIO(data[:length]))
    assert capfd.readouterr().err == ""


def test_merged_header_cells(save):
    rows = [["time", "Bus1"], ["", "F", "V"], *([i, x, -x] for i, x in enumerate(VALUES))]
    assert read_record(save(xlsx({"run": rows}))).names == ("Bus1 F", "Bus1 V")
