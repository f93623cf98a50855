import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ident import InputError, Record, read_record
from ident.records.streams import Stream

START = datetime(2024, 3, 14, 11, 59, 50)
MOMENTS = [START + timedelta(seconds=2 * i) for i in range(20)]
DATED = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%M:%S.%f",
    "%Y/%m/%d %H:%M:%S",
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%Y %H:%M:%S",
    "%d %B %Y %H:%M:%S",
    "%a %b %d %H:%M:%S %Y",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M%S",
    "%Y-%m-%d_%H-%M-%S",
]


def read(stamps, header="time", **options):
    rows = "".join(f"{stamp},{np.sin(i * i):.4f}\n" for i, stamp in enumerate(stamps))
    return read_record(io.StringIO(f"{header},x\n{rows}"), **options)


def written(form, moments=MOMENTS):
    return [moment.strftime(form) for moment in moments]


@pytest.mark.parametrize(
    ("header", "form"),
    [
        *(("time", form) for form in DATED),
        ("when", '"%b %d, %Y %H:%M:%S"'),
        ("when", "%d/%m/%y %H:%M:%S"),
        ("date,time", "%d.%m.%Y,%H:%M:%S"),
        ("time,date", "%H:%M:%S,%Y-%m-%d"),
        ("Year,Month,Day,Hour,Minute,Second", "%Y,%m,%d,%H,%M,%S"),
    ],
)
def test_stamp_forms(header, form):
    record = read(written(form), header)
    assert (record.origin, record.names) == (START.isoformat(), ("x",))
    np.testing.assert_array_equal(record.time, 2 * np.arange(20))


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(
    st.datetimes(datetime(1980, 1, 1), datetime(2090, 1, 1)),
    st.lists(st.integers(1, 200_000), min_size=1, max_size=6),
    st.sampled_from(DATED),
)
def test_any_stamps_round_trip(start, steps, form):
    seconds = np.cumsum([0, *steps])
    moments = [start.replace(microsecond=0) + timedelta(seconds=int(s)) for s in seconds]
    record = read(written(form, moments), day_first=not form.startswith("%m"), timezone="UTC")
    np.testing.assert_allclose(record.time, seconds, atol=0.2)
    assert record.origin == moments[0].replace(tzinfo=UTC).isoformat()


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_epoch(scale):
    record = read([int(m.replace(tzinfo=UTC).timestamp()) * scale for m in MOMENTS])
    assert (record.origin, record.step_s, record.time[0]) == ("2024-03-14T11:59:50+00:00", 2, 0)


@pytest.mark.parametrize("digits", [6, 8, 11])
def test_spreadsheet_serials(digits):
    record = read([f"{(m - datetime(1899, 12, 30)) / timedelta(1):.{digits}f}" for m in MOMENTS])
    assert record.step_s == 2
    assert abs(datetime.fromisoformat(record.origin) - START) < timedelta(seconds=0.1)


def test_numbers_that_spell_a_time():
    assert read(written("%H%M%S")).duration_s == 38
    by_hour = read([f"2024-03-{14 + i // 24},{i % 24}" for i in range(50)], "date,hour")
    assert (by_hour.step_s, by_hour.duration_s) == (3600, 49 * 3600)


def test_shuffled_rows_are_sorted_but_noise_is_not_time(rng):
    assert read(rng.permutation(40)).step_s == 1
    with pytest.raises(InputError, match="goes back"):
        read(rng.normal(size=40))


def test_seconds_of_the_day_are_not_serials():
    record = read(45000 + np.arange(20) / 10)
    assert (record.time[0], record.rate_hz) == (45000, 10)
    assert "--time-unit d" in record.warnings[0]


