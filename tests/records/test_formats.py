"""Binary formats and objects in memory give the record of their clean twin."""

import gzip
import io
import struct

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from ident import InputError, Record, read_record
from ident.records import limits

TIME = np.arange(24) / 4
VALUES = np.round(np.random.default_rng(1).normal(5, 1, (24, 2)), 3)
FRAME = pd.DataFrame({"time": TIME, "a [g]": VALUES[:, 0], "b": VALUES[:, 1]})


def check(record, names):
    assert record.names == names
    np.testing.assert_allclose(record.time, TIME, atol=1e-9)
    np.testing.assert_allclose(record.values, VALUES, atol=1e-12)


def test_matlab(tmp_path):
    path = tmp_path / "run.mat"
    savemat(path, {"t": TIME, "y": VALUES.T, "modes": np.ones((3, 90))}, do_compression=True)
    check(read_record(path), ("y_0", "y_1"))
    savemat(path, {"run": {"y": VALUES, "fs": 4, "note": "text"}})
    check(read_record(path), ("run.y_0", "run.y_1"))
    savemat(path, {"y": VALUES, "long": np.ones(99)}, format="4")
    check(read_record(path, variable="y", rate_hz=4), ("y_0", "y_1"))


def test_matlab_7_3(tmp_path):
    path = tmp_path / "run.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        file["time"], file["y"], file["label"] = TIME[None], VALUES.T, np.ones((24, 1), "u2")
        file["label"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    check(read_record(path), ("y_0", "y_1"))


def test_simulink_signals_and_cells(tmp_path):
    signals = np.array(
        [(VALUES[:, 0], 1, "speed"), (VALUES[:, 1], 1, "")],
        [("values", "O"), ("dimensions", "O"), ("label", "O")],
    )
    savemat(path := tmp_path / "a.mat", {"tout": TIME, "scope": {"time": TIME, "signals": signals}})
    check(read_record(path), ("scope.speed", "scope.signals_1"))
    cells = np.empty(2, object)
    cells[:] = list(VALUES.T)
    savemat(path, {"t": TIME, "y": cells})
    check(read_record(path), ("y_0", "y_1"))
    savemat(path, {"t": TIME, "y": VALUES.T.reshape(2, 1, 24)})
    check(read_record(path), ("y_0", "y_1"))


def test_structs_keep_their_own_times(tmp_path):
    fast, slow = {"y": VALUES[:, 0], "time": TIME}, {"y": VALUES[:, 1], "time": 2 * TIME}
    savemat(path := tmp_path / "a.mat", {"fast": fast, "slow": slow})
    assert read_record(path, channels="slow.y").rate_hz == 2


def test_a_complex_variable_is_named_and_stops_nothing(tmp_path):
    savemat(path := tmp_path / "a.mat", {"t": TIME, "y": VALUES, "V": TIME + 1j})
    for source in (path, FRAME.assign(V=1j)):
        assert "V: complex" in read_record(source).warnings[0]
        with pytest.raises(InputError, match="V is complex"):
            read_record(source, channels="V")
    with pytest.raises(InputError, match="V is complex"):
        read_record(path, variable="V")


def test_an_object_in_an_older_matlab_file_is_named():
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    handle = matrix(
        13, element(5, struct.pack("<ii", 6, 1)), element(1, b""), element(6, bytes(24))
    )
    table = matrix(17, *(element(1, x) for x in (b"results", b"MCOS", b"table")), handle)
    savemat(held := io.BytesIO(), {"t": TIME, "y": VALUES})
    check(record := read_record(io.BytesIO(held.getvalue() + table)), ("y_0", "y_1"))
    assert "results: a MATLAB object" in record.warnings[0]
    damaged = held.getvalue().replace(struct.pack("<II", 9, 192), struct.pack("<II", 99, 192))
    with pytest.raises(InputError, match="damaged"):
        read_record(io.BytesIO(damaged))


def test_matlab_7_3_objects_and_struct_arrays(tmp_path):
    def put(group, name, values, kind="double", **about):
        group[name] = values
        group[name].attrs.update(MATLAB_class=np.bytes_(kind), **about)
        return group[name].ref

    with h5py.File(path := tmp_path / "run.mat", "w", userblock_size=512) as file:
        put(file, "T", np.arange(24, dtype="u4")[None], "table", MATLAB_object_decode=3)
        put(file, "V", np.ones((1, 24), [("real", "f8"), ("imag", "f8")]))
        put(file, "s/time", TIME[None])
        fields = {
            "values": [put(file, f"#refs#/v{i}", x[None]) for i, x in enumerate(VALUES.T)],
            "dimensions": [put(file, f"#refs#/d{i}", [[1.0]]) for i in range(2)],
            "label": [put(file, f"#refs#/{x}", np.array([[ord(x)]], "u2"), "char") for x in "ab"],
        }
        for name, references in fields.items():
            file[f"s/signals/{name}"] = np.array(references, h5py.ref_dtype)[:, None]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    check(record := read_record(path), ("s.a", "s.b"))
    assert "T: a MATLAB object" in record.warnings[0] and "V: complex" in record.warnings[0]


def test_hdf5_compound_user_block_and_attributes(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w", userblock_size=1024) as file:
        file["log"] = FRAME.to_records(index=False)
    check(read_record(path), ("a", "b"))
    with h5py.File(path, "w") as file:
        file["run/acc"] = VALUES
        file["run/acc"].attrs["units"], file["run"].attrs["sample_rate"] = "g", 4
    check(record := read_record(path), ("run.acc_0", "run.acc_1"))
    assert record.units == ("g", "g")
    with h5py.File(path, "w") as file:
        file.create_dataset("never written", (10**6, 10**6), "f4", chunks=(9, 9))
    with pytest.raises(InputError, match="beyond the limit"):
        read_record(path, rate_hz=1)


def test_masks_and_names_in_a_list_are_kept():
    masked = [np.ma.masked_array(x, np.arange(24) == i) for i, x in enumerate(VALUES.T)]
    rows = list(np.ma.column_stack(masked))
    for record in (
        read_record(masked, rate_hz=4),
        read_record({"t": TIME, "y": masked}),
        Record(TIME, rows),
    ):
        assert np.argwhere(np.isnan(record.values)).tolist() == [[0, 0], [1, 1]]
    check(read_record([FRAME["a [g]"], FRAME["b"]], rate_hz=4), ("a", "b"))


def test_numpy(tmp_path):
    np.save(tmp_path / "rows.npy", VALUES.T)
    check(read_record(tmp_path / "rows.npy", rate_hz=4), ("ch0", "ch1"))
    np.savez_compressed(tmp_path / "run.npz", t=TIME, a=VALUES[:, 0], b=VALUES[:, 1])
    check(read_record(tmp_path / "run.npz"), ("a", "b"))
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="pickled"):
        read_record(tmp_path / "objects.npy")


def test_frames_and_parquet(tmp_path):
    stamps = pd.date_range("2024-03-14 12:00", periods=24, freq="250ms", tz="Europe/Paris")
    stamped = FRAME.drop(columns="time").set_index(stamps)
    stamped.to_parquet(tmp_path / "run.parquet")
    for source in (
        FRAME,
        FRAME.set_index("time"),
        FRAME.assign(site="north"),
        FRAME.assign(time=stamps.astype(str)),
        FRAME.assign(time=stamps - stamps[0]),
        FRAME.astype(str),
        FRAME.convert_dtypes(),
        FRAME.to_records(index=False),
        stamped,
        tmp_path / "run.parquet",
    ):
        check(read_record(source), ("a", "b"))
    assert read_record(stamped["b"], start="12:00:01").time[0] == 1


def test_a_date_beside_a_time_since_midnight():
    stamps = pd.date_range("2024-03-14 23:59:57", periods=24, freq="250ms")
    frame = FRAME.assign(date=stamps.normalize(), time=stamps - stamps.normalize())
    check(read_record(frame), ("a", "b"))
    assert read_record(frame).origin == "2024-03-14T23:59:57"
    check(read_record(frame.assign(time=stamps - stamps[0])), ("a", "b"))


def test_a_ragged_variable_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="x is not a rectangular"):
        read_record({"time": [0, 1], "x": [[1], [1, 2]]})
    with pytest.raises(InputError, match="it is a folder"):
        read_record(tmp_path)


