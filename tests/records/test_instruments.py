"""Records written by each format's own library come back, and damaged copies are refused."""

import io
import re
import struct
import subprocess
import sys
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from ident import InputError, read_record

START = "2024-03-14T10:00:00"


class Truth(NamedTuple):
    values: np.ndarray
    rate_hz: float


def drawn(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(40, 700), rng.integers(1, 5)
    rate_hz = rng.choice([20, 100, 256, 1024, 2560, 6000, 12800, 44100])
    return Truth(rng.integers(-30000, 30000, shape) / 32768, float(rate_hz))


def function_58(values, step, node=1, direction=3, **changes):
    import pyuff

    settings = dict(
        binary=0, func_type=1, rsp_node=node, rsp_dir=direction, ref_node=0, ref_dir=0,
        abscissa_spacing=1, abscissa_spec_data_type=17, ordinate_spec_data_type=12,
        orddenom_spec_data_type=0, ordinate_axis_units_lab="m/s^2", id3="14-Mar-24 10:00:00",
    )  # fmt: skip
    return pyuff.prepare_58(data=values, x=np.arange(len(values)) * step, **settings | changes)


def write_uff(path, datasets):
    import pyuff

    pyuff.UFF(str(path)).write_sets(datasets, "add")
    return path


def uff(path, truth, binary=0):
    columns = enumerate(truth.values.T, 1)
    write_uff(path, [function_58(x, 1 / truth.rate_hz, i, binary=binary) for i, x in columns])
    return "1+Z", "m/s^2", START


def uff_binary(path, truth):
    return uff(path, truth, binary=1)


def write_tdms(path, *segments):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(str(path)) as writer:
        for channels in segments:
            writer.write_segment([ChannelObject(*channel) for channel in channels])
    return path


def tdms(path, truth):
    about = dict(wf_increment=1 / truth.rate_hz, wf_start_time=np.datetime64(START, "us"))
    about |= dict(unit_string="g", wf_start_offset=0.0)
    parts = np.array_split(truth.values, 3)
    write_tdms(
        path, *([("run", f"ai{i}", x.copy(), about) for i, x in enumerate(p.T)] for p in parts)
    )
    return "ai0", "g", f"{START}+00:00"


def sound(kind, subtype):
    def write(path, truth):
        import soundfile

        soundfile.write(path, truth.values, int(truth.rate_hz), subtype, format=kind)
        return "ch0", "", None

    write.__name__ = f"{kind}_{subtype}"
    return write


def write_mseed(path, pieces, version=2):
    from pymseed import DataEncoding, MS3TraceList

    traces = MS3TraceList()
    for code, counts, rate_hz, start in pieces:
        whole = np.ascontiguousarray(counts, np.int32)
        traces.add_data(f"FDSN:XX_STA__H_N_{code}", whole, "i", rate_hz, starttime_str=f"{start}Z")
    layout = dict(max_record_length=512, encoding=DataEncoding.STEIM2, format_version=version)
    path.write_bytes(b"".join(traces.generate(**layout)))
    return path


def mseed_2(path, truth, version=2):
    columns = enumerate(truth.values.T * 32768)
    write_mseed(path, [(i, x, truth.rate_hz, START) for i, x in columns], version)
    return "XX.STA..HN0", "counts", f"{START}+00:00"


def mseed_3(path, truth):
    return mseed_2(path, truth, 3)


def netcdf_4(path, truth, engine="h5netcdf"):
    import xarray as xr

    time = np.arange(len(truth.values)) / truth.rate_hz
    columns = {f"v{i}": ("time", x, {"units": "V"}) for i, x in enumerate(truth.values.T)}
    dataset = xr.Dataset(columns, {"time": ("time", time, {"units": f"seconds since {START}Z"})})
    packing = dict(dtype="i2", scale_factor=1 / 32768, add_offset=0.0, _FillValue=-32768)
    dataset.to_netcdf(path, engine=engine, encoding=dict.fromkeys(columns, packing))
    return "v0", "V", f"{START}+00:00"


def netcdf_3(path, truth):
    return netcdf_4(path, truth, "scipy")


def lvm_segment(values, step, x=None, clock="10:00:00", x0=0.0, dimension="Time"):
    """Written from National Instruments' specification; `x` is one column or one a channel."""
    count = values.shape[1]
    paired = x is not None and x.ndim == 2
    tags = dict(Samples=len(values), Date="2024/03/14", Time=clock, Y_Unit_Label="g")
    tags |= dict(X_Dimension=dimension, X0=f"{x0:.16E}")
    tags["Delta_X"] = f"{step:.6f}" if step > 1e-4 else f"{step:.6E}"
    gap = "\t\t" if paired else "\t"
    lines = ["\t", f"Channels\t{count}"]
    lines += [f"{key}\t" + gap.join([str(value)] * count) + "\t" for key, value in tags.items()]
    names = ("\tX_Value\t" if paired else "\t").join(f"ai{i}" for i in range(count))
    lines += ["***End_of_Header***\t", f"X_Value\t{names}\tComment"]
    for k, row in enumerate(values):
        cells = [f"{v:.9f}" for v in row]
        if paired:
            lines.append("\t".join(f"{t:.6f}\t{v}" for t, v in zip(x[k], cells, strict=True)))
        else:
            lines.append("\t".join(["" if x is None else f"{x[k]:.6f}", *cells]))
    return "\r\n".join(lines) + "\r\n"


LVM = "LabVIEW Measurement\t\r\nWriter_Version\t2\r\nSeparator\tTab\r\n***End_of_Header***\t\r\n"


def lvm(path, truth):
    path.write_bytes((LVM + lvm_segment(truth.values, 1 / truth.rate_hz)).encode())
    return "ai0", "g", START


def peer(path, truth):
    x = truth.values[:, 0]
    lines = ["PEER NGA STRONG MOTION DATABASE RECORD", "Somewhere, 1/2/2000, Station 9, 180"]
    lines += ["ACCELERATION TIME SERIES IN UNITS OF G"]
    lines += [f"NPTS={len(x):7}, DT= {1 / truth.rate_hz:.5E} SEC"]
    lines += ["".join(f"{v:15.8E}" for v in x[i : i + 5]) for i in range(0, len(x), 5)]
    path.write_text("\n".join(lines) + "\n")
    return "acceleration", "g", None


SOUNDS = [("WAV", "PCM_16"), ("WAV", "FLOAT"), ("FLAC", "PCM_24"), ("RF64", "PCM_24")]
SOUNDS += [("W64", "PCM_32"), ("AIFF", "PCM_16"), ("WAVEX", "PCM_24")]
WRITERS = [uff, uff_binary, tdms, mseed_2, mseed_3, netcdf_4, netcdf_3, lvm, peer]
WRITERS += [sound(*kind) for kind in SOUNDS]
every_format = pytest.mark.parametrize("write", WRITERS, ids=lambda write: write.__name__)


@pytest.mark.slow
@every_format
def test_what_is_written_is_read(tmp_path, write):
    for seed in range(6):
        truth, path = drawn(seed), tmp_path / str(seed)
        name, unit, origin = write(path, truth)
        record = read_record(path, clean=False)
        expected = truth.values[:, :1] if write is peer else truth.values
        scale = 32768 if unit == "counts" else 1
        np.testing.assert_allclose(record.values, scale * expected, atol=1e-8)
        assert record.step_s and record.rate_hz == pytest.approx(truth.rate_hz, rel=1e-9)
        assert (record.names[0], record.units[0], record.origin) == (name, unit, origin)


@every_format
def test_a_cut_off_copy_is_refused_quietly(tmp_path, capfd, write):
    write(tmp_path / "whole", drawn(1))
    data = (tmp_path / "whole").read_bytes()
    for share in (0.02, 0.31, 0.62, 0.97):
        with pytest.raises(InputError):
            read_record(io.BytesIO(data[: int(share * len(data)) | 1].rstrip(b"\r\n")))
    assert capfd.readouterr() == ("", "")


@every_format
def test_a_corrupted_copy_is_read_or_refused_quietly(tmp_path, capfd, write):
    write(tmp_path / "whole", Truth(drawn(2).values[:60], 100.0))
    data, rng = np.fromfile(tmp_path / "whole", np.uint8), np.random.default_rng(0)
    refused = 0
    for _ in range(8 if write in (netcdf_4, netcdf_3) else 25):
        copy, at = data.copy(), int(len(data) * rng.random() ** 3)
        copy[at : at + 12] = rng.integers(0, 256, len(copy[at : at + 12]))
        try:
            assert (np.diff(read_record(io.BytesIO(copy.tobytes())).time) > 0).all()
        except InputError:
            refused += 1
    assert refused and capfd.readouterr() == ("", "")


def test_a_header_that_claims_too_much(tmp_path):
    truth = Truth(drawn(0).values[:50, :1], 100.0)
    claims = [
        (uff, b"        50         1", b"2000000000         1"),
        (peer, b"NPTS=     50", b"NPTS=2000000000"),
        (sound("WAV", "PCM_16"), b"data" + struct.pack("<I", 100), b"data\0\0\0\x70"),
        (tdms, struct.pack("<IQ", 1, 17), struct.pack("<IQ", 1, 2**40)),
    ]
    for i, (write, old, new) in enumerate(claims):
        write(path := tmp_path / str(i), truth)
        assert old in path.read_bytes()
        with pytest.raises(InputError, match=r"limit|cut off|damaged"):
            read_record(io.BytesIO(path.read_bytes().replace(old, new)))


@pytest.mark.parametrize(
    ("samples", "cause"), [(0, "states no length"), (9000, "not a readable"), (2**31, "limit")]
)
def test_a_flac_header_with_a_wrong_length(tmp_path, samples, cause):
    sound("FLAC", "PCM_24")(tmp_path / "whole", drawn(0))
    data = (tmp_path / "whole").read_bytes()
    with pytest.raises(InputError, match=cause):
        read_record(io.BytesIO(data[:22] + struct.pack(">I", samples) + data[26:]))


@pytest.mark.parametrize("write", [lvm, peer], ids=lambda write: write.__name__)
def test_our_own_parsers_name_the_cause_whatever_a_word_is_changed_to(tmp_path, write):
    write(tmp_path / "whole", Truth(drawn(2).values[:20, :2], 100.0))
    words, rng = re.split(r"([\s,=]+)", (tmp_path / "whole").read_text()), np.random.default_rng(0)
    others = ["", "0", "-1", "1e308", "nan", "9" * 23, "\t", ",", "\n", "X_Value", '"', "²"]
    for at in range(len(words)):
        text = "".join([*words[:at], rng.choice(others), *words[at + 1 :]])
        try:
            assert (np.diff(read_record(io.StringIO(text)).time) > 0).all()
        except InputError as error:
            assert "not a readable" not in str(error), text  # the words for an unforeseen failure


X = drawn(3).values[:, 0][:40]


def test_universal_names_and_other_functions(tmp_path):
    response = function_58(X + 1j, 0.5, func_type=4, abscissa_spec_data_type=18)
    spectrum = function_58(X, 0.5, func_type=9, abscissa_spec_data_type=18)
    with pytest.raises(InputError, match="no time series, but frequency response functions, pow"):
        read_record(write_uff(tmp_path / "frf.uff", [response, spectrum]))
    datasets = [
        function_58(X, 0.01, 12, 3, ordinate_spec_data_type=13),
        function_58(2 * X, 0.01, 12, 3),
        function_58(3 * X, 0.01, 7, -1),
        function_58(4 * X, 0.01, 0, 0, id1="Tacho"),
        function_58(5 * X, 0.1, 8, 5),
        response,
    ]
    path = write_uff(tmp_path / "test.uff", datasets)
    record = read_record(path)
    assert record.names == ("12+Z force", "12+Z acceleration", "7-X", "Tacho")
    assert "8+RY (10 Hz)" in record.warnings[0] and "frequency response" in record.warnings[1]
    assert read_record(path, channels="8+RY").rate_hz == 10
    assert read_record(path, channels="3,7-X").names == ("Tacho", "7-X")


def test_a_universal_file_from_fortran(tmp_path):
    text = write_uff(tmp_path / "a.uff", [function_58(X[:39], 0.01)]).read_text()
    text = re.sub(r"(?<=\d{11})e", "D", text).replace("m/s^2", "m/s² ")
    padded = "".join(f"{line:80}\r\n" for line in text.splitlines()).encode("cp1252")
    record = read_record(io.BytesIO(padded))
    np.testing.assert_allclose(record.values[:, 0], X[:39], atol=1e-11)
    assert record.units == ("m/s²",)


def test_universal_uneven_times(tmp_path):
    dataset = function_58(X, 1, abscissa_spacing=0) | {"x": np.arange(40) ** 2 / 100}
    record = read_record(write_uff(tmp_path / "uneven.uff", [dataset]))
    np.testing.assert_allclose(record.time, dataset["x"])


def test_tdms_layouts(tmp_path):
    time = np.arange(40) / 50
    stamps = np.datetime64(START, "us") + (time * 1e6).round().astype("m8[us]")
    layouts = [
        [("g", "Time", stamps), ("g", "a", X.copy(), {"wf_increment": 1.0, "unit_string": "N"})],
        [("g", "a", X.copy(), {"unit_string": "N"}), ("g", "Time (ms)", time * 1000)],
        [("g", "a", X.copy(), {"unit_string": "N", "Sample Rate": 50.0})],
        [
            (
                "g",
                "a",
                X.copy(),
                {"wf_increment": 20.0, "wf_xunit_string": "ms", "unit_string": "N"},
            ),
            ("g", "FFT", X.copy(), {"wf_increment": 0.5, "wf_xname": "Frequency"}),
        ],
    ]
    for i, channels in enumerate(layouts):
        record = read_record(write_tdms(tmp_path / str(i), channels))
        assert (record.names, record.units, record.rate_hz) == (("a",), ("N",), 50)
    with pytest.raises(InputError, match="no time series, but the spectra FFT"):
        read_record(write_tdms(tmp_path / "spectra", layouts[-1][1:]))


def test_miniseed_gaps_and_late_starts(tmp_path):
    counts = np.rint(X * 32768)
    pieces = [("Z", counts, 10, START), ("Z", counts, 10, "2024-03-14T10:00:06.002")]
    pieces += [("E", counts, 10, "2024-03-14T10:00:01")]
    record = read_record(write_mseed(tmp_path / "gaps", pieces), channels="*Z,*E")
    assert record.step_s == 0.1
    east, up = (record.time[~np.isnan(x)] for x in record.values.T[::-1])
    np.testing.assert_allclose(up, np.r_[0:40, 60:100] / 10, atol=1e-9)
    np.testing.assert_allclose(east, np.r_[10:50] / 10, atol=1e-9)


PAIR = np.column_stack([X, X[::-1]])
TENTHS = np.arange(40) / 10


@pytest.mark.parametrize(
    ("segments", "second_start"),
    [
        ([{}, {}], 4),
        ([{}, {"x0": 4.0, "clock": "10:00:04.03"}], 4),
        ([{}, {"clock": "10:00:04.03"}], 4),
        ([{}, {"clock": "10:01:00.02"}], 60),
        ([{"x": TENTHS}, {"x": TENTHS + 9}], 9),
        ([{"x": TENTHS}, {"x": TENTHS, "clock": "10:00:20"}], 20),
        ([{"x": np.c_[TENTHS, TENTHS]}, {"x": np.c_[TENTHS, TENTHS] + 4}], 4),
    ],
)
@pytest.mark.parametrize("style", ["tab", "comma", "decimal comma"])
def test_lvm_segments(save, segments, second_start, style):
    text = LVM + "".join(lvm_segment(PAIR, 0.1, **segment) for segment in segments)
    special = "***Start_Special***\r\nPacket_Notes\r\nDelta_X\t9\r\n***End_Special***\r\n"
    text = text.replace("***End_of_Header***\t\r\nX", f"{special}***End_of_Header***\t\r\nX")
    if style == "comma":
        text = text.replace("\t", ",").replace("Tab", "Comma")
    record = read_record(save(text.replace(".", ",") if style == "decimal comma" else text))
    np.testing.assert_allclose(record.time, np.r_[TENTHS, TENTHS + second_start], atol=1e-9)
    np.testing.assert_allclose(record.values, np.r_[PAIR, PAIR], atol=1e-8)
    assert (record.names, record.units) == (("ai0", "ai1"), ("g", "g"))


def test_an_lvm_channel_with_its_own_step(save):
    text = LVM + lvm_segment(PAIR, 0.1, TENTHS).replace("0.100000\t0.100000", "0.100000\t0.5", 1)
    assert [read_record(save(text), channels=x).rate_hz for x in ("ai0", "ai1")] == [10, 2]


@pytest.mark.parametrize("head", ["Channel,WAVE", "TDSmg,FEA1", "FEA1,b", "    -1\n    58"])
def test_text_that_begins_like_a_format_is_text(save, head):
    rows = "\n     3,1\n     5,9\n     4,2\n" if "," in head else "\n     3\n     5\n"
    assert read_record(save(head + rows), rate_hz=1).values[-1, 0] in (4, 5)


def test_lvm_comments_and_spectra(save):
    text = LVM + lvm_segment(PAIR, 0.1).rstrip() + "\tvalve opened\r\n"
    np.testing.assert_allclose(read_record(save(text)).values, PAIR, atol=1e-8)
    with pytest.raises(InputError, match="no time series, but ai0 against Frequency"):
        read_record(save(LVM + lvm_segment(PAIR, 0.1, dimension="Frequency")))


def test_an_older_peer_header_and_touching_numbers(save):
    head = (
        "PACIFIC ENGINEERING\nQUAKE\nVELOCITY TIME HISTORY IN UNITS OF CM/SEC\n4  .0050  NPTS, DT\n"
    )
    record = read_record(save(head + " .10000E+01-.20000E-01-.30000E+01\n .40000E+00\n"))
    assert (record.names, record.units, record.rate_hz) == (("velocity",), ("cm/sec",), 200)
    assert record.values[:, 0].tolist() == [1, -0.02, -3, 0.4]


def test_netcdf_conventions(tmp_path):
    import xarray as xr

    raw = np.c_[X, 2 * X].astype("f4")
    raw[3, 0], raw[5, 1] = 9.969209968386869e36, 50
    days = ("obs", 19796 + np.arange(40) / 1440, {"units": "days since 1970-1-1 0:0:0"})
    variables = {"when": days, "u": (("site", "obs"), raw.T, {"valid_range": [-9.0, 9.0]})}
    dataset = xr.Dataset(variables, {"site": ["north", "south"]})
    dataset.to_netcdf(path := tmp_path / "a.nc", engine="h5netcdf", group="mast")
    record = read_record(path, clean=False)
    assert (record.names, record.step_s) == (("u north", "u south"), 60)
    assert datetime.fromisoformat(record.origin).replace(tzinfo=None) == datetime(2024, 3, 14)
    assert np.argwhere(np.isnan(record.values)).tolist() == [[3, 0], [5, 1]]
    xr.Dataset({"psd": ("frequency", X)}).to_netcdf(path, engine="scipy")
    with pytest.raises(InputError, match="no time series"):
        read_record(path, rate_hz=1)


@pytest.mark.slow
def test_xarray_and_polars_keep_their_names():
    import xarray as xr

    stamps = pd.date_range(START, periods=40, freq="100ms")
    array = xr.DataArray(
        PAIR.T, {"site": ["a", "b"], "time": stamps}, name="f", attrs={"units": "Hz"}
    )
    record = read_record(array)
    assert (record.names, record.units, record.origin) == (("f a", "f b"), ("Hz", "Hz"), START)
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({"time": TENTHS, "a [g]": X, "b": X[::-1]})
    for source in (frame, frame.lazy(), array.to_dataset("site")):
        record = read_record(source)
        assert (record.names, record.rate_hz) == (("a", "b"), 10)
        np.testing.assert_array_equal(record.values, PAIR)


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"MDF     4.10", "MDF"),
        (b"TDSh\x0e\0", "TDMS index"),
        (b"OggS\0", "Ogg"),
        (b"\x80\x04\x95", "pickle"),
    ],
)
def test_known_formats_are_refused_by_name(save, start, name):
    with pytest.raises(InputError, match=f"{name}.* is not read"):
        read_record(save(start + bytes(200)))


@pytest.mark.slow
def test_text_needs_none_of_the_format_libraries():
    heavy = {"h5py", "nptdms", "pandas", "pymseed", "pyuff", "scipy", "soundfile", "xarray"}
    script = "import io, sys, ident; ident.read_record(io.StringIO('t,a\\n0,1\\n1,3\\n2,2'));"
    script += f"print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