@pytest.mark.parametrize(
    ("header", "options", "step"),
    [
        ("Time (h)", {}, 3600),
        ("time_ms", {}, 1e-3),
        ("Zeit [min]", {}, 60),
        ("seconds", {}, 1),
        ("t", {"time_unit": "d"}, 86400),
        ("k", {"time": "k"}, 1),
    ],
)
def test_time_units(header, options, step):
    np.testing.assert_allclose(read(range(5, 25), header, **options).time, np.arange(5, 25) * step)


def test_a_row_counter_or_a_temperature_is_not_time():
    for header, cells in (("sample", range(20)), ("T", 20 - np.exp(-np.arange(20) / 3))):
        with pytest.raises(InputError, match="--rate"):
            read(cells, header)


def test_day_and_month_are_never_guessed_silently():
    days = [f"{day:02}/02/2024" for day in range(1, 9)]
    with pytest.raises(InputError, match=r"01/02/2024.*--day-first"):
        read(days)
    assert read(days, day_first=True).step_s == 86400
    assert read(days, day_first=False).time[1] == 31 * 86400
    one_day = read([f"01/02/2024 10:00:0{i}" for i in range(5)])
    assert (one_day.origin, one_day.step_s) == ("10:00:00", 1)
    assert "--day-first" in one_day.warnings[0]
    midnight = read(["01/02/2024 23:59:59", "01/03/2024 00:00:00", "01/03/2024 00:00:01"])
    assert midnight.duration_s == 2
    assert "month first" in midnight.warnings[0]
    with pytest.raises(InputError, match="--month-first makes months above 12"):
        read(written("%d/%m/%Y %H:%M:%S"), day_first=False)


@pytest.mark.parametrize("night", [datetime(2024, 3, 30, 22), datetime(2024, 10, 26, 22)])
@pytest.mark.parametrize("minutes", [10, 60])
def test_clock_changes(night, minutes):
    steady = [night.replace(tzinfo=UTC) + timedelta(minutes=minutes * i) for i in range(40)]
    local = [moment.astimezone(ZoneInfo("Europe/Paris")) for moment in steady]
    naive = written("%Y-%m-%d %H:%M", local)
    with_offsets, told = read([m.isoformat() for m in local]), read(naive, timezone="Europe/Paris")
    noticed = read(naive)
    for record in (with_offsets, told, noticed):
        np.testing.assert_array_equal(record.time, np.arange(40) * minutes * 60)
    assert told.origin == with_offsets.origin == local[0].isoformat()
    assert "summer time" in noticed.warnings[0]


def test_an_hour_missing_on_another_night_is_a_gap():
    moments = [datetime(2024, 3, 20, 1, 30) + timedelta(minutes=m) for m in (0, 10, 20, 90, 100)]
    assert read(written("%Y-%m-%d %H:%M", moments)).duration_s == 6000


def test_times_of_day_run_over_midnight():
    record = read(["23:59:58", "23:59:59", "00:00:00", "00:00:01"], start="00:00:00")
    np.testing.assert_array_equal(record.time, [2, 3])


@pytest.mark.parametrize(
    ("start", "stop"),
    [
        (10, "14"),
        ("12:00:00", "12:00:04"),
        ("2024-03-14T12:00", "14 Mar 2024 12:00:04"),
        ("2024-03-14T11:00:00Z", "1710414004"),
    ],
)
def test_window(start, stop):
    record = read(written("%Y-%m-%dT%H:%M:%S+01:00"), start=start, stop=stop)
    np.testing.assert_array_equal(record.time, [10, 12, 14])


def test_bad_windows():
    for start, cause in (("soon", "--from 'soon'"), (99, "from 0 to 9 s"), ("2024-03-14", "date")):
        with pytest.raises(InputError, match=cause):
            read(range(10), start=start)


@pytest.mark.parametrize(("rate", "form"), [(30, ".3f"), (30, ".2f"), (256, ".3f"), (30, ".6g")])
def test_rounded_stamps_are_even(rate, form):
    index = np.delete(np.arange(4000), [50, 700, 701, 702])
    record = Record([float(f"{i / rate:{form}}") for i in index], index)
    assert record.rate_hz == rate
    np.testing.assert_allclose(record.time, index / rate, atol=1e-10)