def test_arrays_are_not_changed(rng):
    given = rng.normal(size=200)
    given[50] = 1e3
    assert np.isnan(read_record(given, rate_hz=1).values[50, 0])
    assert given[50] == 1e3


def capture(binary, rates="1\n4,24"):
    channels = "".join(f"{i},{n},,,kV,0.001,0,0,-32767,32767,1,1,P\n" for i, n in NAMED)
    stamp = "14/03/2024,12:00:00.000000\n"
    cfg = f"Подстанция Северная,1,1999\n2,2A,0D\n{channels}50\n{rates}\n{stamp * 2}"
    cfg += f"{'BINARY' if binary else 'ASCII'}\n1\n"
    rows = [(i + 1, i * 250_000, *map(round, row * 1000)) for i, row in enumerate(VALUES)]
    if binary:
        return cfg.encode("cp1251"), b"".join(struct.pack("<IIhh", *row) for row in rows)
    return cfg.encode("cp1251"), "".join("{},{},{},{}\r\n".format(*r) for r in rows).encode()


NAMED = [(1, "Напряжение"), (2, "Ток линии")]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("rates", ["1\n4,24", "0\n0,24"])
def test_comtrade(save, binary, rates):
    cfg, dat = capture(binary, rates)
    kind = b"BINARY: %d" % len(dat) if binary else b"ASCII"
    cff = b"--- file type: CFG ---\n%b--- file type: DAT %b ---\r\n%b" % (cfg, kind, dat)
    for path in (save(cfg, "a.cfg"), save(dat + b"\x1a", "a.DAT"), save(cff, "b.cff")):
        record = read_record(path)
        check(record, ("Напряжение", "Ток линии"))
        assert (record.origin, record.units) == ("2024-03-14T12:00:00", ("kV", "kV"))


