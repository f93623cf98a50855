"""Delimited text, however it is saved, gives the record of its clean twin."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ident import InputError, read_record
from ident.records import RowReader
from ident.records.text import delimited
from ident.records.text.encoding import decode_text

TIME = np.arange(30) / 10
VALUES = np.round(np.random.default_rng(0).normal([0, 1500], [2, 600], (30, 2)), 2)
BODY = "".join(f"{t},{a},{b}\n" for t, (a, b) in zip(TIME, VALUES, strict=True))
CLEAN = "time,température,power\n" + BODY
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def zipped(text):
    held = io.BytesIO()
    with zipfile.ZipFile(held, "w") as archive:
        archive.writestr("README.md", "about")
        archive.writestr("run/Thumbs.db", "")
        archive.writestr("run/data.csv", text)
    return held.getvalue()


def quoted(text, separator):
    return re.sub(rf"[^{separator}\n]+", lambda cell: f'"{cell[0]}"', text)


FORMS = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": quoted(CLEAN, ","),
    "decimal commas": GERMAN,
    "decimal commas between spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": quoted(GERMAN, ";").replace(";", ","),
    "thousands points": re.sub(r"(\d)(\d{3},)", r"\1.\2", GERMAN),
    "thousands spaces": re.sub(r"(\d)(\d{3},)", "\\1\u00a0\\2", GERMAN),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos end mark": CLEAN + "\x1a",
    "title": "Run 12, north hall\n\n" + CLEAN,
    "metadata": "Exported,2024-03-14\nRate,10\n30\n" + CLEAN,
    "long preamble": "".join(f"key {i}: value\n" for i in range(250)) + CLEAN,
    "settings by channel": "Time,12:00,12:00\nAxis,Time,Time\nEnd,,\n"
    + CLEAN.replace("time", "X_Value"),
    "row numbers": "".join(f"{i - 1 if i else ''},{row}\n" for i, row in enumerate(CLEAN.split())),
    "separator line": "sep=;\n" + GERMAN,
    "comments": "# a, b, c\n" + CLEAN.replace("\n1.0,", "\n# pause\n1.0,"),
    "header as comment": "# made today\n# " + CLEAN.replace(",", " "),
    "rule": CLEAN.replace("power\n", "power\n----------\n"),
    "group row": ",Hall,\n" + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in data only": "time,température,power\n" + BODY.replace("\n", ",\n"),
    "empty rows": CLEAN.replace("\n1.0,", "\n\n,,\n1.0,") + ",,\n\n" * 2000,
    "totals": CLEAN + "Total,1,2\n",
    "cut off": CLEAN + "3.0,1",
    "repeated header": CLEAN.replace("\n1.0,", "\ntime,température,power\n1.0,"),
    "notes": CLEAN.replace("\n", ',"two\nlines, here"\n').replace('"two\nlines, here"', "note", 1),
    "stray quotes": CLEAN.replace("\n", ',"open\n').replace('"open', "note", 1),
    "channels in rows": "\n".join(
        map(",".join, zip(*(line.split(",") for line in CLEAN.splitlines()), strict=True))
    ),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "bzip2, fastest": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_equals_clean_twin(save, form):
    record = read_record(save(FORMS[form]))
    assert record.names == ("température", "power")
    np.testing.assert_allclose(record.time, TIME, atol=1e-12)
    np.testing.assert_array_equal(record.values, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "t [s],f [Hz],P (kW)\n" + BODY,
        "t,f,P\ns,Hz,kW\n" + BODY,
        "t,f,P\n[s],[Hz],[kW]\n\n" + BODY,
        "TOA5,hall,CR1000,77,x\nTIMESTAMP,f,P\nTS,Hz,kW\n,Smp,Smp\n" + BODY,
        "t (s) f (Hz) P (kW)\n" + BODY.replace(",", " "),
        "t,f,P\n" + re.sub(r",(.*),(.*)", r",\1 Hz,\2kW", BODY),
    ],
)
def test_units(save, text):
    record = read_record(save(text))
    assert (record.names, record.units) == (("f", "P"), ("Hz", "kW"))
    np.testing.assert_array_equal(record.values, VALUES)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("", ("ch1", "ch2")),
        ("0,1,2\n", ("1", "2")),
        ("time,101,102\n", ("101", "102")),
        ("time,x[0],x[1]\n", ("x[0]", "x[1]")),
        ("time,a,a\n", ("a", "a_2")),
        (",a,b\n", ("a", "b")),
        ("Time,Bus,Bus\nT,F,VA\nsec,HZ,DEG\n12/31/1899,L1,L1\n", ("Bus F", "Bus VA")),
        (",north,south\ntime,x,x\n", ("north x", "south x")),
    ],
)
def test_names(save, header, names):
    record = read_record(save(header + BODY))
    assert record.names == names
    np.testing.assert_array_equal(record.values, VALUES)


@pytest.mark.parametrize("word", ["", "NaN", "NA", "n/a", "null", "-", "#N/A", "#DIV/0!", "Bad"])
def test_missing_in_the_first_row(save, word):
    record = read_record(save(f"time,a,b\n0,{word},5\n1,2,7\n2,3,4\n"))
    np.testing.assert_array_equal(record.values, [[np.nan, 5], [2, 7], [3, 4]])
    assert not record.warnings


def test_unreadable_cell_is_counted_and_placed(save):
    record = read_record(save("time,a,b\n0,oops,5\n1,2,7\n2,1_0,4\n3,1,1\n"))
    assert record.warnings == ("Took 2 unreadable cells of a as missing, first 'oops' at row 2.",)
    assert not read_record(record.source, channels="b").warnings


def test_rows_keep_their_place_when_only_the_rate_gives_time(save):
    single = read_record(save("x\n1,5\n\n2,25\n3\n"), rate_hz=1)
    np.testing.assert_array_equal(single.values[:, 0], [1.5, np.nan, 2.25, 3])
    garbled = read_record(save("x,y\n1,2\n3,4,5,6\n7,8\n9,1\n2,2\n"), rate_hz=1)
    np.testing.assert_array_equal(garbled.values[:, 0], [1, np.nan, 7, 9, 2])


def test_lone_column_of_decimal_commas(save):
    for text, options in (("1,5\n2,05\n", {}), ("1,5\n2,050\n", {"decimal": ","})):
        assert read_record(save(text), rate_hz=1, **options).values.tolist() == [[1.5], [2.05]]
    assert read_record(save("Run\n" + "".join(f"{i},7\n" for i in range(9)))).duration_s == 8


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("50,12\n49,98\n50,13\n", 2),
        ("50,12\n49,98\n50\n50,1\n49,9\n", 2),
        ("# a note\n50,12\n49,98\n50,13\n", 2),
        ("Run\n" + "".join(f"{i},12\n" for i in range(50, 59)), 2),
        ("hour,minute\n50,12\n49,98\n50,05\n", 1),
    ],
)
def test_lines_that_are_one_number_or_two_say_which_option_settles_it(save, text, columns):
    path = save(text)
    record = read_record(path, rate_hz=1)
    assert len(record.names) == columns
    assert "--decimal , reads one number" in record.warnings[0]
    assert record.warnings[0] in RowReader(text.splitlines(), rate_hz=1).warnings
    for decimal, first in ((",", [50.12]), (".", [50, 12])):
        settled = read_record(path, rate_hz=1, decimal=decimal)
        assert settled.values[0].tolist() == first
        assert not any("--decimal" in warning for warning in settled.warnings)


@pytest.mark.parametrize(
    ("header", "first"),
    [("a,b\n", [50, 12]), ("# a,b\n", [50, 12]), ("Run 4\na,b\n", [50, 12]), ("f\n", [50.12])],
)
def test_a_header_settles_one_number_or_two(save, header, first):
    record = read_record(save(header + "50,12\n49,98\n50,13\n"), rate_hz=1)
    assert (record.values[0].tolist(), record.warnings) == (first, ())


def test_whole_numbers_beside_stamps_are_no_fraction_of_a_second(save):
    record = read_record(save("time,a\n12:00:00,05\n12:00:01,12\n12:00:02,07\n"))
    assert (record.time.tolist(), record.values[:, 0].tolist()) == ([0, 1, 2], [5, 12, 7])


def test_three_digits_after_a_comma(save):
    text = "time\tf\n0\t50,037\n1\t49,981\n2\t50,002\n"
    with pytest.raises(InputError, match=r"50,037 in f .* --decimal"):
        read_record(save(text))
    assert read_record(save(text), decimal=",").values[0, 0] == 50.037
    assert read_record(save(text), decimal=".").values[0, 0] == 50037
    by_custom = read_record(save(text.replace("\t", ";")))
    assert by_custom.values[0, 0] == 50.037
    assert "--decimal" in by_custom.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("time,a\n", "no rows of numbers"),
        ("some words\nand more words\n", "no rows of numbers"),
        ("time,a\n0,x\n1,y\n", "no column of numbers"),
        ('{"a": [1, 2],\n"b": [3, 4]}', "JSON"),
        ("a,b\n3,1\n1,2\n2,0\n", "--rate"),
        ("time,f\n0,50,03\n1,49,98\n2,50,01\n", "both separator and decimal"),
        (bytes(range(256)) * 4, "neither text nor"),
        (gzip.compress(CLEAN.encode())[:-20], "not a readable compressed"),
        (lzma.compress(CLEAN.encode())[:-20], "not a readable compressed"),
    ],
)
def test_refusal_names_file_and_cause(save, content, cause):
    with pytest.raises(InputError, match=rf"record\.csv: .*{cause}"):
        read_record(save(content))


def test_blocks_join_and_rows_keep_their_numbers(save, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_BYTES", 50)
    record = read_record(save(CLEAN + "3.0,?!,1\n"))
    np.testing.assert_array_equal(record.values[:-1], VALUES)
    assert "row 32" in record.warnings[0]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Время;Частота сети;Напряжение\n", "cp1251"),
        ("时间,温度,压力,频率\n", "gbk"),
        ("Zeit;Größe [°C];µm\n", "cp1252"),
        ("a = 1\n", "utf-32"),
    ],
)
def test_decode_text(text, encoding):
    assert decode_text(text.replace("\n", "\r\n").encode(encoding)) == text


def test_a_file_opened_as_text_is_not_decoded_twice(save):
    path = save(CLEAN.encode("cp1252"))
    with path.open(encoding="cp1252") as file:
        assert read_record(file, encoding="cp1252").names == ("température", "power")
    with path.open(encoding="utf-8") as file, pytest.raises(InputError, match="opened with"):
        read_record(file)


CELL = st.none() | st.floats(-1e12, 1e12) | st.integers(-(10**6), 10**6)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.lists(st.tuples(CELL, CELL), min_size=2, max_size=12),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), ("|", ".")]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["", "NaN", "NA"]),
    st.sampled_from([[], ["A title"], ["# note", ""]]),
)
def test_any_table_round_trips(rows, marks, ending, encoding, missing, title):
    separator, decimal = marks
    table = [("time", "a", "b"), *((i / 4, *row) for i, row in enumerate(rows))]
    lines = [separator.join(missing if c is None else str(c) for c in row) for row in table]
    data = ending.join(title + lines).replace(".", decimal).encode(encoding)
    record = read_record(io.BytesIO(data), clean=False)
    assert record.names == ("a", "b")
    np.testing.assert_array_equal(record.values, np.array(rows, float))


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    st.lists(st.sampled_from([*'019,;.-: \n\n"#/eé', "time", "2024-03-14", "12:00"]), max_size=40)
)
def test_any_text_is_read_or_refused(pieces):
    try:
        record = read_record(io.StringIO("".join(pieces)))
    except InputError as error:
        assert str(error).startswith("stream: ")
    else:
        assert (np.diff(record.time) > 0).all()
