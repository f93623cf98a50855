import itertools
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from ident import InputError, Record, read_record
from ident.cli.main import main
from ident.records import RowReader, streams

RECORD = Record(
    np.arange(4) / 2, np.arange(12).reshape(4, 3) ** 2, ["f1", "f2", "v"], ["Hz", "Hz", "V"]
)


@pytest.mark.parametrize(
    ("wanted", "names"),
    [
        ("v,f1", ("v", "f1")),
        ("f*", ("f1", "f2")),
        ("1-2", ("f2", "v")),
        ([2, "F1"], ("v", "f1")),
        ("v [V]", ("v",)),
        (0, ("f1",)),
    ],
)
def test_select(wanted, names):
    chosen = read_record(RECORD, channels=wanted)
    assert chosen.names == names
    np.testing.assert_array_equal(chosen.values, RECORD.to_frame()[list(names)])


def test_between_frame_and_pickle():
    part = pickle.loads(pickle.dumps(RECORD.between(0.5, 1)))
    assert (part.duration_s, part.rate_hz) == (0.5, 2)
    np.testing.assert_array_equal(read_record(part.to_frame()).values, RECORD.values[1:3])


@pytest.mark.parametrize(
    ("time", "values", "cause"),
    [
        ([0, 0], [1, 2], "does not increase"),
        ([0, np.nan], [1, 2], "missing"),
        ([0, 1], [1, 2, 3], "one row a time"),
        ([0, 1], [1, np.inf], "infinite"),
        ([0, 1], [1j, 2], "real numbers"),
        ([], [], "no samples"),
    ],
)
def test_validation(time, values, cause):
    with pytest.raises(InputError, match=cause):
        Record(time, values)


def test_reading_text_loads_no_heavy_library(save):
    code = (
        "import sys, ident; ident.read_record(sys.argv[1]);"
        "print({'pandas', 'scipy', 'pyarrow'} & set(sys.modules))"
    )
    path = save("time,a\n2024-03-14 12:00,1\n2024-03-14 12:01,3\n")
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True) == "set()\n"


def test_inspect_standard_input():
    text = "t,a [g],b\n0,1,\n0.5,3,\n1.5,5,\n"
    result = CliRunner().invoke(main, ["inspect", "-", "--json"], input=text)
    shown = json.loads(result.stdout)
    assert (shown["samples"], shown["rate_hz"], shown["duration_s"]) == (3, 2, 1.5)
    assert shown["channels"] == [
        {"name": "a", "unit": "g", "valid": 3, "mean": 3, "sd": 2},
        {"name": "b", "unit": "", "valid": 0, "mean": None, "sd": None},
    ]
    assert shown["warnings"] == ["Found 1 empty channel: b."]
    table = CliRunner().invoke(main, ["inspect", "-", "--to", "0.5"], input=text)
    assert "2 samples at 2 Hz (even)" in table.stdout


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--channels", "z"], "--channels 'z' matches none of a"),
        (["--time", "z"], "--time 'z'"),
        (["--rate", "nan"], "--rate must be"),
        (["--encoding", "zip"], "--encoding 'zip'"),
        (["--timezone", "Mars"], "--timezone 'Mars'"),
    ],
)
def test_inspect_bad_options(save, flags, cause):
    path = save("time,a\n2024-03-14 12:00,1\n2024-03-14 12:01,3\n")
    result = CliRunner().invoke(main, ["inspect", str(path), *flags])
    assert result.exit_code == 2
    assert cause in result.stderr


@pytest.mark.parametrize(
    "stamps",
    [
        ["7", "8", "9", "10", "11"],
        ["23:59:57", "23:59:58", "23:59:59", "00:00:00", "00:00:01"],
        [f"01/02/2024 23:59:5{i}" for i in (7, 8, 9)] + [f"02/02/2024 00:00:0{i}" for i in (0, 1)],
        [str(1710414000000 + 1000 * i) for i in range(5)],
    ],
)
def test_rows_of_a_stream_equal_the_whole_file(save, stamps):
    cells = ["1,5;", "2,25;", "0,5;", "4;3,5", ";1"]
    lines = ["Logger 4", "time;a [V];b", *map(";".join, zip(stamps, cells, strict=True))]
    reader = RowReader(lines[:5])
    stream = [*lines[reader.header_lines : 5], "# note", "x;1;2", "1;2;3;4", "9", "", *lines[5:]]
    rows = [row for line in stream if (row := reader.parse(line + "\r\n"))]
    whole = read_record(save("\n".join(lines)))
    assert (reader.names, reader.units, reader.garbled) == (whole.names, whole.units, 3)
    np.testing.assert_array_equal([time for time, _ in rows], whole.time)
    np.testing.assert_array_equal([values for _, values in rows], whole.values)


def test_stream_with_a_rate_keeps_the_place_of_a_garbled_row():
    reader = RowReader(["a,b", "1,2", "4,3"], rate_hz=2, channels="b")
    first, garbled, last = map(reader.parse, ["1,2", "1,2,3", "5,6"])
    assert (first[0], garbled, last[0], last[1].tolist()) == (0, None, 1, [6])


def test_a_record_is_cut_at_the_same_stamp_as_its_file(save):
    hours = [f"2024-03-31 {hour:02}:00" for hour in (0, 1, 3, 4, 5, 6)]
    path = save("time,a\n" + "".join(f"{stamp},{i % 2}\n" for i, stamp in enumerate(hours)))
    for source in (path, read_record(path, timezone="Europe/Paris")):
        part = read_record(
            source, start=hours[3], stop="01/04/2024 00:00", day_first=True, timezone="Europe/Paris"
        )
        assert part.time.tolist() == [3 * 3600, 4 * 3600, 5 * 3600]


def test_a_stream_names_the_columns_it_leaves_out():
    reader = RowReader(["time,a,site", "0,1,north", "1,3,north"])
    assert reader.warnings == ("Left out 1 column of text: site.",)


def test_a_stream_of_hhmmss_runs_on_past_midnight():
    seconds = [*range(86390, 86410), *range(90000, 200000, 3600)]
    lines = ["time,a", *(f"{s // 3600 % 24:02}{s // 60 % 60:02}{s % 60:02},1" for s in seconds)]
    reader = RowReader(lines[:21])
    assert [reader.parse(line)[0] + 86390 for line in lines[1:]] == seconds


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_growing_file_may_be_cut_at_any_byte(save, monkeypatch, encoding):
    values = [float(-(i % 7) - 1) for i in range(50)]
    data = "".join(f"{x}\r\n" for x in ["a", *values]).replace("-", "\u2212").encode(encoding)
    path = save(data[:-60])
    rest = iter(data[-60:])

    def grow(_seconds):
        with path.open("ab") as file:
            file.write(bytes([next(rest)]))

    monkeypatch.setattr(streams.time, "sleep", grow)
    rows = itertools.islice(streams.Stream(path, follow=True, rate_hz=1), len(values))
    assert [(time, *row) for time, row in rows] == list(enumerate(values))