def test_comtrade_files_pair_in_any_case(save):
    cfg, dat = capture(True)
    for path in (save(cfg, "Fault.cfg"), save(dat, "FAULT.DAT")):
        check(read_record(path), ("Напряжение", "Ток линии"))


def test_comtrade_with_two_rates_and_a_short_data_file(save):
    cfg, dat = capture(True, "2\n4,12\n2,24")
    path = save(cfg, "a.cfg")
    with pytest.raises(InputError, match=r"a\.dat is not beside it"):
        read_record(path)
    save(dat[:-30], "a.dat")
    record = read_record(path)
    np.testing.assert_allclose(np.diff(record.time), [0.25] * 11 + [0.5] * 9)
    assert "hold 21" in record.warnings[0]


def one_channel(year, kind, raw, channel="0,-9,9,1,1,P", ending=""):
    cfg = f"s,d,{year}\n1,1A,0D\n1,V,,,V,2,1,{channel}\n50\n1\n4,{len(raw)}\n"
    cfg += (
        f"{'03/04/24' if year == 1991 else '04/03/2024'},12:00:00.000000\n" * 2
        + f"{kind}\n1\n{ending}"
    )
    code = {"BINARY": "h", "BINARY32": "i", "FLOAT32": "f"}.get(kind)
    rows = [(i + 1, 0, x) for i, x in enumerate(raw)]
    dat = [
        struct.pack(f"<II{code}", *r) if code else "{},{},{}\n".format(*r).encode() for r in rows
    ]
    head = f"--- file type: CFG ---\n{cfg}--- file type: DAT {kind} ---\n"
    return read_record(io.BytesIO(head.encode() + b"".join(dat)), clean=False)


@pytest.mark.parametrize(
    ("year", "kind", "missing", "ordinary"),
    [
        (1991, "ASCII", 999999, 99999),
        (1999, "ASCII", 99999, 99998),
        (2013, "ASCII", "", 99999),
        (1991, "BINARY", -1, -32768),
        (1999, "BINARY", -32768, -1),
        (2013, "BINARY32", -(2**31), -32768),
        (2013, "FLOAT32", float(np.finfo("f4").min), 99999),
    ],
)
def test_comtrade_missing_marks(year, kind, missing, ordinary):
    record = one_channel(year, kind, [missing, ordinary, 3])
    np.testing.assert_array_equal(record.values[:, 0], [np.nan, 2 * ordinary + 1, 7])
    assert record.origin == "2024-03-04T12:00:00" and "marks 1 sample" in record.warnings[0]


def test_comtrade_ratio_skew_and_zone():
    record = one_channel(2013, "ASCII", [1, 5, 2], "16000,-9,9,400000,100,S", "-5h30,x\n0,0\n")
    assert record.origin == "2024-03-04T12:00:00-05:30"
    assert "V (ratio 4000)" in record.warnings[0] and "V by 16 ms" in record.warnings[1]


@pytest.mark.parametrize("start", [b"\x93NUMPY", b"MATLAB 5.0", b"PAR1\x15", b"PK\x03\x04"])
def test_damaged_files(save, start):
    with pytest.raises(InputError, match="not a readable"):
        read_record(save(start + b"\x01" * 50))


def test_limits(save, monkeypatch):
    wide = ",".join(f"c{i}" for i in range(5002)) + "\n" + ("1," * 5001 + "1\n") * 3
    with pytest.raises(InputError, match="channels are beyond the limit of 5,000"):
        read_record(save(wide), rate_hz=1)
    with pytest.raises(InputError, match="rows are beyond the limit"):
        read_record(save(b"1\n" * 10_000_100), rate_hz=1)
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="unpacked size"):
        read_record(save(gzip.compress(b"1\n" * 1000)), rate_hz=1)