def test_coarsely_rounded_and_sparse_grids(rng):
    assert Record(np.round(np.arange(600) / 60, 2), np.zeros(600)).rate_hz == 60
    for share in (0.3, 0.5, 0.9):
        time = np.flatnonzero(rng.random(2000) < share) * 0.5
        record = Record(time, time)
        assert record.step_s == 0.5
        np.testing.assert_array_equal(record.time, time)


@pytest.mark.parametrize("digits", [3, 12])
def test_jitter_is_kept(rng, digits):
    time = np.round(np.arange(500) / 30 + rng.uniform(-0.003, 0.003, 500), digits)
    record = Record(time, time)
    assert record.step_s is None
    np.testing.assert_array_equal(record.time, time)


def test_alternating_intervals_are_not_rounding():
    time = np.cumsum(np.tile([0.1, 0.13], 50))
    assert Record(time, time).step_s is None


def test_repeated_backward_and_wild_stamps():
    record = read([0, 1, 2, 2, 4, 3, 5, 9999, 7, 8, "?", 10, 11, 12])
    np.testing.assert_array_equal(record.time, [0, 1, 2, 3, 4, 5, 7, 8, 10, 11, 12])
    np.testing.assert_allclose(record.values[2:5, 0], np.sin([4, 25, 16]), atol=1e-4)
    assert [warning.split("row ")[-1] for warning in record.warnings] == [
        f"{row}." for row in (12, 9, 7, 5, 5)
    ]


def test_newest_first():
    record = read(written(DATED[0], MOMENTS[::-1]))
    assert (record.origin, record.time[0], record.values[-1, 0]) == (START.isoformat(), 0, 0)


def test_rows_that_share_a_time_fill_each_other():
    record = read_record(io.StringIO("t,a,b\n0,1,\n0,,2\n1,3,\n1,,4\n"))
    np.testing.assert_array_equal(record.values, [[1, 2], [3, 4]])


def test_runs_are_not_shuffled_together():
    with pytest.raises(InputError, match="goes back at row 52"):
        read([*range(50), *np.arange(50) + 0.5])
    coarse = np.repeat(written(DATED[0]), 5)
    with pytest.raises(InputError, match="--rate"):
        read(coarse)
    assert read(coarse, rate_hz=2.5).values.shape == (100, 1)
    split = [f"{stamp},{i % 5 * 200}" for i, stamp in enumerate(coarse)]
    assert read(split, "time,ms").step_s == 0.2


@pytest.mark.parametrize("mark", [":", "."])
def test_milliseconds_without_leading_zeros_are_told_from_short_decimals(mark, tmp_path):
    ticks = np.arange(0, 4000, 20)
    for name, fraction in (("unpadded", str), ("stripped", lambda x: f"{x:03}".rstrip("0") or "0")):
        rows = [f"12:00:0{t // 1000}{mark}{fraction(t % 1000)},{np.sin(t)}\n" for t in ticks]
        (tmp_path / name).write_text("time,f\n" + "".join(rows))
        record = read_record(tmp_path / name)
        assert record.time == pytest.approx(ticks / 1000)
        assert record.values[:, 0] == pytest.approx(np.sin(ticks))
        assert any("leading zeros" in x for x in record.warnings) == (name == "unpadded")
        assert read_record(tmp_path / name, time_unit="s").time == pytest.approx(record.time)
        assert [time for time, _ in Stream(tmp_path / name)] == pytest.approx(record.time)


@pytest.mark.parametrize("summed", [False, True])
def test_single_precision_times_are_even(rng, summed):
    steps = np.r_[0, np.full(4095, 1 / 1280)]
    time = np.cumsum(steps, dtype=np.float32 if summed else float).astype(np.float32)
    assert read_record({"time": time, "x": rng.normal(size=4096)}).step_s == 1 / 1280
