"""Text as oscilloscopes, loggers and historians lay it out."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ident import InputError, read_record
from ident.records.clock.rates import rate_of_step
from ident.records.streams import Stream

N = 120
VALUES = np.round(np.random.default_rng(3).normal([1.5, -0.7, 3.2], 0.05, (N, 3)), 4)
TAGS = ("FT101.PV", "PT202.PV", "TT303.PV")


def rows(form, step=0.004):
    return "".join(
        form.format(i=i, n=i + 1, t=i * step, a=a, b=b) + "\n" for i, (a, b, _) in enumerate(VALUES)
    )


def beside(notes, form):
    lines = rows(form).splitlines()
    notes = [*notes, *[",,"] * N]
    return "".join(line.replace("@", note) + "\n" for line, note in zip(lines, notes, strict=False))


TEK = ["Record Length,1.2e+02,", "Sample Interval,4e-03,", ",,", "Source,CH1,", "Vertical Units,V,"]
AB, CH = ("a", "b"), ("CH1", "CH2")
STATED = {
    "comment": ("# Sample\xa0rate: 250\xa0Hz\na,b\n" + rows("{a},{b}"), AB),
    "kilohertz": ("Sampling rate [kHz];0,25\na;b\n" + rows("{a};{b}").replace(".", ","), AB),
    "milliseconds": ("dt = 4 ms\na\tb\n" + rows("{a}\t{b}"), AB),
    "in a sentence": ("Run 4, fs=250Hz, 2 channels\na,b\n" + rows("{a},{b}"), AB),
    "unit in the key": ("sample_period_us,4000\na,b\n" + rows("{a},{b}"), AB),
    "below the names": ("a,b\nSample rate,250\n" + rows("{a},{b}"), AB),
    "value on the next line": ("names:\na\tb\ndt:\n0.004\ndata:\n" + rows("{a}\t{b}"), AB),
    "no key": ("run.acq\n4 msec/sample\n2 channels\na\tb\n" + rows("{a}\t{b}"), AB),
    "packets": ("// Update Rate: 250.0Hz\nPacketCounter\ta\tb\n" + rows("{n}\t{a}\t{b}"), AB),
    "counter": ("Scan rate: 250\nSample,a,b\n" + rows("{n},{a},{b}"), AB),
    "ticks": ("# ODR = 250 Hz\ntimestamp,a,b\n" + rows("{t:.0f},{a},{b}", 4000), AB),
    "coarse stamps": ("Sample rate: 250 Hz\ntime,a,b\n" + rows("{t:.1f},{a},{b}"), AB),
    "unnamed time": ("# fs = 250\n" + rows("{t:.3f} {a} {b}"), ("ch1", "ch2")),
    "as many words as columns": ("dt= 0.004\n" + rows("{a} {b}"), ("ch0", "ch1")),
    "rigol": ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1e-01,4e-03\n"
              + rows("{i},{a},{b},"), CH),
    "rigol, newer": ("CH1,CH2,t0 =-1.0e-01, tInc = 4.0e-03,\n" + rows("{a},{b},,"), CH),
    "rigol, older": ("X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows("{t:.3e},{a},{b},"), CH),
    "keysight": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+.4E},{a},{b}"), ("1", "2")),
    "picoscope": ("Time,a,b\n(ms),(V),(V)\n\n" + rows("{t},{a},{b}", 4), AB),
    "tektronix": (
        "Model,MSO2024\nFirmware Version,1.25\n\nPoint Format,Y,\nHorizontal Units,S,\n"
        "Sample Interval,0.004,\nRecord Length,120,\nProbe Attenuation,10,10\nVertical Units,V,V\n"
        "Vertical Offset,0,0\nLabel,,\nTIME,CH1,CH2\n" + rows("{t:.3e},{a},{b}"),
        CH,
    ),
    "tektronix, older": (beside(TEK, "@,{t:.6f},{a},,@,{t:.6f},{b},"), ("CH1", "CH1_2")),
    "quoted": (beside(TEK, "@,{t:.6f},{a},,@,{t:.6f},{b}").replace(",", '","')
               .replace("\n", '"\n"').join('""')[:-2], ("CH1", "CH1_2")),
    "siglent": (
        "Record Length,120,,Source,CH1,CH2\nSample Interval,CH1:0.004,,Second,Volt,Volt\n"
        + beside(["Vertical Unit,CH1:V,"], "@,{t:.5f},{a},{b}"),
        CH,
    ),
    "siglent, newer": (
        "Record Length,Analog:120\nSample Interval,CH1:4E-03 CH2:4E-03\n"
        "Vertical Units,CH1:V,CH2:V\nSource,CH1,CH2\nSecond,Value,Value\n"
        + rows("{t:.5f},{a},{b}"),
        CH,
    ),
    "lecroy": (
        "LECROYWR8254,1234,Waveform\nSegments,1,SegmentSize,120\nSegment,TrigTime,TimeSince\n"
        "#1,14-Mar-2024 10:00:00,0\nTime,a,b\n" + rows("{t:.3f},{a},{b}"),
        AB,
    ),
    "yokogawa": (
        '"Header Size",9\n"Model Name","DL850"\n"Comment",""\n"BlockNumber",1,1\n'
        '"TraceName","CH1","CH2"\n"BlockSize",120,120\n"Date","2024/03/14","2024/03/14"\n'
        '"Time","10:00:00.00","10:00:00.00"\n"VUnit","V","V"\n"SampleRate",250.0,250.0\n'
        '"HResolution",4.0E-03,4.0E-03\n"HOffset",0.0E+00,0.0E+00\n"HUnit","s","s"\n\n'
        + rows(",{a},{b}"),
        CH,
    ),
    "catman": (
        "HBM_CATMAN_DATAFILE_40\n\nCHANNELS: 3\n\nTime  1 - default sample rate\ta\tb\ns\tmm\tkN\n"
        + "\t".join(["T0 =14.03.2024 10:00:00"] * 3)
        + "\ndt =4 ms\tdt =4 ms\tdt =4 ms\n\n"
        + rows("{t:.3f}\t{a}\t{b}\t"),
        AB,
    ),
    "measurement computing": (
        '"Header size: 7"\n"Version: 2"\n"Sampling interval: 0.004"\n"Sampling rate: 250"\n'
        '"Sample count: 120"\n"Sample Number","a","b"\n' + rows('"{n}","{a}","{b}"'),
        AB,
    ),
    "merged names": ("time,Bus1,\n,a,b\n" + rows("{t:.3f},{a},{b}"), ("Bus1 a", "Bus1 b")),
    "a clock each": ("t1,a,t2,b\n" + rows("{t:.3f},{a},{t:.3f},{b}"), AB),
    "two clocks": ("time,uptime_ms,a,b\n" + rows("{t:.3f},{i}00,{a},{b}"), AB),
}  # fmt: skip


@pytest.mark.parametrize("layout", STATED)
def test_the_rate_and_names_come_from_the_header(save, layout):
    text, names = STATED[layout]
    record = read_record(path := save(text))
    assert (record.names, record.rate_hz) == (names, pytest.approx(250))
    np.testing.assert_array_equal(record.values, VALUES[:, :2])
    times, values = zip(*Stream(path), strict=True)
    np.testing.assert_allclose(times, record.time, atol=1e-9)
    np.testing.assert_array_equal(values, record.values)


def test_a_time_column_outranks_a_stated_rate_with_a_warning(save):
    record = read_record(save("Sample rate: 250 Hz\ntime,a,b\n" + rows("{i},{a},{b}")))
    assert record.rate_hz == 1 and "gives 250 Hz" in record.warnings[0]


def test_units_and_start_from_the_header(save):
    record = read_record(save(STATED["rigol"][0]))
    assert (record.units, record.time[0]) == (("Volt", "Volt"), -0.1)
    for layout in ("yokogawa", "tektronix", "tektronix, older"):
        assert read_record(save(STATED[layout][0])).units == ("V", "V")


@pytest.mark.parametrize(
    "header",
    [
        "Heart rate: 60",
        "Line frequency: 50 Hz",
        "dt: 2024-03-14",
        "width = 4",
        "FS: 10 V",
        "FS = 2 g",
    ],
)
def test_other_numbers_in_a_header_are_no_rate(save, header):
    with pytest.raises(InputError, match="no time column"):
        read_record(save(f"{header}\na,b\n" + rows("{a},{b}")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Some logger\nformat 7 of 9 blocks\n" + rows("{a} {b} {b}"), "not understood"),
        ("Sample rate,100,10\n\nx,a,b\n" + rows("{a},{a},{b}"), "several rates"),
        ("Frequency (Hz),dB\n" + rows("{t},{a}", 0.5), "no time series"),
        ("freq,dB\n" + rows("{t},{a}", 0.5), "no time series"),
    ],
)
def test_a_rate_is_not_advised_for_a_table_that_is_not_understood(save, text, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read_record(save(text))
    assert "--rate" not in str(refusal.value)


@pytest.mark.parametrize(
    ("step", "rate_hz"),
    [
        ("0.000391", 2560),
        ("0.000605", 51200 / 31),
        ("0.0333", 30),
        ("0.003", 1000 / 3),
        (".0100", 100),
    ],
)
def test_rounded_steps(step, rate_hz):
    assert rate_of_step(step)[0] == pytest.approx(rate_hz, rel=1e-12)


@pytest.mark.parametrize(
    "header", ["Number of points: 803\ndt = 0.02 s\n", "Sampling Freq(Hz) 50Hz\n"]
)
def test_wrapped_samples_are_one_channel(save, rng, header):
    x = rng.normal(size=803)
    x = np.round(x if "803" in header else np.convolve(x, np.ones(20), "same"), 3)
    body = "".join("".join(f"{v:9.3f}" for v in x[i : i + 8]) + "\n" for i in range(0, 803, 8))
    record = read_record(save(header + body))
    assert record.rate_hz == 50
    np.testing.assert_array_equal(record.values, x[:, None])


def test_like_channels_are_not_taken_for_wrapped_samples(save, rng):
    for noise in (1e-3, 0.3, 1, 3):
        values = np.cumsum(rng.normal(size=(300, 1)), axis=0) + noise * rng.normal(size=(300, 5))
        np.savetxt(path := save(""), values)
        assert read_record(path, rate_hz=1).values.shape == (300, 5)


def long_frame(order, tags=TAGS):
    frame = pd.DataFrame(VALUES, columns=list(tags)).assign(time=np.arange(N) * 2.0)
    frame = frame.melt("time", var_name="tag")
    if order in ("staggered", "jittered"):
        frame["time"] += np.repeat([0, 0.6, 1.3], N)
    if order == "jittered":
        frame["time"] += np.r_[np.zeros(N), np.random.default_rng(0).uniform(0, 0.05, 2 * N)].round(
            3
        )
    if order == "shuffled":
        return frame.sample(frac=1, random_state=0)
    return (
        frame if order == "blocks" else frame.sort_values("time", ascending=order != "newest first")
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "order", ["interleaved", "blocks", "staggered", "jittered", "newest first", "shuffled"]
)
@pytest.mark.parametrize("tags", [TAGS, (17, 4, 230), ("101", "FT7", "12B")])
@pytest.mark.parametrize(
    "header", [["time", "tag", "value"], ["Timestamp", "SensorID", "Acc"], False]
)
def test_long_tables(save, order, tags, header):
    if not header and (
        order == "shuffled" or "FT7" in tags or (order, tags[0]) == ("newest first", 17)
    ):
        header = ["time", "channel", "y"]
    frame = long_frame(order, tags)
    if header and header[0] == "Timestamp":
        frame["time"] = pd.Timestamp("2024-03-14") + pd.to_timedelta(frame["time"], "s").dt.round(
            "ms"
        )
    record = read_record(save(frame.to_csv(index=False, header=header)))
    assert record.step_s == 2
    chosen = [next(x for x in record.names if x.endswith(str(tag))) for tag in tags]
    np.testing.assert_array_equal(record.select(chosen).values, VALUES)


@pytest.mark.parametrize(
    ("good", "bad"), [("Good", "Bad Input"), (192, 0), (0, 2147483648), (True, False)]
)
def test_quality_and_units_in_a_long_table(save, good, bad):
    frame = long_frame("blocks").assign(Quality=good, Units=np.repeat(["l/s", "bar", "K"], N))
    frame.loc[N + 7, "Quality"] = bad
    frame.insert(0, "id", np.arange(3 * N))
    for source in (frame, save(frame.to_csv(index=False))):
        record = read_record(source)
        assert (record.names, record.units) == (TAGS, ("l/s", "bar", "K"))
        assert np.argwhere(np.isnan(record.values)).tolist() == [[7, 1]]
        assert not np.isnan(read_record(source, clean=False).values).any()


def test_long_tables_with_two_tags_two_values_or_two_rates(save):
    frame = long_frame("interleaved")
    both = pd.concat([frame.assign(device="n"), frame.assign(device="s")]).sort_values("time")
    assert read_record(both, channels="TT* s").values[:, 0].tolist() == VALUES[:, 2].tolist()
    several = frame.rename(columns={"value": "f"}).assign(v=-frame["value"])
    assert read_record(several, channels="FT*").names == ("FT101.PV f", "FT101.PV v")
    thinned = frame[(frame["tag"] != TAGS[0]) | (frame["time"] % 10 == 0)]
    assert read_record(thinned).summary()["channels"][0]["valid"] == N / 5
    assert read_record(thinned, channels=TAGS[0]).step_s == 10
    for order in ("interleaved", "blocks"):
        path = save(long_frame(order).to_csv(index=False))
        assert Stream(path).names == TAGS
        np.testing.assert_array_equal(read_record(path, rate_hz=5).values, VALUES)


@pytest.mark.parametrize(
    ("column", "tags"), [("id", (3, 5, 8)), ("sensor", (3, 5, 8)), ("Ort", TAGS)]
)
def test_tags_that_report_at_random_times(rng, column, tags):
    frame = long_frame("blocks", tags).rename(columns={"tag": column})
    frame["time"] = np.sort(rng.uniform(0, 100, (3, N))).ravel()
    record = read_record(frame.sort_values("time").infer_objects())
    for tag, expected in zip(tags, VALUES.T, strict=True):
        chosen = record.select(f"*{tag}").values[:, 0]
        np.testing.assert_array_equal(chosen[~np.isnan(chosen)], expected)


def test_wide_tables_are_not_taken_for_long_ones(rng):
    wide = {"time": np.arange(N) / 10, "value": VALUES[:, 0]}
    for other in (
        {"phase": np.repeat(["warm", "run"], N // 2)},
        {"frame": np.arange(N) % 4},
        {"sensor": rng.integers(500, 510, N)},
        {"valve": rng.choice(["open", "shut"], N)},
        {"label": np.where(np.arange(N) % 50 < 40, "normal", "fault")},
        {"type": rng.choice(["measured", "estimated"], N)},
        {"id": np.ones(N)},
    ):
        assert read_record(wide | other).values.shape[0] == N
    for other in (
        {"frac": np.arange(N) % 10, "time": np.arange(N) // 10},
        {"run": np.arange(N) // 60, "time": np.arange(N) % 60},
    ):
        with pytest.raises(InputError, match="other values"):
            read_record(wide | other)


@pytest.mark.parametrize(
    "name", ["T", "T1", "T_room", "t_in", "h", "s", "SOC", "T [K]", "period [s]"]
)
def test_a_rising_signal_is_no_second_clock(name):
    time = np.arange(N) / 10
    record = read_record({"time": time, "u": VALUES[:, 0], name: 20 - np.exp(-time / 15)})
    assert len(record.names) == 2


@pytest.mark.parametrize("name", ["seconds_elapsed", "GPS time", "t_ms", "millis", "run [s]"])
def test_a_second_clock_is_no_signal(rng, name):
    time = np.arange(N) / 10 + rng.normal(0, 1e-3, N)
    assert read_record({"time": time, name: 1000 * time + 7, "u": VALUES[:, 0]}).names == ("u",)


def test_each_channel_takes_the_clock_to_its_left(save):
    lines = [
        f"{i / 10},{a},{f'{i / 5},{b}' if i < 60 else ','}\n" for i, (a, b, _) in enumerate(VALUES)
    ]
    record = read_record(save("Time 1,a,Time 2,b\n" + "".join(lines)))
    np.testing.assert_array_equal(record.values[:, 0], VALUES[:, 0])
    np.testing.assert_array_equal(record.values[::2, 1], VALUES[:60, 1])


@pytest.mark.parametrize(("unit", "step"), [("ms", 4), ("us", 4000), ("ns", 4_000_000)])
@pytest.mark.parametrize("first", [0, 45_001, 112_574_307, 1_234_567_891])
def test_a_bare_timestamp_is_doubted(save, unit, step, first):
    path = save(
        "timestamp,a\n" + "".join(f"{first + i * step},{x}\n" for i, x in enumerate(VALUES[:, 0]))
    )
    assert read_record(path, time_unit=unit).rate_hz == pytest.approx(250)
    if (first, unit) != (1_234_567_891, "ms"):  # which is a plausible Unix time
        assert any("--time-unit" in warning for warning in read_record(path).warnings)


@pytest.mark.parametrize("first", ["2024-03-14T10:00:00,about 1,2", "\n2024-03-14T10:00:00,?!,2"])
def test_a_bad_cell_does_not_lose_the_first_row(save, first):
    later = "".join(f"2024-03-14T10:00:{i:02},{i % 3},{i % 5}\n" for i in range(1, 40))
    record = read_record(save(f"time,a,b\n{first}\n{later}"))
    assert (len(record.time), record.values[0, 1]) == (40, 2)


PIECES = [*"019,;.-=: \t\n\n\n", "dt", "fs", "e9", "ms", "tag", "value", "time", "NPTS", "Unit"]


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.data())
def test_any_edit_of_a_layout_is_read_or_refused(data):
    long = long_frame("interleaved").to_csv(index=False)
    text = data.draw(st.sampled_from([long, *(text for text, _ in STATED.values())]))[:900]
    for _ in range(3):
        at, cut = data.draw(st.integers(0, 300)), data.draw(st.integers(0, 9))
        text = text[:at] + data.draw(st.sampled_from(PIECES)) + text[at + cut :]
    try:
        record = read_record(io.StringIO(text))
    except InputError as error:
        assert str(error).startswith("stream: ")
    else:
        assert (np.diff(record.time) > 0).all()
